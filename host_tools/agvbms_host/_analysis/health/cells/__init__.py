"""A series pack cell by cell: which cells limit it, and whether balancing would help."""
