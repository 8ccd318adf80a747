"""The profile's equivalent circuit."""
