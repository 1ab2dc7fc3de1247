"""Results: every figure derived from a method's means, checked, and given names."""
