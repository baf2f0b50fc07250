"""The front door."""

from numpy.typing import ArrayLike

from kernelgrid._direction.space import Directions
from kernelgrid._model.calls import Caller, Function
from kernelgrid._model.sparsegrid import SparseGrid
from kernelgrid._model.surrogate import Surrogate


def interpolate(
    f: Function,
    directions: Directions,
    *,
    level: int,
    weights: ArrayLike | None = None,
    vectorized: bool = True,
    progress: bool | None = None,
) -> Surrogate:
    """Build a surrogate of `f` on the sparse grid of a level."""
    grid = SparseGrid(directions, level, weights=weights)
    return grid._fit_function(Caller(f, grid._space.dim, vectorized), progress)
