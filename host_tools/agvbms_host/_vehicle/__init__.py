"""Putting the gauge on a vehicle, and listening to it there."""
