"""The vehicle's configuration file, and the raw samples that its board can send."""
