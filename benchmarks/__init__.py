"""Sojourn beside its peers, in one run: `make bench`, or `make bench ONLY=exact`."""
