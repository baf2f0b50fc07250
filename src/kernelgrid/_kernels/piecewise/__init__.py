"""Bases of piecewise polynomials. They have no scale, so they suit sites of any grading."""
