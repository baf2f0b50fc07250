"""Foundations that know nothing of the method: arrays, compilation, threads and files."""
