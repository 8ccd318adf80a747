"""Zeroing and calibrating the vehicle's sensor."""
