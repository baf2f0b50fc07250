"""The paper's third experiment: Genz's oscillatory function in ten dimensions."""

import numpy as np
from estimate import product_points, random_products

import kernelgrid as kg

PAPER = [  # Points and error for T = 1, ..., 11.
    (6_144, 1.32e-1), (27_904, 1.71e-2), (109_824, 3.92e-3), (394_624, 1.06e-3),
    (1_329_408, 1.38e-4), (4_265_248, 2.58e-5), (13_166_688, 2.45e-6), (39_385_108, 8.02e-7),
    (114_749_288, 1.90e-7), (326_904_337, 1.98e-8), (913_392_437, 6.83e-9),
]  # fmt: skip

# The paper draws its frequencies at random and does not list them.
FREQUENCIES = np.random.default_rng(0).random(10)
FREQUENCIES *= 9 / FREQUENCIES.sum()


def target(x):
    return np.cos(np.pi + x @ FREQUENCIES)


def direction():
    return kg.Direction((0, 1), kernel=kg.Wendland(2), sites="grid", neighbors=16, trend=None)


def separable(threshold, x):
    """The same interpolant at the points x, from one-dimensional operators alone.

    The target is the real part of a product of waves, so each block of the sparse grid is a
    product of differences. Sums over blocks of equal total level are convolutions.
    """
    by_total = np.zeros((threshold + 1, len(x)), dtype=complex)
    by_total[0] = -1
    bases = direction()
    for frequency, column in zip(FREQUENCIES, x.T, strict=True):
        waves = []
        for level in range(threshold + 1):
            grid = kg.SparseGrid([bases], level)
            angles = frequency * grid.points
            waves.append(grid.fit(np.hstack([np.cos(angles), np.sin(angles)]))(column) @ [1, 1j])
        steps = np.diff(waves, axis=0, prepend=0)
        by_total = np.array(
            [(steps[: t + 1] * by_total[t::-1]).sum(0) for t in range(threshold + 1)]
        )
    return by_total.sum(axis=0).real


def count(threshold):
    return kg.SparseGrid([direction()] * 10, threshold).size


def error(threshold):
    model = kg.interpolate(target, [direction()] * 10, level=threshold)
    worst = deviation = 0.0
    # Each product has a million points. On the largest grids, one has to do.
    for sets in random_products(10)[: 4 if threshold <= 9 else 1]:
        values, x = model.on_product(sets).ravel(), product_points(sets)
        worst = max(worst, np.abs(values - target(x)).max())
        deviation = max(deviation, np.abs(values[::101] - separable(threshold, x[::101])).max())
    x = np.random.default_rng(1).random((20_000, 10))
    exact = separable(threshold, x)
    return {
        "points": model.grid.size,
        "error": float(worst),
        "deviation": float(max(deviation, np.abs(model(x[:3]) - exact[:3]).max())),
        "independent": float(np.abs(exact - target(x)).max()),
    }
