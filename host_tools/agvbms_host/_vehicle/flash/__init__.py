"""Putting the gauge on a MicroPython board."""
