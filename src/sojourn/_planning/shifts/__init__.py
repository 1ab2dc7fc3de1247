"""From each period's need to the cheapest shifts that cover it."""
