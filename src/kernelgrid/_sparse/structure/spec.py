"""The public `SparseGrid`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.rates import Rates, Strategy, checked_weights
from kernelgrid._base.arrays import Floats, Ints, State, whole_number
from kernelgrid._base.memory import TooLargeError, require_memory, show_count
from kernelgrid._base.native.threads import lazy
from kernelgrid._base.progress import progress_bar
from kernelgrid._base.text import format_table
from kernelgrid._inputs.space import Directions, Space
from kernelgrid._sparse.evaluate.partition import partition
from kernelgrid._sparse.evaluate.parts import Part
from kernelgrid._sparse.levels.direction import Direction
from kernelgrid._sparse.levels.saving import restore_space, space_state
from kernelgrid._sparse.structure.grid import Grid
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._sparse.structure.layout import level_sizes
from kernelgrid._sparse.structure.smolyak import Count, count_points, smolyak_set, top_levels
from kernelgrid._study.calls import CheckedFunction, Function, Runs, checked_values, require_finite

if TYPE_CHECKING:
    from kernelgrid._surrogate.model import Surrogate

_DEEPEST = 128
_BLOCK_BYTES, _SITE_BYTES = 400, 400
"""What the set-up needs for each block, and for each site of a direction."""
_SMALLER = "Lower the level, raise the weights of the inputs that matter less, or set max_points."


class SparseGrid:
    """An anisotropic sparse grid: the levels λ with λ·ω ≤ T.

    Nothing is computed until it is needed, and all set-up is kept for the next `fit`.

    Parameters
    ----------
    directions : list or dict
        Each is a `Direction`, a domain, or a pair (low, high). A dict names them.
    level : int
        The threshold T. A direction with given sites stops at its last level.
    weights : sequence of float, "accuracy", "dof" or "cost-benefit", optional
        The weights ω, scaled so that the least is 1. A direction with weight 2 is refined half as
        far. By default all are equal. The names are the strategies of `theory.Rates.weights`, for
        the maximum norm.

    Examples
    --------
    >>> grid = SparseGrid([(0, 1), (0, 2)], level=2)
    >>> grid.size
    6
    >>> model = grid.fit(lambda x: x[:, 0] * x[:, 1])
    >>> float(model([0.5, 1.5]).round(12))
    0.75
    """

    _rule: tuple[Floats, int] | None = None
    """The weights and threshold, unless the indices were given."""

    def __init__(
        self, directions: Directions, level: int, *, weights: ArrayLike | Strategy | None = None
    ) -> None:
        self._space = space = Space(directions)
        if isinstance(weights, str):
            weights = Rates.from_directions(space.directions).weights(weights)  # type: ignore[arg-type]
        weights = checked_weights(np.ones(len(space)) if weights is None else weights, len(space))
        self._rule = weights, whole_number(level, "level")
        self._tops = top_levels(*self._rule, [h.depth for h in space.hierarchies])
        self._require_tops()

    @classmethod
    def from_indices(cls, directions: Directions, indices: ArrayLike) -> "SparseGrid":
        """The grid of any downward-closed set of levels, given with shape (blocks, directions)."""
        space = Space(directions)
        return cls._of(space, IndexSet.from_dense(indices, len(space)))

    @classmethod
    def _of(cls, space: Space, indices: IndexSet) -> "SparseGrid":
        self = cls.__new__(cls)
        self._space, self._tops = space, indices.tops
        self._require_tops()
        vars(self)["_grid"] = Grid(space, indices)
        return self

    def _require_tops(self) -> None:
        for j, (top, hierarchy) in enumerate(zip(self._tops, self._space.hierarchies, strict=True)):
            if top >= hierarchy.depth:
                raise ValueError(
                    f"{self._space.label(j)} has the levels 0 to {hierarchy.depth - 1}, "
                    f"but an index asks for level {top}"
                )
            if top > _DEEPEST and hierarchy.recipe:
                raise TooLargeError(
                    f"the grid is too large: {self._space.label(j)} would reach level {top}, with "
                    f"more than {show_count(hierarchy.site_count(_DEEPEST))} points. The limit is "
                    f"level {_DEEPEST}, and most grids have a level below 15. For a number of "
                    "points, set max_points."
                )

    @property
    def directions(self) -> tuple[Direction, ...]:
        return self._space.directions

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the directions: those given, or x0, x1, ..."""
        return self._space.names

    def _count(self, what: str, dtype: type) -> Count:
        """The number of "points", "slots" or "blocks"."""
        if self._rule is None or "_grid" in vars(self):
            layout = self._grid.samples if what == "points" else self._grid.slots
            return Count(len(layout.indices) if what == "blocks" else layout.count(dtype), True)
        sizes = [
            [1] * (top + 1)
            if what == "blocks"
            else level_sizes(h.site_count if what == "points" else h.slot_count, top)
            for h, top in zip(self._space.hierarchies, self._tops.tolist(), strict=True)
        ]
        if dtype is float:
            sizes = [[min(count, 10**300) for count in size] for size in sizes]
        return count_points(*self._rule, sizes, dtype)

    @lazy
    def _rough_size(self) -> Count:
        return self._count("points", float)

    @lazy
    def size(self) -> int:
        """The number of distinct points, found without making them."""
        count = self._rough_size
        if not count.exact:
            count = Count(self._grid.samples.count(float), True)
        return int(count.value if count.value < 2**53 else self._count("points", object).value)

    def _describe_size(self) -> str:
        count = self._rough_size
        if not count.value < 1e300:
            return "more than 1e300 points"
        rounded = count.exact and 2**53 <= count.value < 1e24
        number = show_count(self.size if rounded else int(count.value))
        return f"{'' if count.exact else 'at least '}{number} point{'s' * (number != '1')}"

    def _require_memory(self, size: float) -> None:
        require_memory(
            int(np.fmin(size, 1e300)), lambda: f"a grid of {self._describe_size()}", _SMALLER
        )

    @lazy
    def _grid(self) -> Grid:
        assert self._rule is not None
        self._require_memory(_BLOCK_BYTES * self._count("blocks", float).value)
        return Grid(self._space, smolyak_set(*self._rule, self._tops))

    @lazy
    def _parts(self) -> list[Part]:
        return partition(self._grid)

    def _require_room(self, numbers: int) -> None:
        """Refuse unless there is memory for the set-up and that many numbers for each point."""
        hierarchies = self._space.hierarchies
        sites = dict.fromkeys(hierarchies, 0)
        for hierarchy, top in zip(hierarchies, self._tops.tolist(), strict=True):
            sites[hierarchy] = max(sites[hierarchy], min(hierarchy.slot_count(top), 10**300))
        count = self._rough_size if all(h.nested for h in sites) else self._count("slots", float)
        self._require_memory(8 * numbers * float(count.value) + _SITE_BYTES * sum(sites.values()))
        if not count.exact:
            self._require_memory(8 * numbers * self._grid.slots.count(float))

    @property
    def indices(self) -> Ints:
        """The levels of each block, with shape (blocks, directions)."""
        self._require_memory(16 * len(self._space) * self._count("blocks", float).value)
        return self._grid.indices.dense()

    @property
    def points(self) -> Floats:
        """The distinct points, with shape (size, D), in the order in which `fit` takes values."""
        self._require_room(self._space.dim)
        return self._grid.points(0, self.size)

    def fit(self, values_or_f: ArrayLike | Function) -> "Surrogate":
        """Interpolate values at `points`, of shape (size, ...), or a vectorised function.

        A function is called once for each point, on batches of bounded size.
        """
        if callable(values_or_f):
            return self._fit_function(CheckedFunction(values_or_f, self._space.dim, True), None)
        self._require_room(1)

        def point_at(row: int) -> Floats:
            return self._grid.points(row, row + 1)[0, :]

        values = checked_values(values_or_f, point_at, self.size, None, "the array of values")
        require_finite(values, point_at, "the array of values")
        return self._fit_values(np.array(values, order="C"), None)

    def _fit_function(self, caller: CheckedFunction, progress: bool | None) -> "Surrogate":
        self._require_room(1)
        self._grid.prepare()
        values, done = np.empty(0), 0
        try:
            with progress_bar(self.size, "sampling", "run", progress) as advance:
                while done < self.size:
                    points = self._grid.points(done, done + caller.batch_size(self.size - done))
                    batch = caller(points)
                    if not done:
                        self._require_room(math.prod(batch.shape[1:]))
                        values = np.empty((self.size, *batch.shape[1:]))
                    values[done : done + len(batch)] = batch
                    done += len(batch)
                    require_finite(batch, points.__getitem__, "f")
                    advance(len(batch))
        except BaseException as error:
            Runs(lambda: self._grid.points(0, done), values[:done]).attach_to(error)
            raise
        model = self._fit_values(values, progress)
        caller.check_erratic(model)
        return model

    def _fit_values(self, values: Floats, progress: bool | None) -> "Surrogate":
        """Interpolate `values`, whose memory is taken over."""
        from kernelgrid._surrogate.model import Surrogate

        self._grid.prepare()
        shown = None if progress else progress
        with progress_bar(len(self._space), "fitting", "direction", shown) as advance:
            surpluses = self._grid.hierarchize(values.reshape(len(values), -1), advance)
        return Surrogate._of(self, surpluses, values.shape[1:])

    def _state(self) -> State:
        return {**space_state(self._space, self._grid.tops), "blocks": self._grid.indices.state()}

    @classmethod
    def _restore(cls, state: State) -> "SparseGrid":
        space = restore_space(state)
        indices = IndexSet.restore(len(space), state["blocks"])
        indices.require_closed()
        return cls._of(space, indices)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseGrid._restore, (self._state(),)

    def _table(self) -> str:
        """A row for each direction."""
        rows = [("direction", "levels", "sites", "domain")]
        for name, direction, top in zip(
            self.names, self.directions, self._tops.tolist(), strict=True
        ):
            sites = show_count(direction._hierarchy.site_count(top))
            rows.append((name, f"0-{top}" if top else "0", sites, str(direction.domain or "any")))
        if len(rows) > 21:
            rows[16:-3] = [("...", "", "", "")]
        return format_table(rows, "<>><")

    def __repr__(self) -> str:
        return f"SparseGrid of {self._describe_size()}\n{self._table()}"
