"""The gauge as a service on a vehicle that runs Linux."""
