"""Fit, replay and report at a desk or on a server."""
