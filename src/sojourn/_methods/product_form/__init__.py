"""Exact answers for networks with product form."""
