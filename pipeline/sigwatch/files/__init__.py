"""Recordings, label tables and exports."""
