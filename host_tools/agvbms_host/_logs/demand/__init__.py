"""What a vehicle asks of its pack over time: actuation logs, and recorded current."""
