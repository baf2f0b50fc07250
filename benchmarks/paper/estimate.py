"""The paper's error estimator: the maximum over random tensor products."""

import math

import numpy as np


def product_points(sets):
    sets = [np.reshape(s, (len(s), -1)) for s in sets]
    rows = np.indices([len(s) for s in sets]).reshape(len(sets), -1)
    return np.hstack([s[r] for s, r in zip(sets, rows, strict=True)])


def random_products(dim):
    """Four independent products of at least 125,000 points each."""
    return np.random.default_rng(dim).random((4, dim, math.ceil(125_000 ** (1 / dim) - 1e-9)))


def product_error(model, f, dim):
    return max(
        float(np.abs(model.on_product(sets).ravel() - f(product_points(sets))).max())
        for sets in random_products(dim)
    )
