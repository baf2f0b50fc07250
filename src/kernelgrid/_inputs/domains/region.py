"""A shape that is known only by a membership test."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Bools, Floats, State, brief
from kernelgrid._base.facade import public
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.domains.box import checked_bounds
from kernelgrid._inputs.domains.domain import Continuum, Domain, halton
from kernelgrid._inputs.quadrature import Rule

_SUBSAMPLES = 64
"""The raster value of a cell that is wholly inside. Files depend on it, so it never changes."""

_SEARCHES = 4
"""A safety limit on the passes over the raster in search of points inside."""

_ENOUGH_HITS = 1000
"""The search stops above this many cells, as following the boundary finds the rest."""

_MOST_TRIALS = 1 << 25
"""A safety limit on rejection sampling, unless `_TRIALS_PER_POINT` allows more."""

_TRIALS_PER_POINT = 64
"""A safety limit on the trials for each point of a large sample."""

_MOST_DIMENSIONS = 10
"""A safety limit: the raster has only three cells on a side in this many dimensions."""

_RASTER_SIDE = {1: 4096, 2: 256}
"""The cells on a side of the raster, by dimension. A finer raster sees thinner parts, and costs
more tests of the user's predicate."""

_RASTER_BITS = 18
"""In more dimensions the raster has at most 2 to this power cells, which limits its memory."""

_BOUNDARY_TESTS = 1 << 22
"""About how many points one pass along the boundary may test; a limit on time and memory."""

_LANDMARKS = 1 << 15
"""The number of points inside from which `clip` may start. With more, the boundary point that it
finds is closer to the nearest one."""

_BISECTIONS = 40
"""Enough halvings to find the boundary to twelve digits."""

_FARTHEST = 1e9
"""A safety limit on unit coordinates, so that distances to landmarks stay distinguishable."""


