"""A table whose axes have names: xarray's `DataArray`, or a frame with a named index."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, brief, unmasked
from kernelgrid._inputs import labels
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.names import positions_of, respelled
from kernelgrid._inputs.space import InputSpace
from kernelgrid._surrogate.naming import own_name
from kernelgrid._tables.rows import SAME_SITE


class LabelledTable(NamedTuple):
    """An array, with the name of each axis and, where there are any, its coordinates."""

    values: Any
    dims: list[Any]
    coordinates: list[Any]
    name: list[str] | None
    """That of the whole array, as the only one in a list."""

    @staticmethod
    def of(table: Any) -> "LabelledTable | None":
        """None for an array without labels."""
        if hasattr(table, "dims") and hasattr(table, "data_vars"):
            raise TypeError(
                f"expected a DataArray, got a Dataset of {list(table.data_vars)}. Pick a variable, "
                "or stack them with .to_dataarray() and name the other dimensions as directions."
            )
        if hasattr(table, "dims") and hasattr(table, "coords"):
            coordinates = [table[dim].values if dim in table.coords else None for dim in table.dims]
            return LabelledTable(table.values, list(table.dims), coordinates, own_name(table))
        if hasattr(table, "iloc"):
            dims = [axis.name for axis in table.axes]
            name = own_name(table) if table.ndim == 1 else None
            return LabelledTable(unmasked(table), dims, list(table.axes), name)
        return None

    def directions(self) -> dict[str, Any]:
        """Each axis's coordinates by its name."""
        for dim, coordinates in zip(self.dims, self.coordinates, strict=True):
            if dim is None or coordinates is None:
                raise ValueError(
                    f"the table's axis {dim!r} needs a name and coordinates to be a direction. "
                    "Give it those, or call from_table(directions, values) to make it an output."
                )
        return {str(dim): x for dim, x in zip(self.dims, self.coordinates, strict=True)}

    def _order(self, space: InputSpace) -> list[int]:
        """The axis of each direction."""
        dims = respelled(self.dims, space.names)
        found = [labels.find(dims, [name]) for name in space.names]
        leading = dims if None not in found else dims[: len(space)]
        return labels.arrange(leading, found, space.names, is_named=space.given_names is not None)

    def _has_sites(self, axis: int, space: InputSpace, j: int) -> bool:
        """Whether labels that equal direction j's sites are those, and not the numbers of rows.

        pandas numbers rows from 0, and the numbers move with the rows when those are sorted.
        """
        index, dim = self.coordinates[axis], self.dims[axis]
        is_named = positions_of(space.names[j], [dim]) if space.given_names else dim is not None
        if is_named or isinstance(index, np.ndarray) or set(index) != set(range(len(index))):
            return True
        is_range = type(index).__name__ == "RangeIndex"
        if not (is_range and index.step == 1):
            warnings.warn(
                f"the labels {brief(index.tolist())} may be the sites of {space.label(j)}, or only "
                f"number the entries. They are {'ignored' if is_range else 'taken as the sites'}. "
                "Name the axis as the direction to go by them, or pass .to_numpy() to ignore them.",
                RuntimeWarning,
                stacklevel=6,
            )
        return not is_range

    def arranged(
        self, space: InputSpace, outputs: Sequence[str] = ()
    ) -> tuple[Any, list[str] | None]:
        """The array with the directions' axes first, and along each in the order of its sites.

        With it come the names of the outputs: the array's own, or the labels on the one other axis.
        """
        order = self._order(space)
        values = np.moveaxis(self.values, order, range(len(order)))
        for j, axis in enumerate(order):
            rows = _rows_of_sites(space.inputs[j], self.coordinates[axis])
            if rows is not None and self._has_sites(axis, space, j):
                values = values.take(rows, axis=j)
        others = [x for axis, x in enumerate(self.coordinates) if axis not in order]
        if len(others) != 1 or others[0] is None:
            return values, None if others else self.name
        given = list(others[0])
        given = respelled(given, outputs) if getattr(others[0], "nlevels", 1) > 1 else given
        names = [str(label) for label in given if isinstance(label, str) and label]
        return values, names if len(set(names)) == len(others[0]) else None


def _rows_of_sites(item: Input, coordinates: Any) -> Any:
    """Where each site is among coordinates that list the sites in another order; otherwise None.

    Other coordinates are passed over, since a user may give the same axis in another unit.
    """
    if coordinates is None or item.dim > 1 or not isinstance(item.domain, SiteSet):
        return None
    try:
        given: Floats = item.notation.read_label(coordinates, "the coordinates")
    except ValueError:
        return None
    sites = item.domain.points[:, 0]
    slack = SAME_SITE * np.ptp(sites)
    if given.shape != sites.shape or not np.allclose(np.sort(given), np.sort(sites), 0, slack):
        return None
    rows = np.argsort(given, kind="stable")[np.argsort(np.argsort(sites, kind="stable"))]
    return None if np.array_equal(rows, np.arange(len(rows))) else rows
