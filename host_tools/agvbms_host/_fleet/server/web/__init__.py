"""The REST interface, the metrics and the operator's page."""
