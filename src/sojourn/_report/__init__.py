"""One HTML page that tells a reader what the model says."""
