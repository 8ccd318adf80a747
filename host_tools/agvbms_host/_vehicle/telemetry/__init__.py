"""Reading and checking the telemetry that vehicles send."""
