"""Turning each protocol's messages into reports."""
