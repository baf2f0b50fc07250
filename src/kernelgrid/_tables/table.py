"""Access to the user's table of data.

The table is read a piece at a time, never whole, so that it may be larger than memory."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kernelgrid._base.arrays import (
    Floats,
    Ints,
    has_imaginary_part,
    number_array,
    show_point,
    unmasked,
)
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.layout import PointMaker
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warp_request import WarpRequest

PIECE = 1 << 18
"""How many numbers are read at a time. It is a limit on memory."""
_SAME_VALUE = 1e-12
"""Two values at one site agree if they differ by at most this share of the output's size, as
sin(0) and sin(2π) do."""
_SIZE_SAMPLE = 4096
"""The numbers from which that size is taken."""


class Table:
    """The user's array of values, with one leading axis for each direction.

    Entries are addressed by the positions of their sites in each direction's thinning, not by
    the user's rows. Rows that repeat a site are merged.
    """

    def __init__(
        self, space: InputSpace, domains: Sequence[SiteSet], values: Any, request: WarpRequest
    ) -> None:
        self._space, self.domains = space, domains
        is_ready = isinstance(values, np.ndarray) and values.dtype.kind in "biufc"
        self._values: Any = values if is_ready else number_array(values, "values")
        rows = tuple(len(domain.points) for domain in domains)
        if self._values.shape[: len(rows)] != rows or not self._values.size:
            raise ValueError(
                f"values must have shape {(*rows, ...)}, with one leading axis for each direction "
                f"in order; got {self._values.shape}".replace("Ellipsis", "...")
            )
        is_complex = np.iscomplexobj(self._values) and any(
            has_imaginary_part(unmasked(part)).any() for part in self._values
        )
        shape = self._values.shape[len(rows) :]
        self.output_map = OutputMap(shape, is_complex, request.fixed(math.prod(shape)))
        self.outputs = self.output_map.width
        """The number of real outputs. Entries are read as those, after any transform."""
        self.shape = tuple(len(domain.thinning.rows) for domain in domains)
        self.size = math.prod(self.shape)
        self._fills: tuple[Ints, Floats] = np.empty(0, dtype=np.int64), np.empty(0)
        self._hidden = np.empty(0, dtype=np.int64)

    @property
    def ordered_axes(self) -> list[int]:
        """The directions along which an entry tells something of its neighbours."""
        pairs = enumerate(zip(self._space.inputs, self.shape, strict=True))
        return [j for j, (item, sites) in pairs if sites > 1 and not item.is_unordered]

    def hiding(self, places: Ints) -> "Table":
        """The unfilled table, in which the cells at some flat positions are missing too."""
        other = copy.copy(self)
        vars(other).update(_hidden=np.unique(places), _fills=(places[:0], np.empty(0)))
        return other

    def _rows(self, rows: Sequence[Ints]) -> Floats:
        """The entries at the user's rows, which must be finite or missing."""
        values = number_array(self._values[tuple(rows)], "values").reshape(len(rows[0]), -1)
        if np.isinf(values).any():
            at = [int(r[np.argmax(np.isinf(values).any(axis=1))]) for r in rows]
            raise ValueError(f"values{at} is infinite; expected a number, or NaN for a gap")
        if (k := self.output_map.warp.first_misfit(values)) is not None:
            raise ValueError(
                self.output_map.warp.misfit_message(
                    values[k], f"in values{[int(r[k]) for r in rows]}"
                )
            )
        return self.output_map.encode(values)

    @lazy
    def _sizes(self) -> Floats:
        """About the largest magnitude of each output, from a sample of the entries."""
        rng = np.random.default_rng(0)
        rows = [rng.choice(d.usable, max(_SIZE_SAMPLE // self.outputs, 16)) for d in self.domains]
        return np.asarray(np.fmax.reduce(np.abs(self._rows(rows)), initial=0.0))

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
            clash = np.argwhere(
                np.abs(ours - theirs) > _SAME_VALUE * np.fmax(np.abs(ours), self._sizes)
            )
            if len(clash):
                k, o = clash[0]
                shown = self.output_map.untransformed(np.array([ours[k], theirs[k]]))[:, o]
                raise ValueError(
                    f"{self._space.label(j)} has the site "
                    f"{show_point(self.domains[j].points[other[j][k]])} "
                    f"twice, as rows {rows[j][repeated[k]]} and {other[j][k]}, with the different "
                    f"values {shown[0]} and {shown[1]} at {[int(r[k]) for r in other]}. "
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
        if len(self._hidden):
            first = np.ravel_multi_index(sites, self.shape)[:, None] * self.outputs
            cells = first + np.arange(self.outputs)
            at = np.searchsorted(self._hidden, cells).clip(max=len(self._hidden) - 1)
            values[self._hidden[at] == cells] = np.nan
        places, fills = self._fills
        if filled and len(places):
            rows, outputs = np.nonzero(np.isnan(values))
            wanted = np.ravel_multi_index(
                [*(s[rows] for s in sites), outputs], (*self.shape, self.outputs)
            )
            at = np.searchsorted(places, wanted).clip(max=len(places) - 1)
            values[rows, outputs] = np.where(places[at] == wanted, fills[at], np.nan)
        return values

    def cells(self, places: Ints) -> Floats:
        """The numbers at some flat positions among sites and outputs."""
        values, step = np.empty(len(places)), max(1, PIECE // self.outputs)
        for start in range(0, len(places), step):
            *sites, outputs = np.unravel_index(places[start:][:step], (*self.shape, self.outputs))
            values[start : start + step] = self.read(sites)[np.arange(len(outputs)), outputs]
        return values

    def positions(self, j: int, rows: Ints) -> Ints:
        """Where some rows of direction j are in its thinning."""
        thinned = self.domains[j].thinning.rows
        positions = np.empty(len(self.domains[j].points), dtype=np.int64)
        positions[thinned] = np.arange(len(thinned))
        return np.asarray(positions[rows])

    def at_points(self, grid: Grid, first: int = 0) -> Floats:
        """The entries at the points of a grid on the table's directions, from `first` on."""
        size, step = grid.samples.size, max(1, PIECE // (self.outputs + len(self.shape)))
        pairs = zip(grid.space.directions, grid.samples.sizes, strict=True)
        places = [self.positions(j, d.rows[: sum(sizes)]) for j, (d, sizes) in enumerate(pairs)]
        positions = PointMaker(grid.samples, [column[:, None].astype(float) for column in places])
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
