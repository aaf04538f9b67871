"""What the daemon remembers: events in SQLite, and a clip of each."""
