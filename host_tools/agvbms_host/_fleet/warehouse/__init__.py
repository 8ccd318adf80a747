"""A simulated fleet, whose vehicles run the real gauge over an independent battery model."""
