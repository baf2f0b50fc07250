"""Kernel regression on scattered runs: a Gaussian process with a product of learned kernels."""
