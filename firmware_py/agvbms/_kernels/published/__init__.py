"""The two published estimators."""
