"""The fleet in memory, and the rules by which it changes. No I/O and no clock."""
