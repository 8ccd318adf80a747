"""`agvbms route`: whether the pack can finish a route."""
