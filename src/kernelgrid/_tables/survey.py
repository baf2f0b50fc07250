"""One pass over a table, for its missing cells and the spread of each output."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._tables.table import Table


class Survey:
    """A table's missing cells, and the range and the spread of each of its real outputs."""

    def __init__(self, table: Table, *, in_user_units: bool = False) -> None:
        self.low, self.high = np.full(table.outputs, np.inf), np.full(table.outputs, -np.inf)
        self.counts = np.zeros(table.outputs)
        mean = np.zeros(table.outputs)
        squares = np.zeros(table.outputs, np.longdouble)
        missing_cells = []
        for _, sites in table.slabs():
            values = table.read(sites, filled=False)
            if in_user_units:
                table.output_map.untransformed(values)
            missing = np.isnan(values)
            rows, outputs = np.nonzero(missing)
            missing_cells.append(
                np.ravel_multi_index(
                    [*(s[rows] for s in sites), outputs], (*table.shape, table.outputs)
                )
            )
            self.low = np.fmin(self.low, np.fmin.reduce(values))
            self.high = np.fmax(self.high, np.fmax.reduce(values))
            count = (~missing).sum(axis=0)
            slab_mean = np.nansum(values, axis=0) / np.maximum(count, 1)
            # Merging centred sums avoids the cancellation in a plain sum of squares.
            share = count / np.maximum(self.counts + count, 1)
            squares += np.nansum(np.square(values - slab_mean, dtype=np.longdouble), axis=0)
            squares += np.square(slab_mean - mean, dtype=np.longdouble) * self.counts * share
            mean, self.counts = mean + (slab_mean - mean) * share, self.counts + count
        if not self.counts.all():
            which = f"output {np.argmin(self.counts)} of values" if table.outputs > 1 else "values"
            raise ValueError(f"{which} is all gaps; expected at least one number")
        self.missing_cells = np.sort(np.concatenate(missing_cells))
        """Their flat positions among sites and outputs, in rising order."""
        self.mean = mean
        norm = table.output_map.norm
        variances = np.asarray(squares / self.counts)
        spread = np.tile(np.sqrt(norm.pooled(variances)), norm.parts).astype(np.float64)
        varies = np.tile(norm.pooled((self.high > self.low).astype(float)) > 0, norm.parts)
        self.scale: Floats = np.where(varies, spread, np.maximum(np.abs(mean), 1e-300))
        """What errors are measured against: the standard deviation of each output, or the size of a
        constant one. The two parts of a complex output share theirs."""
