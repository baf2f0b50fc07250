"""Radial kernels and polynomial trends: their values, their sums, and their linear systems."""
