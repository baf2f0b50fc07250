"""What the corrections of a grid tell of each fidelity, and of how the solver converges."""

import itertools
import math

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._sparse.adapt.energies import block_energies
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.fidelities.corrections import Correction, Corrections
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._surrogate.fidelity_record import Convergence, FidelityRecord, FidelityRow

_SAMPLE = 512
"""The points at which sizes are measured. They then have about two digits."""


class _Sizes:
    """Measures corrections by their values. Surpluses would mislead, as they are not orthogonal."""

    def __init__(self, corrections: Corrections) -> None:
        self._corrections = corrections
        self._spec = GridSpec(corrections.grid.space, corrections.grid.indices)
        self._spec.grid.prepare()
        self._unit = unit_sample(self._spec.space, _SAMPLE)
        surpluses = corrections.summed(lambda correction: correction.surpluses)
        self._scale = np.abs(surpluses).max().clip(1e-300)  # It keeps the squares in range.
        variances = corrections.norm.pooled(self._values(surpluses).var(axis=0))
        varies = np.isfinite(corrections.variances) & (variances > 0)
        self._variances = np.where(varies, variances, np.inf)

    def _values(self, surpluses: Floats) -> Floats:
        return GridApproximant(self._spec, surpluses / self._scale).values(self._unit)

    def mean_squares(self, correction: Correction) -> Floats:
        """For each output, over the model's variance. The coarsest counts without its mean."""
        surpluses = np.zeros((self._spec.grid.slots.size, correction.surpluses.shape[1]))
        surpluses[correction.slots] = correction.surpluses
        values = self._values(surpluses)
        squares = (values**2).mean(axis=0) if correction.below else values.var(axis=0)
        return np.asarray(self._corrections.norm.pooled(squares) / self._variances)

    def contribution(self, correction: Correction) -> float:
        """Its RMS over the standard deviation, at its largest."""
        return math.sqrt(self.mean_squares(correction).max())


def fidelity_record(corrections: Corrections, levels: Ints, costs: Floats) -> FidelityRecord:
    """The record for runs with these levels (row) and costs, which are NaN if unknown."""
    fidelities = corrections.fidelities
    sizes = _Sizes(corrections)
    rows = []
    for combination in np.unique(levels, axis=0):
        spent = costs[(levels == combination).all(axis=1)]
        label = fidelities.label(combination)
        total = None if np.isnan(spent).any() else float(spent.sum())
        if correction := corrections.by_levels.get(tuple(combination.tolist())):
            rows.append(FidelityRow(label, len(spent), total, sizes.contribution(correction)))
        else:
            rows.append(FidelityRow(f"{label} (left out)", len(spent), total, 0.0))
    found = [_convergence(corrections, sizes, k) for k in range(len(fidelities.shape))]
    is_in_seconds = fidelities.given_costs is None
    finest = fidelities.label(fidelities.finest)
    return FidelityRecord(finest, rows, is_in_seconds, [x for x in found if x])


def _convergence(corrections: Corrections, sizes: _Sizes, k: int) -> Convergence | None:
    """By the last three levels of fidelity k, on the blocks that all three have."""
    fidelities, ladder = corrections.fidelities, corrections.ladders[k]
    if len(ladder) < 3 or any(b != a + 1 for a, b in itertools.pairwise(ladder[-3:])):
        return None
    coarsest, grid = corrections.coarsest.levels, corrections.grid
    before, last = (
        corrections.by_levels[(*coarsest[:k], level, *coarsest[k + 1 :])] for level in ladder[-2:]
    )
    blocks = np.flatnonzero(before.is_measured & last.is_measured)
    if not len(blocks):
        return None
    on_shared = [
        corrections.relative(block_energies(grid, x.at(grid.slots.rows(blocks)), blocks)).sum(
            axis=0
        )
        for x in (before, last)
    ]
    worst = int(np.argmax(on_shared[1]))
    if not on_shared[0][worst] > 0:
        return None
    # The level before has more blocks, and so tells the size of both better.
    size = math.sqrt(sizes.mean_squares(before)[worst])
    ratio = math.sqrt(on_shared[1][worst] / on_shared[0][worst])
    differences = [*[math.nan] * (ladder[-1] - 2), size, size * ratio]  # Only the last two count.
    name = fidelities.whole.names[fidelities.positions[k]]
    return Convergence.of(name, fidelities.geometries[k], differences)
