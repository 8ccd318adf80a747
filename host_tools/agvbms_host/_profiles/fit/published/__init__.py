"""Fitting and designing the two published estimators, `qb` and `ekf`."""
