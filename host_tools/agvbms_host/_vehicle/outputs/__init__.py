"""Links from a Linux vehicle to the rest of the robot: a PLC, and the CAN bus."""
