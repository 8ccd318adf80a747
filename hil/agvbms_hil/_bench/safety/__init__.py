"""Limits, checks before a run, and the watchdog."""
