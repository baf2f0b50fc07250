"""Domains and kernels: geometry and radial functions."""
