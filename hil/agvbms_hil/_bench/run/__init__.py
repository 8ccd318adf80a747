"""Following a plan, and recording it."""
