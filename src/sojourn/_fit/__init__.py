"""A model from measurements: an event log, or a monitoring table."""
