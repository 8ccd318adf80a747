"""State of health and remaining life, from the logs of ordinary work."""
