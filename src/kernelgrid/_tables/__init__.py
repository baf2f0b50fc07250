"""Surrogates of data that exist already."""
