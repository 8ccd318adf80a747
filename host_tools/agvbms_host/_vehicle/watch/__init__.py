"""A live view of one vehicle in the terminal."""
