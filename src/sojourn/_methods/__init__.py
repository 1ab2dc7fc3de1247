"""Ways to solve a model. Each declares what it can solve, or the reason it cannot."""
