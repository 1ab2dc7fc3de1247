"""Approximations: a product-form network's waits, scaled for what breaks product form."""
