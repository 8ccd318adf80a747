"""Estimating what has aged."""
