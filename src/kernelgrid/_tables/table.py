"""Access to the user's table of data, and its summary statistics.

The table is read a piece at a time, never whole, so that it may be larger than memory."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, real_array, show_point
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import PointMaker

PIECE = 1 << 18
"""How many numbers are read at a time. It is a limit on memory."""
_SAME_VALUE = 1e-12
"""Two values at one site agree if they differ by at most this share, which allows for rounding."""


class Table:
    """The user's array of values, with one leading axis for each direction.

    Entries are addressed by the positions of their sites in each direction's thinning, not by
    the user's rows. Rows that repeat a site are merged.
    """

    def __init__(self, space: InputSpace, domains: Sequence[SiteSet], values: object) -> None:
        self._space, self.domains = space, domains
        self._values = values if isinstance(values, np.ndarray) else real_array(values, "values")
        rows = tuple(len(domain.points) for domain in domains)
        if self._values.shape[: len(rows)] != rows or not self._values.size:
            raise ValueError(
                f"values must have shape {(*rows, ...)}, with one leading axis for each direction "
                f"in order; got {self._values.shape}".replace("Ellipsis", "...")
            )
        self.output_shape = self._values.shape[len(rows) :]
        self.outputs = math.prod(self.output_shape)
        self.shape = tuple(len(domain.thinning.rows) for domain in domains)
        self.size = math.prod(self.shape)
        self._fills: tuple[Ints, Floats] = np.empty(0, dtype=np.int64), np.empty(0)

    def _rows(self, rows: Sequence[Ints]) -> Floats:
        """The entries at the user's rows, which must not be infinite."""
        values = real_array(self._values[tuple(rows)], "values").reshape(len(rows[0]), self.outputs)
        if np.isinf(values).any():
            at = [int(r[np.argmax(np.isinf(values).any(axis=1))]) for r in rows]
            raise ValueError(f"values{at} is infinite; expected a number, or NaN for a gap")
        return values

    def _merged(self, rows: list[Ints], j: int) -> Floats:
        """The entries at some rows, merged with the rows that repeat their sites in direction j
        or later.
        """
        while j < len(rows) and not len(self.domains[j].twins[0]):
            j += 1
        if j == len(rows):
            return self._rows(rows)
        values, (firsts, twins) = self._merged(rows, j + 1), self.domains[j].twins
        at, stop = np.searchsorted(firsts, rows[j]), np.searchsorted(firsts, rows[j], side="right")
        while len(repeated := np.flatnonzero(at < stop)):
            other = [r[repeated] for r in rows]
            other[j] = twins[at[repeated]]
            ours, theirs = values[repeated], self._merged(other, j + 1)
            clash = np.argwhere(np.abs(ours - theirs) > _SAME_VALUE * np.abs(ours))
            if len(clash):
                k, o = clash[0]
                raise ValueError(
                    f"{self._space.label(j)} has the site "
                    f"{show_point(self.domains[j].points[other[j][k]])} "
                    f"twice, as rows {rows[j][repeated[k]]} and {other[j][k]}, with the different "
                    f"values {ours[k, o]} and {theirs[k, o]} at {[int(r[k]) for r in other]}. "
                    "Average the two, or drop one."
                )
            values[repeated] = np.where(np.isnan(ours), theirs, ours)
            at += 1
        return values

    def read(self, sites: Sequence[Ints], *, filled: bool = True) -> Floats:
        """A row for each entry and a column for each output. An unfilled missing cell is NaN."""
        values = self._merged(
            [d.thinning.rows[s] for d, s in zip(self.domains, sites, strict=True)], 0
        )
        places, fills = self._fills
        if filled and len(places):
            rows, outputs = np.nonzero(np.isnan(values))
            wanted = np.ravel_multi_index(
                [*(s[rows] for s in sites), outputs], (*self.shape, self.outputs)
            )
            at = np.searchsorted(places, wanted).clip(max=len(places) - 1)
            values[rows, outputs] = np.where(places[at] == wanted, fills[at], np.nan)
        return values

    def at_points(self, grid: Grid, first: int = 0) -> Floats:
        """The entries at the points of a grid on the table's directions, from `first` on."""
        size, step = grid.samples.size, max(1, PIECE // (self.outputs + len(self.shape)))
        positions = PointMaker(
            grid.samples, [np.arange(float(sum(sizes)))[:, None] for sizes in grid.samples.sizes]
        )
        values = np.empty((size - first, self.outputs))
        for start in range(first, size, step):
            sites = positions(start, min(start + step, size)).T.astype(np.int64)
            values[start - first : start - first + step] = self.read(list(sites))
        return values

    def fill(self, places: Ints, values: Floats) -> None:
        """Give values to missing cells, by their flat positions among sites and outputs."""
        places, values = np.append(self._fills[0], places), np.append(self._fills[1], values)
        order = np.argsort(places)
        self._fills = places[order], values[order]

    def slabs(
        self, ranges: Sequence[Ints] | None = None
    ) -> Iterator[tuple[Sequence[Ints], list[Ints]]]:
        """Products of sites that cover the table: each as its factors, and entry by entry."""
        if ranges is None:  # In the order of the rows, which is that of the file.
            ranges = [np.argsort(domain.thinning.rows) for domain in self.domains]
        lengths = [len(r) for r in ranges]
        if math.prod(lengths) * self.outputs <= PIECE or max(lengths) == 1:
            yield ranges, [grid.ravel() for grid in np.meshgrid(*ranges, indexing="ij")]
            return
        j = int(np.argmax(lengths))
        for half in np.array_split(ranges[j], 2):
            yield from self.slabs([*ranges[:j], half, *ranges[j + 1 :]])


class Survey:
    """The result of one pass over a table: its missing cells, and each output's range and
    spread.
    """

    def __init__(self, table: Table) -> None:
        self.low, self.high = np.full(table.outputs, np.inf), np.full(table.outputs, -np.inf)
        self.counts = np.zeros(table.outputs)
        mean = np.zeros(table.outputs)
        squares = np.zeros(table.outputs, np.longdouble)
        missing_cells = []
        for _, sites in table.slabs():
            values = table.read(sites)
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
        spread = np.sqrt(squares / self.counts).astype(np.float64)
        self.scale = np.where(self.high > self.low, spread, np.maximum(np.abs(mean), 1e-300))
        """The standard deviation of each output, or the size of a constant one."""
