"""From codes to scores, and from scores to events."""
