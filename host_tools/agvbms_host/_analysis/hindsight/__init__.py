"""What a log shows afterwards of its own SOC, and so of the gauge that ran on it."""
