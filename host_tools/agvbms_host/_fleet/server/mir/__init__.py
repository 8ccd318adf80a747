"""MiR robots: their status, and their mission queues."""
