"""A first result from bundled, simulated logs."""
