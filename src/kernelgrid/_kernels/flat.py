"""Bases flattened into a few plain arrays, since compiled loops cannot take objects.

A basis is evaluated in one of two ways. A *dense* one is combined into its Lagrange functions, all
of which are computed at every query. Of a *local* one, only the translates that reach a query are
computed, along with the monomials.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints, end_to_end
from kernelgrid._inputs.search.boxtree import BoxTree
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.piecewise.elements import ElementBasis
from kernelgrid._kernels.piecewise.splines import SplineBasis
from kernelgrid._kernels.profile import DerivativeTerm, derivative_terms

Basis = KernelBasis | SplineBasis | ElementBasis
KERNELS, SPLINES, ELEMENTS = range(3)
"""The `kind` in the record of each."""

Record = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""

_BASIS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",  # This, `target` and `shift` are as in `BasisRef`.
            "target",
            "shift",
            "dim",
            "kind",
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
            "size",  # From here to `polynomials`: for splines and elements only.
            "pieces",
            "order",  # The functions on a piece of a spline, or the corners of a cell.
            "geometry",  # In `reals`: the starts of the pieces, or the corners of the cells.
            "functions",  # In `ints`: the first function of each piece, or all of each cell.
            "polynomials",  # In `reals`: those of each of the `last_term` terms of a spline.
            "lagrange",  # In `reals`, or -1 for a local basis.
            "width",  # The number of Lagrange functions.
        )
    ]
    + [("radius", np.float64)]
)
"""The record of one `BasisRef`. A field marked "In `reals`" or "In `ints`" is the position at which
its data start in that array. For splines, `derivative` has the exponents of each term. For
elements it has the total order and the first two coordinates by which to differentiate, or -1.
"""
_BASIS_FIELDS = _BASIS.names or ()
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
"""The record of one `DerivativeTerm` of a kernel or its derivative."""


class BasisRef(NamedTuple):
    """A basis, with how a loop is to evaluate it and where the values go."""

    basis: Basis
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
    has_pieces: Literal[True] | None
    """None if all bases are kernels. That is a type of its own, for which the loops compile without
    the code for splines and elements, in two thirds of the time."""


class _Pool:
    """Arrays laid end to end."""

    def __init__(self, dtype: type) -> None:
        self._dtype = dtype
        self._parts: list[NDArray[Any]] = []
        self._size = 0

    def add(self, array: NDArray[Any]) -> int:
        """Append an array, and return the position at which it starts."""
        self._parts.append(array)
        self._size += array.size
        return self._size - array.size

    def joined(self) -> NDArray[Any]:
        return end_to_end(self._parts, self._dtype)


class _Builder:
    """Collects the arrays of a `FlatBases`."""

    def __init__(self) -> None:
        self.reals, self.ints = _Pool(np.float64), _Pool(np.int64)
        self.terms: list[tuple[int, ...]] = []

    def _add_term(self, term: DerivativeTerm, radius: float, order: int) -> None:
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

    def add_basis(self, ref: BasisRef) -> dict[str, float]:
        """Store a basis, and return the fields of its record that do not depend on its use."""
        basis, orders = ref.basis, ref.orders or (0,) * ref.basis.dim
        if isinstance(basis, KernelBasis):
            fields = self._add_kernels(basis, orders)
        elif isinstance(basis, SplineBasis):
            fields = self._add_splines(basis, orders)
        else:
            fields = self._add_elements(basis, orders)
        fields["lagrange"] = -1 if ref.lagrange is None else self.reals.add(ref.lagrange)
        fields["width"] = 0 if ref.lagrange is None else ref.lagrange.shape[1]
        return fields | {"dim": basis.dim}

    def _add_tree(self, tree: BoxTree) -> dict[str, float]:
        return {
            "boxes": self.reals.add(tree.boxes),
            "edges": self.ints.add(tree.edges),
            "leaves": len(tree.edges) - 1,
        }

    def _add_kernels(self, basis: KernelBasis, orders: tuple[int, ...]) -> dict[str, float]:
        first_term = len(self.terms)
        if len(basis.centres):
            for term in derivative_terms(basis.profile, orders):
                self._add_term(term, basis.radius, sum(orders))
        exponents = tuple(map(tuple, basis.exponents.tolist()))
        recurrence, derivative = _monomial_steps(exponents, orders)
        return self._add_tree(basis.tree) | {
            "kind": KERNELS,
            "sites": len(basis.centres),
            "centres": self.reals.add(basis.centres),
            "radius": basis.radius,
            "first_term": first_term,
            "last_term": len(self.terms),
            "cubic": basis.profile.is_cubic and not any(orders),
            "monomials": len(basis.exponents),
            "recurrence": self.ints.add(recurrence),
            "derivative": self.ints.add(derivative) if any(orders) else -1,
        }

    def _add_splines(self, basis: SplineBasis, orders: tuple[int, ...]) -> dict[str, float]:
        exponents, polynomials = basis.derivative(orders)
        return {
            "kind": SPLINES,
            "size": len(basis),
            "pieces": len(basis.starts),
            "order": basis.terms,
            "geometry": self.reals.add(basis.starts),
            "functions": self.ints.add(basis.first),
            "polynomials": self.reals.add(polynomials),
            "last_term": len(exponents),
            "derivative": self.ints.add(exponents),
        }

    def _add_elements(self, basis: ElementBasis, orders: tuple[int, ...]) -> dict[str, float]:
        coordinates = np.repeat(np.arange(basis.dim), orders)
        return self._add_tree(basis.tree) | {
            "kind": ELEMENTS,
            "order": basis.corners,
            "geometry": self.reals.add(basis.geometry),
            "functions": self.ints.add(basis.functions),
            "derivative": self.ints.add(np.array([sum(orders), *coordinates, -1, -1])),
        }


def flatten(refs: Sequence[BasisRef]) -> FlatBases:
    """Make a record for each reference. A basis that several of them share is stored once.

    The dense references must come first, and then the local ones by rising target.
    """
    builder = _Builder()
    stored: dict[object, tuple[float, ...]] = {}
    records = []
    for ref in refs:
        key = ref.basis, ref.orders, ref.lagrange is None
        if key not in stored:
            fields = builder.add_basis(ref)
            stored[key] = tuple(fields.get(name, 0) for name in _BASIS_FIELDS[3:])
        records.append((ref.column, ref.target, ref.shift, *stored[key]))
    return FlatBases(
        np.array(records, _BASIS),
        np.array(builder.terms, _TERM),
        builder.reals.joined(),
        builder.ints.joined(),
        any(not isinstance(ref.basis, KernelBasis) for ref in refs) or None,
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
