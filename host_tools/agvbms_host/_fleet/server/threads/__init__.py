"""The server's threads and their settings."""
