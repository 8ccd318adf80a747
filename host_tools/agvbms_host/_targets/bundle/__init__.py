"""Bundling the gauge and one profile for a vehicle."""
