"""Discrete-event simulation, which shares no formula with the other methods."""
