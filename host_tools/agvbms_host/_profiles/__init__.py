"""Finding, writing and scaling profiles, and the built-in ones."""
