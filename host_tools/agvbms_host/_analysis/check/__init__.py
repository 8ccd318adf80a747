"""Regression testing of a gauge on a team's own logs."""
