"""What the daemon is told to do, and reading it from TOML."""
