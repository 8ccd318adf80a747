"""The kernel language, and the states that all estimators share."""
