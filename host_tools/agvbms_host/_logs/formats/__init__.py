"""The containers that logs come in, one file each."""
