"""Regressions with `output_on` beside scikit-learn's processes, on curves and on fields.

    python benchmarks/curves.py [name ...]     some problems, or all
    python benchmarks/curves.py million        the time and the memory for a large field
    python benchmarks/curves.py file.npz       five folds of the arrays x, sites and y in a file

An error is the RMS on 200 new runs, over the variation from run to run. The peers have a Matérn 5/2
kernel with a length for each parameter: for each site, or for each principal component. To save
time, those for each site are measured on every tenth site, and so is `ours` beside them.
"""

import resource
import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy.stats import qmc
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import kernelgrid as kg

T = np.linspace(0, 1, 200)
F = np.geomspace(10, 1e4, 200)
PLATE = np.indices((25, 25)).reshape(2, -1).T / 24


def response(a, b, c):
    ratio = F / (100 * 10**a)
    return (1 + c) / (1 - ratio**2 + 2j * (0.05 + 0.15 * b) * ratio)


def step_response(a, b, c):
    rate = 15 + 30 * a
    damping = 0.1 + 0.3 * b
    return (1 + c) * (1 - np.exp(-damping * rate * T) * np.cos(rate * T))


def peak(centre, width):
    return np.exp(-(((T - centre) / width) ** 2))


def waves(sites, a, b, c):
    return np.sin(sites @ [3, 2] * (1 + a) + b * sites[:, 0] + c)


def blob(a, b, c):
    return 1 + (1 + c) * np.exp(
        -((PLATE - np.hstack([a, 0.3 + 0.4 * b])[:, None]) ** 2).sum(2) / 0.05
    )


CURVE = kg.Cloud(T)
SWEEP = kg.Cloud(F, log=True)
PROBLEMS = {
    "peak": (CURVE, lambda a, b, c: (1 + c) * peak(0.2 + 0.6 * a, 0.03 + 0.03 * b)),
    "raised peak": (CURVE, lambda a, b, c: 1 + (1 + c) * peak(0.2 + 0.6 * a, 0.03 + 0.03 * b)),
    "resonance": (SWEEP, lambda *x: np.abs(response(*x))),
    "decibels": (SWEEP, lambda *x: 20 * np.log10(np.abs(response(*x)))),
    "decay": (CURVE, lambda a, b, c: (1 + c) * np.exp(-(1 + 4 * a) * T) + b * T**2),
    "blob": (kg.Cloud(PLATE), blob),
    # No setting was chosen on the ones below.
    "front": (CURVE, lambda a, b, c: c * T + np.tanh((T - 0.3 - 0.4 * a**2) / (0.01 + 0.03 * b))),
    "step response": (CURVE, step_response),
    "two peaks": (CURVE, lambda a, b, c: peak(0.2 + 0.2 * a, 0.04) + c * peak(0.8 - 0.2 * b, 0.06)),
    "phase": (SWEEP, lambda *x: np.angle(response(*x))),
    "waves": (
        kg.Cloud(PLATE),
        partial(waves, PLATE),
    ),
}


def by_column(x, y, queries):
    lengths = np.full(x.shape[1], 0.5)
    kernel = ConstantKernel() * Matern(lengths, (0.05, 100), nu=2.5) + WhiteKernel(1e-2, (1e-10, 1))
    process = GaussianProcessRegressor(kernel, normalize_y=True)
    return np.column_stack([process.fit(x, column).predict(queries) for column in y.T])


def by_component(x, y, queries):
    basis = PCA(min(20, len(x) - 1), svd_solver="full").fit(y)
    return basis.inverse_transform(by_column(x, basis.transform(y), queries))


def error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2) / true.var(axis=0).mean())


def fitted(domain, x, y):
    return kg.from_samples([(0, 1)] * x.shape[1] + [domain], x, y, output_on=x.shape[1])


def compare(name, seed=0):
    domain, f = PROBLEMS[name]
    x = qmc.LatinHypercube(3, seed=seed).random(60)
    queries = np.random.default_rng(seed).random((200, 3))
    y, true = (f(*points.T[:, :, None]) for points in (x, queries))
    start = time.process_time()
    model = fitted(domain, x, y)
    seconds = time.process_time() - start
    check = model.validate(queries, true)
    is_curve = domain.points.shape[1] == 1
    some = slice(5, None, 10) if is_curve else slice(None)
    peer = (by_column if is_curve else by_component)(x, y[:, some], queries)
    print(
        f"{name:14} error {check.relative:.1e}  estimate {model.error_estimate:.1e}  in band "
        f"{check.coverage:.0%}  ours {error(check.predicted[:, some], true[:, some]):.1e}  peer "
        f"{error(peer, true[:, some]):.1e}  {seconds:.1f} s ",
        *(word for word in ("aligns", "logarithm", "outlying") if word in repr(model)),
    )


def folds(path):
    x, sites, y = (np.load(path)[key] for key in ("x", "sites", "y"))
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    has_data = ~np.isnan(y).any(axis=0)
    ours = np.empty_like(y[:, has_data])
    peer = np.empty_like(ours)
    estimates = []
    for fold in range(5):
        is_held = np.arange(len(x)) % 5 == fold
        model = fitted(kg.Cloud(sites), x[~is_held], y[~is_held])
        ours[is_held] = model.validate(x[is_held], y[is_held]).predicted[:, has_data]
        peer[is_held] = by_component(x[~is_held], y[~is_held][:, has_data], x[is_held])
        estimates.append(model.error_estimate)
    true = y[:, has_data]
    print(f"ours {error(ours, true):.3f}  estimate {np.mean(estimates):.3f}", end="  ")
    print(f"peer {error(peer, true):.3f}")


def million(side=1000):
    sites = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    field = partial(waves, sites)
    x = qmc.LatinHypercube(3, seed=0).random(100)
    y = np.empty((len(x), len(sites)))
    for row, point in zip(y, x, strict=True):
        row[:] = field(*point)
    start = time.process_time()
    model = fitted(kg.Cloud(sites), x, y)
    print(f"fit: {time.process_time() - start:.0f} s, estimate {model.error_estimate:.1e}")
    predicted = model.on_product([[0.3], [0.6], [0.2], sites]).ravel()
    missed = np.sqrt(np.mean((predicted - field(0.3, 0.6, 0.2)) ** 2))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"and one field: {time.process_time() - start:.0f} s, RMS {missed:.1e}, {memory:.2f} GiB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for argument in sys.argv[1:] or PROBLEMS:
        if argument == "million":
            million()
        elif argument.endswith(".npz"):
            folds(argument)
        else:
            compare(argument)
