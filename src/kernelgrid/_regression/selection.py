"""Choosing the runs that lower a regression's expected error most.

A run at x lowers the posterior variance at r by c(x, r)² / (c(x, x) + noise), with c the posterior
covariance. That does not depend on the run's value. So a whole batch is chosen greedily, each time
by the sum of this over some reference points r, after conditioning on the runs chosen before.

`benchmarks/budgets.py` tunes the constants.
"""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.likelihood import JITTER
from kernelgrid._regression.process import Process
from kernelgrid._regression.solving import ValidatedProcess

_NEIGHBORS = 6
"""The left-out runs around a point that tell whether the errors there are larger than expected."""
_LOCAL_POWER = 1.0
"""A reference point counts by this power of the ratio of those errors to the expected ones."""


def local_weights(fit: ValidatedProcess, runs: Floats, references: Floats) -> Floats:
    """How much each reference point counts. The kernel alone cannot know where it does badly."""
    from scipy.spatial import cKDTree

    kernel = fit.process.kernel
    squares = (fit.residuals**2 / fit.variances[:, None]).mean(axis=1)
    signal = (1 - fit.noise / fit.variances).clip(0)
    ratios = 1 + signal * (squares / squares.mean().clip(1e-300) - 1)
    # Distances count most along the axes on which the function varies most.
    scales = np.sqrt(kernel.term(SmoothTerm).roughness())
    scales = np.sqrt(scales + 1e-9)
    ranks = list(range(1, min(_NEIGHBORS, len(ratios)) + 1))
    nearest = cKDTree(runs[fit.rows] * scales).query(references * scales, ranks)[1]
    return np.asarray(ratios[nearest].mean(axis=1) ** _LOCAL_POWER)


class Gains:
    """For one process: how much a run at each candidate would lower the weighted variances."""

    def __init__(
        self,
        process: Process,
        noise: float,
        candidates: Floats,
        references: Floats,
        weights: Floats,
        room: int,
    ) -> None:
        """`noise` is on the kernel's scale. At most `room` runs will be taken."""
        covariances = process.covariances(candidates, references)
        self._among = np.ascontiguousarray(covariances[:, : len(candidates)])
        self._across = covariances[:, len(candidates) :] * np.sqrt(weights)
        self._floors = noise + 30 * JITTER * np.sqrt(
            process.centres.size
        ) * process.kernel.diagonal(candidates)
        self._variances = self._among.diagonal().copy()
        self._squares = np.einsum("ij,ij->i", self._across, self._across)
        # Conditioning on k runs subtracts the products of the first k rows of these.
        self._left, self._right = (
            np.empty((room, len(candidates))),
            np.empty((room, len(references))),
        )
        self._taken = 0

    @property
    def gains(self) -> Floats:
        return np.asarray(self._squares.clip(0) / (self._variances.clip(0) + self._floors))

    def take(self, candidate: int) -> None:
        """Condition on a run there."""
        left, right = self._left[: self._taken], self._right[: self._taken]
        spread = np.sqrt(max(self._variances[candidate], 0) + self._floors[candidate])
        column = (self._among[candidate] - left[:, candidate] @ left) / spread
        row = (self._across[candidate] - left[:, candidate] @ right) / spread
        products = self._across @ row - (right @ row) @ left
        self._squares += column * (column * (row @ row) - 2 * products)
        self._variances -= column**2
        self._left[self._taken], self._right[self._taken] = column, row
        self._taken += 1


def choose(gains: Sequence[Gains], is_open: Bools, forced: int, count: int) -> Ints:
    """Up to `count` open candidates, after conditioning on the first `forced` ones."""
    is_open, chosen = is_open.copy(), list(range(forced))
    for step in range(forced + count):
        if step >= forced:
            if not is_open.any():
                break
            total = sum(part.gains for part in gains)
            chosen.append(int(np.argmax(np.where(is_open, total, -1))))
        is_open[chosen[step]] = False
        for part in gains:
            part.take(chosen[step])
    return np.array(chosen[forced:], dtype=np.int64)
