"""The public `from_table`."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import grid_space
from kernelgrid._api.labelled_table import LabelledTable
from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import brief, positive_number, unmasked
from kernelgrid._base.facade import plain_signature, unwrap, wrap
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.domains.domain import Domain
from kernelgrid._inputs.measure import choice_of, is_discrete
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._surrogate.warps import Transform, warp_named
from kernelgrid._tables.fitting import fit_table, table_axis


@plain_signature
def from_table(
    directions: Iterable[Any] | Mapping[str, Any],
    values: ArrayLike | None = None,
    *,
    tol: float | None = None,
    transform: Transform = None,
    monotone: bool = False,
) -> Surrogate:
    """Build a surrogate of values on a product of given sites.

    Parameters
    ----------
    directions : list or dict
        For each leading axis of `values`, its sites in the order of that axis: an array, a `Cloud`
        or a `Mesh`, or a `Direction` on one of those. The data decide how to interpolate, unless
        a `Direction` says it: splines for one coordinate, perhaps in its logarithm, and otherwise
        a kernel, or elements if the sites are graded. An array of names becomes a `Choice`.
        A `DataArray` alone gives both the directions and the values.
    values : array_like, shape (n_1, ..., n_d, ...)
        NaN and masked entries are gaps, which are filled from the entries around them. A
        memory-mapped array is read piece by piece. The axes of a `DataArray` or a frame go by their
        names. Values may be complex.
    tol : float, optional
        Keep only the blocks needed for this RMS error on the table, relative to the standard
        deviation of the worst output. Without it every entry is reproduced. `model.table` has the
        compression and the error that was measured.
    transform : "log", optional
        Interpolate the logarithm of positive values that span decades.
    monotone : bool
        Never leave the range of the entries around a point. The model is then monotone along each
        axis along which all entries are. It needs axes of one coordinate, and no `tol`.

    Examples
    --------
    >>> model = from_table({"t": [0, 2, 1], "p": [10, 20]}, [[0, 0], [20, 40], [10, 20]])
    >>> float(model([1.5, 15]).round(9))
    22.5
    """
    tol = None if tol is None else positive_number(tol, "tol")
    labelled = LabelledTable.of(directions if values is None else values)
    if values is None:
        if labelled is None:
            raise TypeError(
                "from_table needs the directions and the values, or one DataArray; got only "
                f"{brief(directions)}"
            )
        directions = labelled.directions()
    space = grid_space(directions, _axis)
    array: Any = labelled.arranged(space) if labelled else values
    model = fit_table(space, array, tol, warp_named(transform), monotone=bool(monotone))
    return wrap(Surrogate, model)


def _axis(item: Any) -> GridDirection:
    if isinstance(item, Domain):
        return table_axis(unwrap(item))
    if is_discrete(item):
        return table_axis(choice_of(item))
    sites = unmasked(item)
    has_names = sites.ndim == 1 and len(sites) and isinstance(sites[0], str)
    return table_axis(ChoiceGeometry(sites) if has_names else CloudGeometry(item))
