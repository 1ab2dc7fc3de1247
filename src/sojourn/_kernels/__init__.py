"""Numerical kernels: arrays in, arrays out. They know no names and do no I/O."""
