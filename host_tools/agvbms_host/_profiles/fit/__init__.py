"""Fitting a profile to logs."""
