"""Results that print as tables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.text import format_table

_SHOWN_OUTPUTS = 6


@dataclass(frozen=True, eq=False)
class Sobol:
    """Shares of the variance, with shape (directions, ...). Those of a constant output are zero."""

    names: tuple[str, ...]
    first: Floats
    """The share that a direction explains alone."""
    total: Floats
    """The share in which it takes any part."""

    def __repr__(self) -> str:
        outputs = list(zip(range(_SHOWN_OUTPUTS), np.ndindex(self.first.shape[1:]), strict=False))
        labels = [f"{kind}{list(at) or ''}" for _, at in outputs for kind in ("first", "total")]
        rows = [
            [
                name,
                *(
                    f"{share[(j, *at)]:.4f}"
                    for _, at in outputs
                    for share in (self.first, self.total)
                ),
            ]
            for j, name in enumerate(self.names)
        ]
        more = self.first[0].size - len(outputs)
        table = format_table([["direction", *labels], *rows], "<" + ">" * len(labels))
        return table + (f"\nand {more:,} more outputs" if more else "")


class TableFit(NamedTuple):
    entries: int
    gaps: int
    compression: float
    """The entries of the table for each one that is kept."""
    error: float | None
    max_error: float | None
    """The RMS and the largest error over the standard deviation; measured if there was a `tol`."""

    def __str__(self) -> str:
        table = f"Table of {self.entries:,} entries with {self.gaps:,} gaps"
        if self.error is None:
            return f"{table}, kept whole"
        errors = f"{self.error:.1e} (RMS), {self.max_error:.1e} (largest)"
        return f"{table}: compression {self.compression:.3g}, relative error {errors}"
