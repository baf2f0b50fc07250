"""Evaluating a function on a sparse grid: the prefix tree and the compiled loops."""
