"""Showing how a log is understood."""
