"""Say what is in a sound or a radio band, with models learned from tagged recordings."""
