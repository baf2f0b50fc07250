"""Kernel bases flattened into a few plain arrays, since compiled loops cannot take objects.

A basis is evaluated in one of two ways. A *dense* one is combined into its Lagrange functions, all
of which are computed at every query. Of a *local* one, only the translates that reach a query are
computed, along with the monomials.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.profile import Term, derivative_terms

Record = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""

_BASIS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",  # Where its coordinates start in a point.
            "dim",
            "sites",  # The number of centres.
            "centres",  # In `reals`.
            "boxes",  # In `reals`: the boxes of the search tree.
            "edges",  # In `ints`: the edges of the search tree.
            "leaves",  # The number of leaves of the search tree.
            "first_term",  # The kernel, or its derivative, is the sum of this range of `terms`.
            "last_term",
            "cubic",  # Whether the only term is a power of 1 - r times a cubic.
            "monomials",  # The number of monomials.
            "recurrence",  # In `ints`: for each monomial, an earlier one and a coordinate.
            "derivative",  # In `ints`, or -1: for each monomial, an earlier one and a factor.
            "lagrange",  # In `reals`, or -1 for a local basis.
            "width",  # The number of Lagrange functions.
            "target",  # This and `shift` are as in `BasisRef`.
            "shift",
        )
    ]
    + [("radius", np.float64)]
)
"""The record of one `BasisRef`. A field marked "In `reals`" or "In `ints`" is the position at which
its data start in that array.
"""
_TERM = np.dtype(
    [
        (name, np.int64)
        for name in (
            "base",  # In `reals`.
            "base_size",
            "power",
            "factor",  # In `reals`.
            "factor_size",
            "cosines",  # In `ints`, or -1 if all are zero.
        )
    ]
)
"""The record of one `Term` of a kernel or its derivative."""


class BasisRef(NamedTuple):
    """A basis, with how a loop is to evaluate it and where the values go."""

    basis: KernelBasis
    column: int
    """Where its coordinates start in a point."""
    target: int
    """If dense, the first of the basis rows that it fills. If local, the term list it adds to."""
    lagrange: Floats | None = None
    """If dense, the coefficients of each Lagrange function (column). If local, None."""
    shift: int = 0
    """If local, the number of its first function among those of the term list."""
    orders: tuple[int, ...] = ()
    """The derivative to take, in unit coordinates."""


class FlatBases(NamedTuple):
    """Records of bases and of their kernels' terms, and the two arrays that they point into."""

    bases: NDArray[np.void]
    terms: NDArray[np.void]
    reals: Floats
    ints: Ints


class _Pool:
    """Arrays laid end to end."""

    def __init__(self, dtype: type) -> None:
        self._parts: list[NDArray[Any]] = [np.empty(0, dtype=dtype)]
        self._size = 0

    def add(self, array: NDArray[Any]) -> int:
        """Append an array, and return the position at which it starts."""
        self._parts.append(array)
        self._size += array.size
        return self._size - array.size

    def joined(self) -> NDArray[Any]:
        return np.concatenate(self._parts, axis=None)


class _Builder:
    """Collects the arrays of a `FlatBases`."""

    def __init__(self) -> None:
        self.reals, self.ints = _Pool(np.float64), _Pool(np.int64)
        self.terms: list[tuple[int, ...]] = []

    def _add_term(self, term: Term, radius: float, order: int) -> None:
        """Store one summand of a kernel's derivative of this total order."""
        base, factor = term.profile.floats
        if order:
            factor = factor / radius**order
        self.terms.append(
            (
                self.reals.add(base),
                len(base),
                term.profile.power,
                self.reals.add(factor),
                len(factor),
                self.ints.add(np.array(term.cosines)) if any(term.cosines) else -1,
            )
        )

    def add_basis(self, ref: BasisRef) -> tuple[int, ...]:
        """Store a basis, and return the fields of its record from `dim` to `width`."""
        basis, first_term = ref.basis, len(self.terms)
        orders = ref.orders or (0,) * basis.dim
        if len(basis.centres):
            for term in derivative_terms(basis.profile, orders):
                self._add_term(term, basis.radius, sum(orders))
        exponents = tuple(map(tuple, basis.exponents.tolist()))
        recurrence, derivative = _monomial_steps(exponents, orders)
        return (
            basis.dim,
            len(basis.centres),
            self.reals.add(basis.centres),
            self.reals.add(basis.tree.boxes),
            self.ints.add(basis.tree.edges),
            len(basis.tree.edges) - 1,
            first_term,
            len(self.terms),
            basis.profile.is_cubic and not any(orders),
            len(basis.exponents),
            self.ints.add(recurrence),
            self.ints.add(derivative) if any(orders) else -1,
            -1 if ref.lagrange is None else self.reals.add(ref.lagrange),
            0 if ref.lagrange is None else ref.lagrange.shape[1],
        )


def flatten(refs: Sequence[BasisRef]) -> FlatBases:
    """Make a record for each reference. A basis that several of them share is stored once.

    The dense references must come first, and then the local ones by rising target.
    """
    builder = _Builder()
    stored: dict[object, tuple[int, ...]] = {}
    records = []
    for ref in refs:
        key = ref.basis, ref.orders, ref.lagrange is None
        if key not in stored:
            stored[key] = builder.add_basis(ref)
        records.append((ref.column, *stored[key], ref.target, ref.shift, ref.basis.radius))
    return FlatBases(
        np.array(records, _BASIS),
        np.array(builder.terms, _TERM),
        builder.reals.joined(),
        builder.ints.joined(),
    )


@functools.lru_cache(maxsize=1024)
def _monomial_steps(
    exponents: tuple[tuple[int, ...], ...], orders: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """Express each monomial, and its derivative, through an earlier monomial.

    The results are the `recurrence` and `derivative` of a basis record.
    """
    position = {exponent: k for k, exponent in enumerate(exponents)}
    recurrence, derivative = [], []
    for exponent in position:
        c = exponent.index(max(exponent))
        divisor = (*exponent[:c], exponent[c] - 1, *exponent[c + 1 :])
        recurrence.append((position.get(divisor, 0), c))
        if any(orders):
            lowered = tuple(e - order for e, order in zip(exponent, orders, strict=True))
            multiple = math.prod(map(math.perm, exponent, orders))
            derivative.append((position.get(lowered, 0), multiple))
    return np.array(recurrence, np.int64), np.array(derivative, np.int64)
