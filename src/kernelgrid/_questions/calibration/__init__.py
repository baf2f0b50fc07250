"""Bayesian calibration: the parameters that fit some measurements."""
