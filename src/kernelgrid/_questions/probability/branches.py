"""Parting runs among smooth branches, of which the output is the largest or the least.

A system with several ways to fail reports the worst of them. Its output has creases, which a smooth
regression follows slowly. Each branch by itself is smooth, and shows where it will pass the limit
long before a run has been there.

The search alternates between fitting the branches and giving each run to one, as in max-affine
regression (Magnani and Boyd, 2009): first with planes, then with a small Gaussian process.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.likelihood import cholesky

_MOST_BRANCHES = 5
_STARTS = 6
_PLANE_STEPS = 8
_PROCESS_STEPS = 5
"""The limits of the search, which keep it to about a tenth of a second."""
_SPARE_RUNS = 2
"""A branch in d coordinates needs d runs and so many more, to check its plane."""
_CURVATURES = (1e-8, 1e-8), (1.0, 1e-8), (0.1, 1e-3), (0.3, 0.3)
"""The weights of the quadratic and the Gaussian term in the kernels from which a branch chooses."""
_NUGGET = 1e-3
"""The noise of such a kernel, as a share of its Gaussian term."""
_CLEARLY_BETTER = 0.5
"""Branches must bring the typical error down to this share, as the search flatters them."""


class Partition(NamedTuple):
    """The branch of each run. The output is the largest branch, or with `sign` -1 the least."""

    labels: Ints
    sign: int


def typical_error(residuals: Floats) -> float:
    """A mean that is not ruled by the few runs far out, which no model predicts."""
    return float(np.mean(np.sqrt(np.abs(residuals))) ** 2)


def is_clearly_better(residuals: Floats, others: Floats) -> bool:
    return typical_error(residuals) < _CLEARLY_BETTER * typical_error(others)


def best_partition(points: Floats, values: Floats) -> Partition | None:
    """The one whose branches best predict left-out runs; None if a smooth fit does as well."""
    points = points[:, np.ptp(points, axis=0) > 0]
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    values = (values - values.mean()) / values.std()
    kernels = _kernels(points)
    fewest = points.shape[1] + _SPARE_RUNS
    rng = np.random.default_rng(0)
    least = _CLEARLY_BETTER * typical_error(
        values - _predicted(kernels, values, np.arange(len(values)))
    )
    best = None
    for count in range(2, min(_MOST_BRANCHES, len(values) // fewest) + 1):
        for sign in (1, -1):
            start = _among_planes(points, sign * values, count, rng)
            for error, labels in _refined(kernels, sign * values, start, fewest):
                if error < least:
                    least = error
                    best = Partition(labels, sign)
    return best


def _among_planes(points: Floats, values: Floats, count: int, rng: np.random.Generator) -> Ints:
    """For each run the highest of some planes, whose maximum fits the values."""
    terms = np.column_stack([np.ones(len(points)), points])
    ridge = 1e-6 * np.eye(terms.shape[1])
    heights = rng.standard_normal((_STARTS, count, points.shape[1])) @ points.T
    for _ in range(_PLANE_STEPS):
        is_member = heights.argmax(axis=1)[:, None] == np.arange(count)[:, None]
        chosen = np.where(is_member[:, :, None], terms.T, 0.0)
        planes = np.linalg.solve(chosen @ terms + ridge, chosen @ values[:, None])[..., 0]
        heights = np.where(is_member.any(axis=2, keepdims=True), planes @ terms.T, -np.inf)
    misses = np.abs(heights.max(axis=1) - values).sum(axis=1)
    return np.asarray(heights[np.argmin(misses)].argmax(axis=0))


def _refined(
    kernels: list[Floats], values: Floats, labels: Ints, fewest: int
) -> Iterator[tuple[float, Ints]]:
    """Partitions with their errors. Each step gives a run to the branch that predicts it best."""
    for _ in range(_PROCESS_STEPS):
        branches = np.flatnonzero(np.bincount(labels) >= fewest)
        if len(branches) < 2:
            return
        heights = np.array(
            [_predicted(kernels, values, np.flatnonzero(labels == k)) for k in branches]
        )
        if np.isin(labels, branches).all():
            yield typical_error(values - heights.max(axis=0)), labels
        nearest = branches[np.abs(heights - values).argmin(axis=0)]
        if np.array_equal(nearest, labels):
            return
        labels = nearest


def _kernels(points: Floats) -> list[Floats]:
    """The matrices of 1 + x·y/d + a (x·y/d)² + b (exp(-|x - y|²/2d) + noise), for each a and b."""
    products = points @ points.T / points.shape[1]
    lengths = products.diagonal()
    gaussian = np.exp(products - (lengths[:, None] + lengths) / 2) + _NUGGET * np.eye(len(points))
    return [1 + products + a * products**2 + b * gaussian for a, b in _CURVATURES]


def _predicted(kernels: list[Floats], values: Floats, members: Ints) -> Floats:
    """What the members predict for all runs by their likeliest kernel, each leaving itself out."""
    from scipy.linalg import lapack

    fits = []
    for kernel in kernels:
        lower = cholesky(kernel[np.ix_(members, members)], np.zeros(len(members)))
        whitened = lapack.dtrtrs(lower, values[members], lower=True)[0]
        cost = np.log(whitened @ whitened + 1e-300) / 2 + np.log(lower.diagonal()).mean()
        fits.append((cost, kernel, lower, whitened))
    _, kernel, lower, whitened = min(fits, key=lambda fit: fit[0])
    root = lapack.dtrtri(lower, lower=True)[0]
    coefficients = root.T @ whitened
    predicted = kernel[:, members] @ coefficients
    predicted[members] = values[members] - coefficients / (root**2).sum(axis=0)
    return np.asarray(predicted)
