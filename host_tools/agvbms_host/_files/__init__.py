"""Reading and writing files: whole or not at all, and TOML against its rules."""
