"""What surrounds any estimator: plausibility checks, forecasts and alerts."""
