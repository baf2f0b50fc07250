"""Functions with a layer, a jump or a singularity, beside Tasmanian's locally refined grids."""

import argparse
import warnings

import numpy as np
from common import Table, import_tasmanian
from scipy.stats import gmean

import kernelgrid as kg

BUDGETS = (1000, 5000)
LEAST_RATIO = 0.01
"""No ratio counts as less in the mean, so that one large win cannot hide losses."""

TUNING = {
    "layer": (lambda a, b, c, d: (1 - np.exp(-a / 0.004)) * np.cos(b + c * d), 4),
    "root": (lambda a, b, c: np.sqrt(1 - b) * np.exp(a * c), 3),
    "step": (lambda a, b, c: (1 + (a > 0.613)) * np.sin(1 + b + c), 3),
    "kink": (lambda a, b, c, d, e: np.abs(c - 0.37) / (1 + a + b / 2 + d / 4 + e / 8), 5),
    "resonance": (lambda a, b, c: (1 + b * c) / np.hypot(1 - (1.7 * a) ** 2, 0.02 * a), 3),
}
HELD_OUT = {
    "three features in one direction": (
        lambda a, b, c: (
            (np.abs(a - 0.21) + (a > 0.77) + 1 / np.cosh((a - 0.5) / 0.01)) * (b + c**2)
        ),
        3,
    ),
    "singular corner": (lambda a, b, c: (a + b) ** 0.3 * np.cos(c), 3),
    "fronts in two directions": (
        lambda a, b, c: np.tanh((a - 0.3) / 0.003) + np.tanh((b - 0.82) / 0.01) * np.exp(c * a),
        3,
    ),
    "cusp": (lambda a, b: np.sqrt(np.abs(a - 0.71)) / (1 + a * b), 2),
    "logarithm": (lambda a, b, c, d: np.log(a + 1e-5) * (1 + b * c) + d**3, 4),
    "switch": (lambda a, b, c: np.maximum(a - 0.4, 0) * np.exp(b) + np.sin(3 * c), 3),
    "oblique front": (lambda a, b: np.tanh((a + 0.7 * b - 0.8) / 0.01), 2),
    "oblique kink": (lambda a, b, c: np.abs(a - b) * (1 + c), 3),
}
RECORDED = {
    "layer": (9.9e-3, 1.1e-4),
    "root": (2.4e-4, 2.3e-6),
    "step": (2.9e-3, 6.4e-4),
    "kink": (3.7e-3, 5.9e-5),
    "resonance": (3.1e-4, 2.8e-7),
}


def relative_error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2)) / true.std()


def peer_errors(tasmanian, f, x):
    """For each budget, the least error of the linear and the cubic grid over the tolerances."""
    dim, best = x.shape[1], np.full(len(BUDGETS), np.inf)
    for order in (1, 3):
        fitting = {}
        for tolerance in np.geomspace(1e-1, 1e-10, 37):
            grid = tasmanian.makeLocalPolynomialGrid(dim, 1, 2, order, "localp")
            grid.setDomainTransform(np.array([[0.0, 1.0]] * dim))
            while 0 < grid.getNumNeeded() <= max(BUDGETS) - grid.getNumLoaded():
                grid.loadNeededPoints(f(*grid.getNeededPoints().T)[:, None])
                grid.setSurplusRefinement(tolerance, 0, "fds", [22] * dim)
            if grid.getNumNeeded():
                break
            fitting |= {k: grid for k, n in enumerate(BUDGETS) if grid.getNumLoaded() <= n}
        for k, grid in fitting.items():
            best[k] = min(best[k], relative_error(grid.evaluateBatch(x)[:, 0], f(*x.T)))
    return best


def our_error(f, x, budget):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = kg.interpolate(lambda x: f(*x.T), [(0, 1)] * x.shape[1], max_points=budget)
    return model, relative_error(model(x), f(*x.T))


def compare(title, cases, peer):
    columns = "Problem", "Runs", "Error", "Peer", "Ratio", "Estimate over error"
    table, ratios = Table(title, *columns), []
    for name, (f, dim) in cases.items():
        x = np.random.default_rng(0).random((200_000, dim))
        for budget, theirs in zip(BUDGETS, peer(name, f, x), strict=True):
            if np.isinf(theirs):  # No grid of the peer fits the budget, so there is no ratio.
                continue
            model, error = our_error(f, x, budget)
            ratios.append(max(error / theirs, LEAST_RATIO))
            cells = f"{error:.1e}", f"{theirs:.1e}", f"{error / theirs:.2g}"
            table.row(name, f"{budget:,}", *cells, f"{model.error_estimate / error:.2g}")
    print(f"\nGeometric mean of the ratios: {gmean(ratios):.2f}; worst: {max(ratios):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recorded", action="store_true", help="use recorded errors of the peer")
    if parser.parse_args().recorded:
        compare("Beside recorded errors of Tasmanian", TUNING, lambda name, *_: RECORDED[name])
    else:
        library = import_tasmanian()
        for title, cases in (("The tuning problems", TUNING), ("Held-out problems", HELD_OUT)):
            compare(title, cases, lambda _, f, x: peer_errors(library, f, x))
