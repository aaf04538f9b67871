"""From samples to the features that the coder sees."""
