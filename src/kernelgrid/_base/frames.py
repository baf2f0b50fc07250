"""The frames and columns of pandas, polars, Arrow and their like, as Narwhals sees them."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLAIN = (np.ndarray, np.generic, list, tuple, dict, float, int, str, type(None))
"""For these Narwhals is not asked, and so not imported, which takes a tenth of a second or more."""


def _wrapped(value: Any) -> Any:
    """Narwhals' frame or series for a value; None for anything else."""
    if isinstance(value, _PLAIN):
        return None
    import narwhals.stable.v2 as nw

    # Narwhals takes neither an index of pandas nor Arrow's data in one chunk.
    if (pandas := sys.modules.get("pandas")) and isinstance(value, pandas.Index):
        value = value.to_series()
    if (arrow := sys.modules.get("pyarrow")) and isinstance(value, arrow.Array | arrow.RecordBatch):
        value = arrow.chunked_array([value]) if hasattr(value, "type") else arrow.table(value)
    wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"expected data, got a lazy {type(value).__name__}. Collect it first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _series(value: Any) -> Any:
    return None if hasattr(value, "columns") else _wrapped(value)


def is_column(value: object) -> bool:
    return _series(value) is not None


def frame_columns(value: Any) -> list[tuple[object, Any]] | None:
    """Each column of a frame, or each field of a column of structs, with its label."""
    if hasattr(value, "iloc") and value.ndim == 2:
        return list(value.items())  # Narwhals refuses two of one name, even if neither is needed.
    wrapped = _wrapped(value)
    if hasattr(wrapped, "columns"):
        return [(name, wrapped.get_column(name).to_native()) for name in wrapped.columns]
    if wrapped is not None and hasattr(wrapped.dtype, "fields"):
        return [(x.name, wrapped.struct.field(x.name).to_native()) for x in wrapped.dtype.fields]
    return None


def column_array(value: object) -> NDArray[Any] | None:
    """A column's entries, with NaN for the missing ones; None if NumPy alone will do."""
    is_double = getattr(getattr(value, "dtype", None), "char", None) == "d"
    if is_double or (series := _series(value)) is None:
        return None
    if getattr(series.dtype, "time_zone", None):
        array = np.array(series.to_list(), dtype=object)  # NumPy's dates would lose the zone.
    else:
        array = np.asarray(value)
    # NumPy gets None or `pandas.NA` for some, and from Arrow's dictionaries another entry.
    if array.dtype.kind in "biufO" and array.ndim == 1 and series.null_count():
        return np.where(series.is_null().to_numpy(), np.nan, array)
    return array


def without_na(array: NDArray[Any]) -> NDArray[Any]:
    """An array with NaN in place of `pandas.NA`, which is no number and has no truth value."""
    if array.dtype.kind != "O" or not (pandas := sys.modules.get("pandas")):
        return array
    is_missing = np.array([item is pandas.NA for item in array.flat], dtype=bool)
    return np.where(is_missing.reshape(array.shape), np.nan, array)
