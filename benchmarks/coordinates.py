"""Responses that are smooth only in other coordinates: with learned ones, and without."""

import argparse
import warnings
from unittest import mock

import numpy as np
from common import Table, timed
from peers import relative_error
from scipy.stats import qmc

import kernelgrid as kg

SIZES = (100, 300, 1000)


def crest(x):
    return np.exp(-(((x[:, 1] - 0.5 - 0.3 * np.sin(5 * x[:, 0] + 2 * x[:, 2])) / 0.06) ** 2))


def kink_and_wave(x):
    kink = np.abs((x - 0.5) @ np.linspace(1, 0.1, 10))
    return kink + 0.3 * np.sin(4 * x @ np.cos(np.arange(10)))


def chirp_and_spike(x):
    spike = 3 * np.exp(-(((x[:, 2] - 0.4) / 0.01) ** 2))
    return np.sin(90 * x[:, 0] ** 5) + np.sin(3 * x[:, 1]) + spike


def ball(x):
    return x[:, 4] * x[:, 5] + (1 + x[:, 6]) * (((x[:, :4] - 0.2) ** 2).sum(axis=1) > 0.6)


TUNING = {
    "curved crest": (crest, 3),
    "oblique kink and wave": (kink_and_wave, 10),
    "boxes": (lambda x: (x[:, 0] < 0.3) * (x[:, 1] > 0.55) + 0.5 * (x[:, 2] > 0.7) + x[:, 1], 3),
    "chirp and spike": (chirp_and_spike, 3),
    "oblique waves": (lambda x: np.sin(x @ [75, 40]) + np.sin(x @ [30, -65]), 2),
    "jump on a sphere": (ball, 8),
}
HELD_OUT = {
    "ring": (lambda x: np.exp(-(((np.hypot(*(x[:, :2].T - 0.5)) - 0.3) / 0.05) ** 2)) + x[:, 2], 3),
    "moving shock": (
        lambda x: np.tanh(40 * (x[:, 0] - 0.2 - x[:, 1] * x[:, 2])) * (1 + x[:, 3]),
        5,
    ),
    "largest of three planes": (
        lambda x: np.max(x @ np.sin(np.arange(18) ** 2).reshape(6, 3), 1),
        6,
    ),
    "stairs": (lambda x: np.floor(4 * x[:, 0]) * (1 + x[:, 1]) + np.sin(3 * x[:, 2]), 4),
    "ripple": (lambda x: x[:, 0] * x[:, 1] + 0.3 * np.sin(60 * x[:, 2] + 35 * x[:, 3]), 4),
    "oblique jump": (lambda x: (x[:, :3].sum(axis=1) > 1.4) * (2 + x[:, 3]) + x[:, 0] ** 2, 5),
}


def fit(f, dim, count):
    """The seconds, the error and the estimate over the error."""
    x = qmc.LatinHypercube(dim, rng=7).random(count)
    queries = np.random.default_rng(0).random((5000, dim))
    seconds, model = timed(kg.from_samples, [(0, 1)] * dim, x, f(x))
    error = relative_error(model(queries), f(queries))
    return seconds, error, model.error_estimate / error


def compare(title, cases, sizes):
    table = Table(f"{title}: the error, and that without learned coordinates", "Problem", *sizes)
    slowdowns, estimates = [], []
    for name, (f, dim) in cases.items():
        cells = []
        for count in sizes:
            seconds, error, estimate = fit(f, dim, count)
            with mock.patch("kernelgrid._regression.coordinates.search.FEWEST_RUNS", np.inf):
                plain_seconds, plain_error, _ = fit(f, dim, count)
            cells.append(f"{error:.2g} ({plain_error:.2g})")
            slowdowns.append(seconds / plain_seconds)
            estimates.append(estimate)
        table.row(name, *cells)
    print(f"\nThe time over that without: {np.round(slowdowns, 1)}")
    print(f"The estimate over the error: {np.round(estimates, 1)}")


if __name__ == "__main__":
    parts = {"tuning": ("Tuning problems", TUNING), "held-out": ("Held-out problems", HELD_OUT)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    kg.from_samples([(0, 1)], [0, 0.5, 1], [0, 1, 2])(np.zeros(99))  # Compile.
    for part in options.only:
        compare(*parts[part], options.sizes)
