"""A finished run's verdict, page and summary."""
