"""A grid with fidelities as a telescoping sum of interpolants on the other inputs.

Level l of a fidelity has the operator A_l f = f_l, so its surplus is f_l − f_(l−1). The blocks that
share their levels in all fidelities therefore interpolate one mixed difference of the solver's
results, which is a *correction*. The coarsest correction is the coarsest solver itself. Its grid
holds those of all others, and the model is the sum of all on that grid.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._sparse.adapt.energies import block_energies, is_root, output_energies
from kernelgrid._sparse.adapt.failed_runs import doubt_failed_runs, fill_failed_runs, fill_gaps
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._surrogate.outputs import ErrorNorm

Levels = tuple[int, ...]
"""One level of each fidelity."""
Ladders = Sequence[Sequence[int]]
"""For each fidelity, the levels that are in use, from the coarsest up to the finest."""


@dataclass(frozen=True, eq=False)
class Correction:
    """What one combination of levels adds to the coarser ones.

    The masks, `failures` and `energies` have a row for each block of the coarsest grid.
    """

    levels: Levels
    below: dict[int, "Correction"]
    """By fidelity: the correction that is one step coarser in it."""
    is_planned: Bools
    is_known: Bools
    """The blocks whose runs have all ended, as have those of all blocks below."""
    points: Ints
    """Where the known blocks' points are in the whole grid."""
    slots: Ints
    """Where their surpluses are in the coarsest grid."""
    surpluses: Floats
    doubted: Floats
    """The surpluses to judge by. They differ only around failed runs; see `doubt_failed_runs`."""
    failures: Ints
    energies: Floats

    @property
    def is_measured(self) -> Bools:
        """The known blocks in which no run has failed."""
        return np.asarray(self.is_known & (self.failures == 0))

    def is_within(self, levels: Levels) -> bool:
        """Whether it is finer than these levels in no fidelity."""
        return all(own <= other for own, other in zip(self.levels, levels, strict=True))

    def at(self, slots: Ints) -> Floats:
        """Its surpluses at some of its slots."""
        return np.asarray(self.surpluses[np.searchsorted(self.slots, slots)])


def model_space(whole: GridSpace, fidelities: Fidelities) -> GridSpace:
    """The directions that are no fidelities."""
    directions = [whole.directions[j] for j in fidelities.others]
    return GridSpace(directions, fidelities.space.given_names)


class Corrections:
    """All corrections of a grid, each after those that are coarser."""

    def __init__(
        self,
        whole: Grid,
        fidelities: Fidelities,
        ladders: Ladders,
        has_ended: Bools,
        values: Floats,
        norm: ErrorNorm,
    ) -> None:
        """`has_ended` marks blocks. `values` has a row for each point, with NaN for a failure."""
        self.fidelities, self.ladders, self.norm = fidelities, ladders, norm
        self._whole, self._has_ended, self._values = whole, has_ended, values
        dense = whole.indices.dense()
        self._levels = dense[:, fidelities.positions]
        self._inputs = IndexSet.from_rows(dense[:, fidelities.others])
        is_coarsest = (self._levels == [ladder[0] for ladder in ladders]).all(axis=1)
        self.grid = Grid(model_space(whole.space, fidelities), self._inputs.take(is_coarsest))
        """The coarsest grid, with the blocks whose runs are still out."""
        self.by_levels: dict[Levels, Correction] = {}
        for levels in itertools.product(*ladders):
            self.by_levels[levels] = self._correction(levels)
        self.all = list(self.by_levels.values())

    def on(self, ladders: Ladders) -> "Corrections":
        """Those of the same runs, if only some of the levels are used."""
        whole, values = self._whole, self._values
        return Corrections(whole, self.fidelities, ladders, self._has_ended, values, self.norm)

    def _correction(self, levels: Levels) -> Correction:
        grid, indices = self.grid, self.grid.indices
        below = {
            k: self.by_levels[(*levels[:k], ladder[ladder.index(levels[k]) - 1], *levels[k + 1 :])]
            for k, ladder in enumerate(self.ladders)
            if levels[k] != ladder[0]
        }
        own = np.flatnonzero((self._levels == levels).all(axis=1))
        in_whole = np.full(len(indices), -1)
        in_whole[indices.find(self._inputs.keys[own])] = own
        is_planned = in_whole >= 0
        masks = [is_planned, self._has_ended[in_whole], *(c.is_known for c in below.values())]
        is_known = indices.closed_part(np.logical_and.reduce(masks))
        known = np.flatnonzero(is_known)
        points, slots = self._whole.samples.rows(in_whole[known]), grid.slots.rows(known)
        values = self._values[points]
        gaps = np.isnan(values)
        surpluses = doubted = values
        failures = np.zeros(len(indices), dtype=np.int64)
        energies = np.zeros((len(indices), values.shape[1]))
        if len(known):
            part = Grid(grid.space, indices.take(known))
            surpluses = doubted = part.hierarchize(np.where(gaps, 0.0, values))
            for coarser in self.by_levels.values():
                if coarser.is_within(levels):
                    surpluses -= coarser.at(slots)
            surpluses[:, gaps.all(axis=0)] = 0.0  # Without any value, it corrects nothing.
            if gaps.any():
                doubted = fill_gaps(part, surpluses, gaps, doubt_failed_runs)
                surpluses = fill_gaps(part, surpluses, gaps, fill_failed_runs)
                blocks = np.repeat(known, np.diff(part.samples.offsets))
                failures = np.bincount(blocks[gaps.any(axis=1)], minlength=len(indices))
            found = block_energies(part, doubted, np.arange(len(known)))
            energies = energies.astype(found.dtype)
            energies[known] = found
        return Correction(
            levels,
            below,
            is_planned,
            is_known,
            points,
            slots,
            surpluses,
            doubted,
            failures,
            energies,
        )

    @property
    def coarsest(self) -> Correction:
        return self.all[0]

    @property
    def finest(self) -> Correction:
        return self.all[-1]

    def summed(self, part: Callable[[Correction], Floats]) -> Floats:
        """The sum of all corrections' surpluses of one kind, with a row for each of the slots."""
        total = np.zeros((self.grid.slots.size, self._values.shape[1]))
        for correction in self.all:
            total[correction.slots] += part(correction)
        return total

    @lazy
    def doubted(self) -> Floats:
        """The surpluses by which the model is judged. They are zero where no run has ended."""
        return self.summed(lambda correction: correction.doubted)

    @lazy
    def energies(self) -> Floats:
        """Those of the model's blocks, for each of the user's outputs."""
        grid = self.grid
        by_column = block_energies(grid, self.doubted, np.arange(len(grid.indices)))
        return output_energies(grid, self.doubted, by_column, self.norm, self.coarsest.is_known)

    @lazy
    def variances(self) -> Floats:
        """For each output, about the model's variance; infinite if it has not varied."""
        variances = self.energies[~is_root(self.grid.indices)].sum(axis=0)
        return np.where(variances > 0, variances, np.inf)

    def relative(self, energies: Floats) -> Floats:
        """Some blocks' energies for each column, as shares of each output's variance."""
        return np.asarray(self.norm.pooled(energies) / self.variances, dtype=np.float64)
