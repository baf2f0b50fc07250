"""What the finished blocks of a growing grid have shown so far."""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.growing import grown
from kernelgrid._sparse.adapt.energies import block_energies
from kernelgrid._sparse.adapt.failed_runs import doubt_failed_runs, fill_failed_runs
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.incremental import GrowingSurpluses
from kernelgrid._surrogate.outputs import ErrorNorm


class Observations:
    """The surpluses and energies of the blocks that have been *absorbed*, each computed once."""

    def __init__(self, outputs: int, norm: ErrorNorm) -> None:
        self.outputs, self.norm = outputs, norm
        self.failed = np.empty(0, dtype=np.int64)
        """The points of absorbed blocks that have no value."""
        self._growing = GrowingSurpluses(outputs)
        self._absorbed = np.zeros(0, dtype=np.bool_)
        self._surpluses, self._energies = np.zeros((0, outputs)), np.zeros((0, outputs))

    def absorbed(self, grid: Grid) -> Bools:
        """Which blocks of the grid have been absorbed."""
        return grown(self._absorbed, len(grid.indices))[: len(grid.indices)]

    def absorb(self, grid: Grid, blocks: Ints, values: Floats, failed: Bools) -> None:
        """Take in finished blocks, if they are new. The arrays have a row for each grid point."""
        blocks = blocks[~self.absorbed(grid)[blocks]]
        if not len(blocks):
            return
        slots = grid.slots.rows(blocks)
        surpluses = self._growing.add(grid, blocks, grid.spread(values)[slots])
        energies = block_energies(grid, surpluses, blocks)
        self._surpluses = grown(self._surpluses, grid.slots.size)
        self._energies = grown(self._energies, len(grid.indices))
        self._energies = self._energies.astype(np.result_type(self._energies, energies), copy=False)
        self._absorbed = grown(self._absorbed, len(grid.indices))
        self._surpluses[slots] = surpluses
        self._energies[blocks] = energies
        self._absorbed[blocks] = True
        if failed.any():
            samples = grid.samples.rows(blocks)
            self.failed = np.union1d(self.failed, samples[failed[samples]])

    def failures(self, grid: Grid) -> Ints:
        """For each block of the grid, how many of its absorbed runs have failed."""
        blocks = grid.samples.offsets.searchsorted(self.failed, "right") - 1
        return np.bincount(blocks, minlength=len(grid.indices))

    def filled(self, grid: Grid) -> Floats | None:
        """If runs have failed: the surpluses of the whole grid that a model would have."""
        if not len(self.failed):
            return None
        surpluses = grown(self._surpluses, grid.slots.size)[: grid.slots.size]
        return fill_failed_runs(grid, surpluses, self.failed, self.absorbed(grid))

    def on(self, grid: Grid) -> tuple[Floats, Floats]:
        """The surpluses and the energies of the whole grid; zero where nothing is absorbed.

        Where runs have failed, they are those of `doubt_failed_runs`.
        """
        count = len(grid.indices)
        surpluses = grown(self._surpluses, grid.slots.size)[: grid.slots.size]
        if not len(self.failed):
            return surpluses, grown(self._energies, count)[:count]
        surpluses = doubt_failed_runs(grid, surpluses, self.failed, self.absorbed(grid))
        return surpluses, block_energies(grid, surpluses, np.arange(count))
