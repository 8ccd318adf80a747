"""Simulated batteries and sensors."""
