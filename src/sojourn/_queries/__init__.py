"""Questions about the steady state beyond its means."""
