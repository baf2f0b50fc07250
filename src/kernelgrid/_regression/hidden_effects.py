"""How well the other runs predict one that is left out, if the hyperparameters may be wrong.

Hyperparameters that are learned without a run turn off any effect that only this run shows. On a
design with few spare runs that is common: in a simplex lattice, one run alone has two given parts
together. The fit then misses the run, and is sure of itself.

So each effect of two or three inputs is turned on in turn: the kernel gains its monomials, with a
wide prior. Where the other runs fix their coefficients, the prediction stays sharp. Where they do
not, it becomes as wide as the prior (Rasmussen and Williams 2006, section 2.7).
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._kernels.basis import monomials
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.process import Process

_COEFFICIENT_SPREAD = 2.0
"""The prior standard deviation of a monomial's coefficient, in those of the output, for inputs from
-1 to 1. It is above 1 since the output's own was measured without the effect."""
_OF_A_PAIR = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)])
_OF_A_TRIPLE = np.array(list(itertools.product((0, 1), repeat=3)))
"""The exponents of an effect: a quadratic in two inputs, or the products of three."""
_MOST_TRIPLES = 1200
_MOST_RUNS = 1200
"""These limit the cost. The first has room for 20 inputs. More runs than the second have some to
spare, and no effect is tried."""
_ROUNDING = 1e-8
"""A sum of terms counts as zero at the runs if it is this small beside the largest."""


def with_each_effect(fitted: OutputProcesses, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
    """What each effect adds to the prediction of some runs (row), and to its variance.

    Both have a column for each scaled output. The first pair is that of no effect.
    """
    shape = len(rows), len(fitted.basis.scales)
    yield np.zeros(shape), np.zeros(shape)
    if fitted.size > _MOST_RUNS:
        return
    inputs = _varying_inputs(fitted.runs.unit)
    kernels = [fit.process.whitened(fitted.points[rows]) for fit in fitted.fits]
    is_constant = np.ones(shape[1], dtype=np.bool_)
    for group in fitted.basis.groups:
        is_constant[group.outputs] = False
    for columns, exponents in _effects(inputs.shape[1]):
        terms = _COEFFICIENT_SPREAD * monomials(inputs[:, columns], exponents)
        shifts = np.zeros(shape)
        variances = np.zeros(shape)
        for (group, fit), whitened in zip(fitted.parts, kernels, strict=True):
            shift, variance = _added(fit.process, whitened, terms[group.rows], terms[rows])
            shifts[:, group.outputs] += shift @ group.mixing
            variances[:, group.outputs] += variance @ group.mixing**2
        if is_constant.any():  # Such an output has no process, and no size that bounds an effect.
            is_hidden = _are_hidden(terms[fitted.runs.is_used], terms[rows])
            variances[np.ix_(is_hidden, is_constant)] = np.inf
        yield shifts, variances


def _varying_inputs(unit: Floats) -> Floats:
    """Each coordinate that varies among some unit points, stretched to fill [-1, 1]."""
    varying = unit[:, np.ptp(unit, axis=0) > 0]
    return np.asarray(2 * (varying - varying.min(axis=0)) / np.ptp(varying, axis=0) - 1)


def _effects(dim: int) -> Iterator[tuple[list[int], Ints]]:
    """The coordinates and the exponents of each effect."""
    for pair in itertools.combinations(range(dim), 2):
        yield list(pair), _OF_A_PAIR
    if math.comb(dim, 3) <= _MOST_TRIPLES:
        for triple in itertools.combinations(range(dim), 3):
            yield list(triple), _OF_A_TRIPLE


def _are_hidden(at_runs: Floats, at_points: Floats) -> Bools:
    """At which points some sum of the terms differs from zero, though it is zero at all runs."""
    fixed = at_points @ np.linalg.pinv(at_runs, _ROUNDING) @ at_runs
    return np.asarray(np.abs(at_points - fixed).max(axis=1) > np.sqrt(_ROUNDING))


def _added(
    process: Process, whitened: Floats, at_centres: Floats, at_points: Floats
) -> tuple[Floats, Floats]:
    """What terms with standard normal coefficients add to each column's mean and variance.

    With the terms H at the centres and h at a point, r = h - Hᵀ K⁻¹ k is what the kernel misses of
    them. Their coefficients have the precision P = Hᵀ K⁻¹ H + A, for the amplitude A. The mean
    gains rᵀ P⁻¹ Hᵀ K⁻¹ y, and the variance A rᵀ P⁻¹ r. `whitened` is the process's, at the points.
    """
    from scipy.linalg import solve_triangular

    terms = solve_triangular(process.lower, at_centres, lower=True, check_finite=False)
    prior = np.sqrt(process.amplitudes.mean().clip(1e-100)) * np.eye(terms.shape[1])
    # P itself would lose all digits where the runs are exact, so it is factored without forming it.
    orthogonal, factor = np.linalg.qr(np.vstack([terms, prior]))
    missed = solve_triangular(factor, at_points.T - terms.T @ whitened, trans="T")
    values = process.lower.T @ process.coefficients
    shifts = missed.T @ (orthogonal[: len(terms)].T @ values)
    return shifts, np.outer((missed**2).sum(axis=0), process.amplitudes)