class RegionGeometry(Continuum):
    """A shape that is given by a membership test, and kept as a raster too."""

    kind = "Region"

    test: Callable[[Floats], ArrayLike] | None
    """The user's membership test. A region from a file has none."""

    def __init__(
        self, contains: Callable[[Floats], ArrayLike], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        if not callable(contains):
            raise TypeError(f"contains must be a function of points, got {brief(contains)}")
        self.test = contains
        self.lower, self.upper = checked_bounds(lower, upper, "a region")
        if self.dim > _MOST_DIMENSIONS:
            raise ValueError(
                f"a region has at most {_MOST_DIMENSIONS} coordinates, got {self.dim}. "
                "Make directions of their own of those that it does not constrain."
            )
        self._set_raster(self._rasterise())

    def _set_raster(self, raster: np.ndarray) -> None:
        """`raster` counts, for each cell, how many of `_SUBSAMPLES` points are inside."""
        self._raster, self._near = raster.astype(np.uint8), _dilated(raster > 0)
        self._cell = (self.upper - self.lower) / raster.shape
        cells = np.argwhere(self._near)
        self._hull = self.lower + self._cell * [cells.min(axis=0), cells.max(axis=0) + 1]
        self.chart = Chart.of_data(*self._hull)
        self._found = np.empty((0, self.dim)), 0
        """The points that `scatter` has accepted so far, and the number that it has tried."""

    def _run_test(self, points: Floats) -> Bools:
        """Call the user's membership test, and check its answer."""
        assert self.test is not None
        answer = np.asarray(self.test(points.copy())) if len(points) else np.empty(0, dtype=bool)
        if (
            answer.shape not in ((len(points),), (len(points), 1))
            or not np.isin(answer, (0, 1)).all()
        ):
            raise ValueError(
                f"contains must give a truth value for each of the {len(points):,} rows of its "
                f"argument, got {brief(answer)} of shape {answer.shape}"
            )
        return answer.ravel().astype(np.bool_)

    def _rasterise(self) -> np.ndarray:
        """Estimate the share of each cell that is inside, in units of 1 / `_SUBSAMPLES`."""
        side = _RASTER_SIDE.get(self.dim, int(2 ** (_RASTER_BITS / self.dim) + 1e-9))
        shape = (side,) * self.dim
        cells, size = np.indices(shape).reshape(self.dim, -1).T, (self.upper - self.lower) / shape
        rng, hits = np.random.default_rng(0), np.zeros(len(cells), dtype=np.bool_)
        for _ in range(_SEARCHES):
            hits |= self._run_test(self.lower + (cells + rng.random(cells.shape)) * size)
            if hits.sum() > _ENOUGH_HITS:
                break
        if not hits.any():
            raise ValueError(
                f"the region is empty: none of {_SEARCHES * len(cells):,} points between "
                f"{self.lower.tolist()} and {self.upper.tolist()} is inside. "
                "Check the test, or give a tighter box."
            )
        raster, known = _SUBSAMPLES * hits.reshape(shape), np.zeros(shape, dtype=np.bool_)
        pattern = halton(_SUBSAMPLES, self.dim)
        # Count the cells along the boundary more closely, and follow thin parts as they show.
        while (edge := _dilated(raster > 0) & _dilated(raster < _SUBSAMPLES) & ~known).any():
            edge_cells = np.argwhere(edge)
            count = int(np.clip(_BOUNDARY_TESTS // len(edge_cells), 4, _SUBSAMPLES))
            offsets = (pattern[:count] + rng.random((len(edge_cells), 1, self.dim))) % 1
            points = self.lower + (edge_cells[:, None] + offsets) * size
            share = (
                self._run_test(points.reshape(-1, self.dim))
                .reshape(len(edge_cells), -1)
                .mean(axis=1)
            )
            raster[edge] = np.maximum((_SUBSAMPLES * share).round(), raster[edge] > 0)
            known |= edge
        return np.asarray(raster)

    def _is_inside(self, points: Floats) -> Bools:
        """Which points are inside: by the test if there is one, and else by the raster."""
        inside = np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=1))
        inside[inside] = (
            self._run_test(points[inside])
            if self.test
            else self._look_up(self._near, points[inside])
        )
        return inside

    def _look_up(self, raster: np.ndarray, points: Floats) -> Any:
        """The raster's value in the cell of each point."""
        cells = ((points - self.lower) / self._cell).astype(np.int64).clip(0, len(raster) - 1)
        return raster[tuple(cells.T)]

    def contains(self, points: Floats, rounding: float) -> Bools:
        inside = self._is_inside(points)
        steps = np.diag(self.padded_box(2 * rounding)[1] - self.upper)
        for step in (*steps, *-steps, steps.sum(axis=0), -steps.sum(axis=0)):
            inside[~inside] = self._is_inside(points[~inside] + step)
        return inside

    @lazy
    def _landmarks(self) -> Any:
        """A k-d tree of points inside, in unit coordinates."""
        from scipy.spatial import cKDTree

        return cKDTree(self.scatter(_LANDMARKS))

    def clip(self, points: Floats) -> Floats:
        # The boundary is found by bisection from the nearest landmark.
        nearest = self._landmarks.query(self.chart.to_unit(points).clip(-_FARTHEST, _FARTHEST))[1]
        inside = self.chart.from_unit(self._landmarks.data[nearest])
        outside = super().clip(points)
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            holds = self._is_inside(middle)[:, None]
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return inside

    @property
    def unit_volume(self) -> float:
        return float(self._raster.sum() / _SUBSAMPLES * (self._cell / self.chart.radius).prod())

    @property
    def unit_shape(self) -> Hashable:
        return self

    def scatter(self, count: int) -> Floats:
        found, trials = self._found
        lower, upper = self.chart.to_unit(self._hull)
        while len(found) < count:
            if trials >= max(_MOST_TRIALS, _TRIALS_PER_POINT * count):
                raise ValueError(
                    f"only {len(found):,} of {trials:,} points fall in {self}. "
                    "Give it a tighter box."
                )
            step = int(np.clip(trials, 1 << 12, 1 << 21))
            unit = lower + (upper - lower) * halton(step, self.dim, skip=trials)
            unit = unit[
                self._look_up(self._near if self.test else self._raster, self.place(unit)) > 0
            ]
            found = np.concatenate([found, unit[self._is_inside(self.place(unit))]])
            trials = trials + step
        self._found = found, trials
        return found[:count]

    def quadrature(self, count: int) -> Rule:
        cells = np.argwhere(self._raster)
        weights = self._raster[tuple(cells.T)] * (self.unit_volume / self._raster.sum())
        return self.chart.to_unit(self.lower + (cells + 0.5) * self._cell), weights

    def place(self, unit: Floats) -> Floats:
        return self.chart.from_unit(unit)  # Exactly the points that passed the test.

    def arguments(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper, "raster": self._raster}

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "RegionGeometry":
        self, raster = cls.__new__(cls), arguments["raster"]
        self.lower, self.upper = checked_bounds(arguments["lower"], arguments["upper"], "a region")
        if raster.shape != (len(raster),) * self.dim:
            raise ValueError("a region's raster does not match its box")
        self.test = None
        self._set_raster(raster)
        return self

    def __repr__(self) -> str:
        return f"Region(within {self.lower.tolist()} to {self.upper.tolist()})"


def _dilated(cells: Bools) -> Bools:
    """The cells, and all that touch them."""
    for axis in range(cells.ndim):
        source, cells = np.moveaxis(cells, axis, 0), cells.copy()
        target = np.moveaxis(cells, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return cells


@public
class Region(Domain[RegionGeometry], geometries=[RegionGeometry]):
    """Any shape, holes and thin parts included. No site lies outside it.

    Parameters
    ----------
    contains : callable
        Takes points of shape (m, dim) in the box and gives m truth values.
    lower, upper : array_like, shape (dim,)
        The corners of a box around the shape. Keep it tight.

    Notes
    -----
    The shape is also kept as a raster over the box, of 256 cells a side in the plane and 64 in
    space. A saved or pickled model has only the raster. There, a point is inside if its cell or an
    adjacent one meets the shape. Integrals use the raster too.

    Examples
    --------
    >>> wedge = Region(lambda x: x[:, 1] <= x[:, 0], [0, 0], [1, 1])
    >>> round(float(interpolate(lambda x: x[:, 0], [wedge], level=3).mean()), 2)
    0.67
    """

    def __init__(
        self, contains: Callable[[Floats], ArrayLike], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        super().__init__(RegionGeometry(contains, lower, upper))

    def __getstate__(self) -> State:
        return {**super().__getstate__(), "test": self._inner.test}

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        self._inner.test = state["test"]
