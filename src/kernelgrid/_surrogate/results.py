"""Results that print as tables."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.display import Display, TextTable, as_html, as_text

_SHOWN_OUTPUTS, _SHOWN_PAIRS = 6, 10


@dataclass(frozen=True, eq=False)
class Sobol:
    """Shares of the variance, with shape (directions, ...). Those of a constant output are zero."""

    names: tuple[str, ...]
    first: Floats
    """The share that a direction explains alone."""
    total: Floats
    """The share in which it takes any part."""
    second: Floats | None = None
    """With `pairs=True`, of shape (directions, directions, ...): the share that two directions
    explain together and neither alone. It is symmetric, with zeros on the diagonal."""
    standard_error: float = 0.0
    """Zero if the shares are exact. Otherwise they are sampled, and this is their error."""
    outputs: tuple[str, ...] = ()
    """The names of the outputs, if they were given any."""
    by_site: "Sobol | None" = None
    """With `along`: the shares at each site, of shape (directions, sites, ...)."""
    sites: Floats | None = None
    """With `along`: those sites, with a row for each if they have several coordinates."""

    def _heading(self, kind: str, at: tuple[int, ...]) -> str:
        if not self.outputs:
            return f"{kind}{list(at) or ''}"
        position = np.ravel_multi_index(at, self.first.shape[1:]) if at else 0
        return f"{kind}[{self.outputs[position]}]"

    def __repr__(self) -> str:
        return as_text(self._display())

    def _repr_html_(self) -> str:
        return as_html(self._display())

    def _display(self) -> Display:
        outputs = list(itertools.islice(np.ndindex(self.first.shape[1:]), _SHOWN_OUTPUTS))
        columns = {
            self._heading(kind, at): shares[:, *at]
            for at in outputs
            for kind, shares in (("first", self.first), ("total", self.total))
        }
        rows = [
            [name, *(f"{shares[j]:.4f}" for shares in columns.values())]
            for j, name in enumerate(self.names)
        ]
        lines: Display = [TextTable([["direction", *columns], *rows])]
        if self.second is not None and len(self.names) > 1:
            lines.append(self._largest_pairs(self.second, outputs))
        if more := self.first[0].size - len(outputs):
            lines.append(f"and {more:,} more outputs")
        if self.by_site is not None:
            lines.append(
                f"For all {self.by_site.first.shape[1]:,} sites together; see by_site for each"
            )
        if self.standard_error:
            lines.append(f"Sampled, with a standard error of {self.standard_error:.0e}")
        return lines

    def _largest_pairs(self, second: Floats, outputs: list[tuple[int, ...]]) -> TextTable:
        left, right = np.triu_indices(len(self.names), 1)
        shares = np.column_stack([second[left, right, *at] for at in outputs])
        rows = [
            [f"{self.names[left[k]]}, {self.names[right[k]]}", *(f"{s:.4f}" for s in shares[k])]
            for k in np.argsort(-shares.max(axis=1), kind="stable")[:_SHOWN_PAIRS]
        ]
        header = ["pair", *(self._heading("second", at) for at in outputs)]
        return TextTable([header, *rows])


def of_one_output(indices: Sobol, position: int, sites: tuple[int, ...] = ()) -> Sobol:
    """The indices of the output at a position in the flat list of all, at each of any `sites`."""
    count = len(indices.names)
    second = indices.second
    by_site = indices.by_site
    return replace(
        indices,
        first=indices.first.reshape(count, *sites, -1)[..., position],
        total=indices.total.reshape(count, *sites, -1)[..., position],
        second=None if second is None else second.reshape(count, count, *sites, -1)[..., position],
        outputs=indices.outputs[position : position + 1],
        by_site=by_site and of_one_output(by_site, position, by_site.first.shape[1:2]),
    )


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
        table = f"Table of {self.entries:,} entries with {self.gaps:,} gap{'s' * (self.gaps != 1)}"
        if self.error is None:
            return f"{table}, kept whole"
        errors = f"{self.error:.1e} (RMS), {self.max_error:.1e} (largest)"
        return f"{table}: compression {self.compression:.3g}, relative error {errors}"
