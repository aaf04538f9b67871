"""Learning dictionaries and heads from bag labels."""
