"""Carrying a board's serial telemetry to an MQTT broker."""
