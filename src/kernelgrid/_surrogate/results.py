"""Results that print as tables."""

import itertools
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
        outputs = list(itertools.islice(np.ndindex(self.first.shape[1:]), _SHOWN_OUTPUTS))
        columns = {
            f"{kind}{list(at) or ''}": shares[:, *at]
            for at in outputs
            for kind, shares in (("first", self.first), ("total", self.total))
        }
        rows = [
            [name, *(f"{shares[j]:.4f}" for shares in columns.values())]
            for j, name in enumerate(self.names)
        ]
        text = format_table([["direction", *columns], *rows], "<" + ">" * len(columns))
        more = self.first[0].size - len(outputs)
        return f"{text}\nand {more:,} more outputs" if more else text


class TableFit(NamedTuple):
    """How a surrogate fits the table that it was made from."""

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
