"""Foundations that do not depend on the numerical method: arrays, compilation, threads, files."""
