"""Writing a log in another format."""
