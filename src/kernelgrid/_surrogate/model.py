"""The public `Surrogate`."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import EPSILON, Floats, State, brief, whole_number
from kernelgrid._base.files import PathLike
from kernelgrid._base.memory import require_memory
from kernelgrid._base.native.threads import in_parallel, lazy
from kernelgrid._inputs.space import Outside, Space, check_outside, rounding_of
from kernelgrid._sparse.adapt.estimate import block_energies, decay_weights, estimate_error
from kernelgrid._sparse.analysis.moments import integrate, variances
from kernelgrid._sparse.evaluate.function import GridFunction
from kernelgrid._sparse.evaluate.product import on_product
from kernelgrid._sparse.structure.spec import SparseGrid
from kernelgrid._study.calls import Shape
from kernelgrid._surrogate.derivatives import Derivatives
from kernelgrid._surrogate.results import Sobol, TableFit
from kernelgrid._surrogate.storage import read_model, write_model

_PIECE = 1 << 20
"""Coordinates that one thread takes at a time."""
_MOST_AXES = 32


class Surrogate:
    """The interpolant of a function on a sparse grid. Call it like the function.

    Surrogates come from `interpolate`, `SparseGrid.fit` and `load`. They never change, and may be
    pickled and called from several threads at once.
    """

    _grid: SparseGrid
    _surpluses: Floats
    _shape: Shape
    _facts: State
    """What the builder measured and the coefficients cannot tell."""

    def __init__(self) -> None:
        raise TypeError("a Surrogate comes from interpolate, SparseGrid.fit or load")

    @classmethod
    def _of(cls, grid: SparseGrid, surpluses: Floats, shape: Shape) -> "Surrogate":
        if not (np.isfinite(surpluses.min()) and np.isfinite(surpluses.max())):
            raise ValueError("the coefficients are not finite. Scale values near 1e308 down.")
        self = cls.__new__(cls)
        self._grid, self._surpluses, self._shape = grid, surpluses, shape
        self._facts = {}
        return self

    @property
    def grid(self) -> SparseGrid:
        return self._grid

    @lazy
    def _energies(self) -> Floats:
        grid = self._grid._grid
        return block_energies(grid, self._surpluses, np.arange(len(grid.indices)))

    @lazy
    def error_estimate(self) -> float:
        """An estimate of the RMS error over the standard deviation, for the worst output.

        It comes from the sizes of the last corrections, and is meant to err on the high side. It
        cannot know of a feature that no sample has met.
        """
        if "error_estimate" in self._facts:
            return float(self._facts["error_estimate"])
        return estimate_error(self._grid._grid, self._grid._parts, self._surpluses, self._energies)

    @property
    def table(self) -> TableFit | None:
        """How the surrogate fits the table that `from_table` made it from."""
        if "table" not in self._facts:
            return None
        facts = self._facts["table"]
        return TableFit(compression=facts["entries"] / self._grid.size, **facts)

    def suggested_weights(self) -> Floats:
        """The weights ω that the data suggest, for a `SparseGrid` of a similar function.

        They balance the accuracy, as in the paper: with them, all directions reach the same size
        of corrections at the same threshold.
        """
        return decay_weights(self._grid._grid.indices, self._energies)

    @lazy
    def _function(self) -> GridFunction:
        return GridFunction(self._grid._grid, self._grid._parts, self._surpluses)

    def __call__(self, x: ArrayLike, *, outside: Outside = "raise") -> Any:
        """Evaluate the surrogate.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            The coordinates of all directions side by side, in the user's units.
        outside : {"raise", "nan", "clip", "extrapolate"}
            What to do with a point outside the domain: raise a ValueError, give NaN, use the
            nearest point of the domain, or evaluate the formula as it is.

        Returns
        -------
        ndarray, shape (m, ...), or the shape of one value for one point
        """
        space = self._grid._space
        if space.is_box and type(x) is np.ndarray and x.shape == (space.dim,) and x.dtype == float:
            check_outside(outside)
            if (value := self._function.single(x)) is not None:
                return value.reshape(self._shape) if self._shape else value[0, 0]
        return self._evaluate(self._function.add_values, x, outside, self._shape)

    def _evaluate(
        self, fill: Callable[[Floats, Floats], None], x: ArrayLike, outside: Outside, shape: Shape
    ) -> Any:
        """Have `fill(unit points, zeros)` make a row of results for each point, in parallel."""
        check_outside(outside)
        space, size = self._grid._space, math.prod(shape)
        points, single = space.read_points(x)
        rounding, out = rounding_of(x), np.zeros((len(points), size))

        def run(start: int, stop: int) -> None:
            unit, undefined = space.to_unit(points[start:stop], outside, rounding, start)
            fill(unit, out[start:stop])
            if undefined is not None:
                out[start + undefined] = np.nan

        if len(points) == 1:
            run(0, 1)
        else:
            most = max(256, _PIECE // (space.dim + size // 8))
            in_parallel(run, len(points), self._function.cost, most)
        return out.reshape(shape)[()] if single else out.reshape(len(points), *shape)

    @lazy
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._grid._grid, self._surpluses)

    @lazy
    def _gradient(self) -> Callable[[Floats, Floats], None]:
        return self._derivatives.gradient(self._function)

    def gradient(self, x: ArrayLike, *, outside: Outside = "raise") -> Floats:
        """The exact gradient, with shape (m, ..., D), or (..., D) for one point.

        On a sphere it is tangential. With `outside="clip"` it is that at the nearest point.
        """
        gradient: Floats = self._evaluate(
            self._gradient, x, outside, (*self._shape, self._grid._space.dim)
        )
        return gradient

    def derivative(self, x: ArrayLike, orders: ArrayLike, *, outside: Outside = "raise") -> Any:
        """An exact partial derivative, with the shape of the values.

        `orders` has an entry for each coordinate: [1, 0, 2] is d³/dx₀ dx₂². The orders within a
        direction may sum to its kernel's smoothness.
        """
        return self._evaluate(self._derivatives.partial(orders), x, outside, self._shape)

    def integral(self) -> Any:
        """The integral over the domains' own length, area or volume. It ignores distributions."""
        return integrate(self._grid._grid, self._surpluses, volume=True).reshape(self._shape)[()]

    def mean(self) -> Any:
        """The mean under the directions' distributions, which are uniform by default."""
        return integrate(self._grid._grid, self._surpluses, volume=False).reshape(self._shape)[()]

    @lazy
    def _variances(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A scale for each output, and in its square the variance and its parts."""
        scale = np.abs(self._surpluses).max(axis=0).clip(1e-300)
        return scale, *variances(self._grid._grid, self._surpluses / scale)

    def variance(self) -> Any:
        """The variance under the directions' distributions."""
        scale, variance, _, _ = self._variances
        return (variance * scale * scale).reshape(self._shape)[()]

    def sobol(self) -> Sobol:
        """The Sobol indices `first` and `total`, with an entry for each direction."""
        _, variance, first, total = self._variances
        significant = np.where(variance > (64 * EPSILON) ** 2, variance, np.inf)
        shares = ((part / significant).reshape(-1, *self._shape) for part in (first, total))
        return Sobol(self._grid.names, *shares)

    def on_product(
        self, sets: Iterable[ArrayLike] | Mapping[str, ArrayLike], *, outside: Outside = "raise"
    ) -> Floats:
        """Evaluate on a tensor product, far faster than point by point.

        Parameters
        ----------
        sets : list or dict of array_like
            For each direction, points of shape (m_j, dim_j), or (m_j,) if it has one coordinate.
        outside : str
            As in a call.

        Returns
        -------
        ndarray, shape (m_1, ..., m_d, ...)
        """
        check_outside(outside)
        space = self._grid._space
        if len(space) + len(self._shape) >= _MOST_AXES:
            raise ValueError(
                f"on_product gives an axis to each direction, and takes fewer than {_MOST_AXES} "
                f"axes; got {len(space) + len(self._shape)}. Call the model on the points instead."
            )
        units, undefined = [], []
        for j, given in enumerate(space.in_order(sets, "point set")):
            alone = Space({space.names[j]: space.directions[j]})
            unit, rows = alone.to_unit(alone.read_points(given)[0], outside, rounding_of(given))
            units.append(unit)
            undefined.append(rows)
        shape = (*map(len, units), *self._shape)
        require_memory(24 * math.prod(shape), f"a result of shape {shape}", "Use smaller sets.")
        values = on_product(self._grid._grid, self._surpluses, units)
        for j, rows in enumerate(undefined):
            if rows is not None:
                values[(slice(None),) * j + (rows,)] = np.nan
        return values.reshape(shape)

    def save(self, path: PathLike) -> None:
        """Write the surrogate to a file, which is replaced only once the new one is complete."""
        write_model(path, self._state())

    def _state(self) -> State:
        return {
            "grid": self._grid._state(),
            "shape": self._shape,
            "surpluses": self._surpluses,
            "facts": self._facts,
        }

    @classmethod
    def _restore(cls, state: State) -> "Surrogate":
        grid = SparseGrid._restore(state["grid"])
        shape = tuple(whole_number(size, "an output's size", 1) for size in state["shape"])
        surpluses = np.require(state["surpluses"], np.float64, ["C", "W", "A"])
        if surpluses.shape != (grid._grid.slots.count(float), math.prod(shape)):
            raise ValueError(f"its {brief(surpluses.shape)} coefficients do not match its grid")
        self = cls._of(grid, surpluses, shape)
        self._facts = dict(state["facts"])
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Surrogate._restore, (self._state(),)

    def __repr__(self) -> str:
        dim = self._grid._space.dim
        output = f"values of shape {self._shape}" if self._shape else "a number"
        return (
            f"Surrogate from {dim} coordinate{'s' * (dim > 1)} to {output}, "
            f"on {self._grid._describe_size()}\n{self._grid._table()}"
        ) + (f"\n{self.table}" if self.table else "")


def load(path: PathLike) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote. The file holds data only; no code is run."""
    return read_model(path, Surrogate._restore)
