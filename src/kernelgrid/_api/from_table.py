"""The public `from_table`."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import grid_space
from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import positive_number
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._tables.fitting import fit_table, table_axis


def from_table(
    directions: Iterable[Any] | Mapping[str, Any], values: ArrayLike, *, tol: float | None = None
) -> Surrogate:
    """Build a surrogate of values on a product of given sites.

    Parameters
    ----------
    directions : list or dict
        For each leading axis of `values`, its sites in the order of that axis: an array, a `Cloud`
        or a `Mesh`, or a `Direction` on one of those. A kernel, support and trend that are not
        given are chosen by their errors on held-out sites, as is a logarithmic scale for an axis
        that spans decades. Those errors make the model's `error_estimate`.
    values : array_like, shape (n_1, ..., n_d, ...)
        NaN and masked entries are gaps, which are filled from the entries around them. A
        memory-mapped array is read piece by piece.
    tol : float, optional
        Keep only the blocks needed for this RMS error on the table, relative to the standard
        deviation of the worst output. Without it every entry is reproduced. `model.table` has the
        compression and the error that was measured.

    Examples
    --------
    >>> model = from_table({"t": [0, 2, 1], "p": [10, 20]}, [[0, 0], [20, 40], [10, 20]])
    >>> float(model([1.5, 15]).round(9))
    22.5
    """
    tol = None if tol is None else positive_number(tol, "tol")
    return wrap(Surrogate, fit_table(grid_space(directions, _axis), values, tol))


def _axis(item: Any) -> GridDirection:
    return table_axis(unwrap(item) if isinstance(item, Domain) else CloudGeometry(item))
