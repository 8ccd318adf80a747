"""Replaying logs through a gauge."""
