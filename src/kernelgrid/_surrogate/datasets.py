"""Evaluating on xarray's data: broadcast by dimension, and lazily if they are Dask arrays."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kernelgrid._inputs.labels import Column
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.outputs import OutputMap


def data_arrays(x: object) -> list[Column] | None:
    """The variables of a `Dataset`, or the items of a dict with a `DataArray`; otherwise None."""
    xarray = sys.modules.get("xarray")  # Whoever has such data has imported it.
    if xarray is None or not isinstance(x, Mapping):
        return None
    if isinstance(x, xarray.Dataset):
        return [(name, x[name]) for name in (*x.data_vars, *x.coords)]
    is_labelled = any(isinstance(values, xarray.DataArray) for values in x.values())
    return list(x.items()) if is_labelled else None


def result_axes(
    outputs: OutputMap, columns: ColumnNames, *, by_coordinate: bool
) -> dict[str, Sequence[Any]]:
    """The dimensions that a value or a gradient adds, each with its labels."""
    axes: dict[str, Sequence[Any]] = {
        f"output_{k}": range(size) for k, size in enumerate(outputs.shape)
    }
    if len(outputs.shape) == 1:
        axes = {"output": columns.outputs}
    return {**axes, "input": columns.inputs} if by_coordinate else axes


def apply(
    evaluate: Callable[[dict[str, Any]], Any],
    names: Sequence[str],
    columns: Sequence[Any],
    axes: Mapping[str, Sequence[Any]],
    dtype: type,
) -> Any:
    """The `DataArray` of what `evaluate` gives for a dict of the columns, chunk by chunk."""
    xarray = sys.modules["xarray"]
    for name, column in zip(names, columns, strict=True):
        if not isinstance(column, xarray.DataArray) and xarray.DataArray(column).ndim:
            raise ValueError(
                f"{name!r} has no named dimensions, so it cannot be broadcast with the others. "
                "Make it a DataArray or one value."
            )
    result = xarray.apply_ufunc(
        lambda *arrays: evaluate(dict(zip(names, arrays, strict=True))),
        *map(xarray.DataArray, columns),
        output_core_dims=[list(axes)],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": {name: len(labels) for name, labels in axes.items()}},
        keep_attrs=False,
    )
    return result.assign_coords({name: list(labels) for name, labels in axes.items()}).rename(None)
