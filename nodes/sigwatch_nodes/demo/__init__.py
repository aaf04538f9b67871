"""``sigwatch demo``: simulated signals, learned and then watched by the real daemon."""
