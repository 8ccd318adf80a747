"""The voltage of an aged pack."""
