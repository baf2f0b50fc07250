"""`from_samples` beside scikit-learn's Gaussian process: accuracy, error bars, speed and size."""

import argparse
import resource
import warnings

import numpy as np
import peers
import problems
from common import Table, race, timed
from scipy.stats import gmean
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold

import kernelgrid as kg
from kernelgrid._base.facade import unwrap

CASES = {"100": (100, False), "300": (300, False), "300, noisy": (300, True)}
SPEED_CASES = [
    *((name, problems.STANDARD[name], False) for name in ("borehole", "peak", "kinks")),
    ("piston, noisy", problems.STANDARD["piston"], True),
    ("ridge", problems.AWKWARD["ridge"], False),
    ("Branin", problems.HELD_OUT["Branin"], False),
]


def accuracy(title, cases):
    table, found = Table(f"{title}: our error over the peer's", "Problem", "d", *CASES), []
    for name, (f, dim) in cases.items():
        queries, truth = peers.test_set(f, dim)
        for count, noisy in CASES.values():
            x, y = peers.sobol_runs(f, dim, count, noisy)
            model = kg.from_samples([(0, 1)] * dim, x, y)
            error = peers.relative_error(model(queries), truth)
            theirs = peers.relative_error(peers.gaussian_process(x, y).predict(queries), truth)
            inside = np.abs(model(queries) - truth) < 1.96 * model.uncertainty(queries)
            noise = model.noise / (peers.NOISE * truth.std())
            found.append((error / theirs, inside.mean(), model.error_estimate / error, noise))
        table.row(name, dim, *(f"{row[0]:.2g}" for row in found[-len(CASES) :]))
    ratios, covered, estimates, noises = np.reshape(found, (-1, len(CASES), 4)).transpose(2, 0, 1)
    table.row("Geometric mean", "", *(f"{ratio:.2f}" for ratio in gmean(ratios)))
    table.row("Worst", "", *(f"{ratio:.2f}" for ratio in ratios.max(axis=0)))
    in_band = np.mean((estimates > 0.5) & (estimates < 3))
    quartiles = np.quantile(noises[:, -1], [0.25, 0.5, 0.75]).round(2)
    print(
        f"\nThe 95% bands hold {np.median(covered):.0%} of the true values in the median case.\n"
        f"The estimate is within 0.5 to 3 times the error in {in_band:.0%} of the cases.\n"
        f"The noise that is found, over the true one, has the quartiles {quartiles}."
    )


def real_data():
    """The diabetes study of Efron, Hastie, Johnstone and Tibshirani (2004), in five folds."""
    x, y = load_diabetes(return_X_y=True)
    x, predicted = (x - x.min(axis=0)) / np.ptp(x, axis=0), np.empty((2, len(y)))
    for train, test in KFold(5, shuffle=True, random_state=0).split(x):
        predicted[0, test] = kg.from_samples([(0, 1)] * 10, x[train], y[train])(x[test])
        predicted[1, test] = peers.gaussian_process(x[train], y[train]).predict(x[test])
    ours, theirs = (peers.relative_error(values, y) for values in predicted)
    print(f"\nDiabetes, held-out error with the noise: {ours:.3f}; the peer has {theirs:.3f}")


def speed():
    """The peer gives its standard deviations in one call with its values, and we need two."""
    kg.from_samples([(0, 1)], [0, 0.5, 1], [0, 1, 2])(np.zeros(10**6))  # Compile.
    columns = "Problem", "Rows", "Model", "Fit", "Values", "With standard deviations"
    table = Table("Times faster than the peer; for 10,000 queries, the median of five", *columns)
    for name, (f, dim), noisy in SPEED_CASES:
        queries = np.random.default_rng(0).random((10_000, dim))
        for count in (300, 1000):
            x, y = peers.sobol_runs(f, dim, count, noisy)
            ours, model = timed(kg.from_samples, [(0, 1)] * dim, x, y)
            theirs, peer = timed(peers.gaussian_process, x, y)
            ratios = np.median([query_ratios(model, peer, queries) for _ in range(5)], axis=0)
            table.row(name, count, kind(model), *(f"{r:.1f}" for r in (theirs / ours, *ratios)))


def query_ratios(model, peer, x):
    """The peer's time over ours, for values, and for values with their standard deviations."""
    times, _ = race(
        lambda: model(x),
        lambda: peer.predict(x),
        lambda: (model(x), model.uncertainty(x)),
        lambda: peer.predict(x, return_std=True),
        rounds=3,
    )
    return times[1] / times[0], times[3] / times[2]


def kind(model):
    """What the fit chose that bears on the time of a query."""
    inner = unwrap(model)
    words = {
        "learned coordinates": not inner.approximant.exact_moments.all(),
        "warp": not inner.outputs.warp.is_linear,
    }
    return ", ".join(word for word, applies in words.items() if applies) or "plain"


def size():
    table = Table("Noisy rows of the borehole function", "Rows", "Seconds", "Peak MiB", "Error")
    queries, truth = peers.test_set(problems.borehole, 8)
    for count in (1000, 4000, 10_000, 30_000, 100_000):
        x, y = peers.sobol_runs(problems.borehole, 8, count, True)
        seconds, model = timed(kg.from_samples, [(0, 1)] * 8, x, y)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        error = peers.relative_error(model(queries), truth)
        table.row(f"{count:,}", f"{seconds:.0f}", f"{peak:.0f}", f"{error:.1e}")


if __name__ == "__main__":
    parts = {
        "size": size,
        "standard": lambda: accuracy("The standard problems", problems.STANDARD),
        "awkward": lambda: accuracy("Further tuning problems", problems.AWKWARD),
        "speed": speed,
        "held-out": lambda: accuracy("Held-out problems", problems.HELD_OUT),
        "real": real_data,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    for part in parser.parse_args().only:
        parts[part]()
