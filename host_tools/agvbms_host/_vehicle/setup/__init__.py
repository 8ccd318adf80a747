"""`agvbms setup`: from a serial port to a first configuration and profile."""
