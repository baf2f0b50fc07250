"""The paper's first experiment: f = 1 on the unit cube."""

import time

import numpy as np
from estimate import product_error

import kernelgrid as kg

PAPER_ERRORS = {
    3: [0.295, 0.0284, 0.0118, 4.02e-3, 1.01e-3, 3.27e-4, 6.84e-5, 1.09e-5],
    4: [0.412, 0.0542, 0.0152, 5.21e-3, 1.47e-3, 2.77e-4, 8.20e-5, 1.47e-5],
    5: [0.537, 0.0928, 0.0149, 5.11e-3, 9.29e-4, 2.60e-4, 6.29e-5, 1.54e-5],
    6: [0.670, 0.146, 0.0207, 8.08e-3, 1.65e-3, 3.43e-4, 1.22e-4, 2.16e-5],
}
PAPER_SECONDS = {(12, 5): (59.0, 268), (12, 8): (1323, 22400)}
"""Set-up, and one evaluation."""


def one(x):
    return np.ones(len(x))


def grid(dim, threshold):
    # The paper's errors come out with a support radius of three spacings.
    direction = kg.Direction((0, 1), kernel=kg.Wendland(1), sites="grid", overlap=6, trend=None)
    return kg.SparseGrid([direction] * dim, threshold)


def error(dim, threshold):
    model = grid(dim, threshold).fit(one)
    return {"points": model.grid.size, "error": product_error(model, one, dim)}


def timing(dim, threshold):
    x = np.random.default_rng(0).random((6, dim))
    grid(2, 8).fit(one)(x[0, :2])  # Compile.
    start = time.perf_counter()
    model = grid(dim, threshold).fit(one)
    model(x[0])  # The first call finishes the set-up.
    setup = time.perf_counter() - start
    array, ours, sums = np.ones(model.grid.size), [], []
    for point in x[1:]:
        for times, work in ((ours, lambda p=point: model(p)), (sums, array.sum)):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return {"points": model.grid.size, "setup": setup, "evaluation": min(ours), "sum": min(sums)}
