"""The estimators, in the subset of Python that every runtime accepts. Private."""
