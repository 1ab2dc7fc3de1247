"""Response-time percentiles, wherever theory gives them exactly."""
