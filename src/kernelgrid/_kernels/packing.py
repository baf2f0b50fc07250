"""Spans flattened into a few plain arrays, which is what compiled loops can take."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.profile import derivative_terms

Record = Any

_SPAN = np.dtype(
    [
        (name, np.int64)
        for name in (
            "column",  # The first of its unit coordinates, and how many.
            "dim",
            "sites",  # The number of centres.
            "centres",  # In `reals`.
            "boxes",  # In `reals`.
            "edges",  # In `ints`.
            "leaves",
            "first_term",
            "last_term",
            "cubic",  # Whether the one term is a power of 1 - r times a cubic.
            "monomials",  # How many.
            "recurrence",  # In `ints`: for each monomial, an earlier one and a coordinate.
            "derivative",  # In `ints`, or -1: for each monomial, an earlier one and a factor.
            "lagrange",  # In `reals`, or -1 for a local span.
            "width",  # The columns of the Lagrange matrix.
            "target",
            "shift",
        )
    ]
    + [("radius", np.float64)]
)
_TERM = np.dtype(
    [(name, np.int64) for name in ("base", "base_size", "power", "factor", "size", "cosines")]
)


class BasisRef(NamedTuple):
    """How a loop is to evaluate one span."""

    span: KernelBasis
    column: int
    """Where its coordinates start in a point."""
    target: int
    """Dense: its first row in the table. Local: the term list that it adds to."""
    lagrange: Floats | None = None
    """Dense: the coefficients of the functions that go into the table."""
    shift: int = 0
    """Local: the position of its first function among those of the term list."""
    orders: tuple[int, ...] = ()
    """The derivative to take, in unit coordinates."""


class FlatBases(NamedTuple):
    spans: NDArray[np.void]
    terms: NDArray[np.void]
    reals: Floats
    ints: Ints


class _Pool:
    """Arrays laid end to end."""

    def __init__(self, dtype: type) -> None:
        self._parts: list[NDArray[Any]] = [np.empty(0, dtype=dtype)]
        self._size = 0

    def add(self, array: NDArray[Any]) -> int:
        self._parts.append(array)
        self._size += array.size
        return self._size - array.size

    def joined(self) -> NDArray[Any]:
        return np.concatenate(self._parts, axis=None)


def pack(uses: Sequence[BasisRef]) -> FlatBases:
    """Dense uses come first, then local ones by rising target. Shared spans are stored once."""
    reals, ints = _Pool(np.float64), _Pool(np.int64)
    terms: list[tuple[int, ...]] = []
    stored: dict[object, tuple[int, ...]] = {}

    def store(use: BasisRef) -> tuple[int, ...]:
        span, first_term = use.span, len(terms)
        orders = use.orders or (0,) * span.dim
        for term in derivative_terms(span.profile, orders) if len(span.centres) else ():
            base, factor = term.profile.floats
            terms.append(
                (
                    reals.add(base),
                    len(base),
                    term.profile.power,
                    reals.add(factor / span.radius ** sum(orders) if any(orders) else factor),
                    len(factor),
                    ints.add(np.array(term.cosines)) if any(term.cosines) else -1,
                )
            )
        recurrence, derivative = _monomial_steps(tuple(map(tuple, span.exponents.tolist())), orders)
        return (
            span.dim,
            len(span.centres),
            reals.add(span.centres),
            reals.add(span.tree.boxes),
            ints.add(span.tree.edges),
            len(span.tree.edges) - 1,
            first_term,
            len(terms),
            span.profile.is_cubic and not any(orders),
            len(span.exponents),
            ints.add(recurrence),
            ints.add(derivative) if any(orders) else -1,
            -1 if use.lagrange is None else reals.add(use.lagrange),
            0 if use.lagrange is None else use.lagrange.shape[1],
        )

    spans = []
    for use in uses:
        key = use.span, use.orders, use.lagrange is None
        if key not in stored:
            stored[key] = store(use)
        spans.append((use.column, *stored[key], use.target, use.shift, use.span.radius))
    return FlatBases(np.array(spans, _SPAN), np.array(terms, _TERM), reals.joined(), ints.joined())


@functools.lru_cache(maxsize=1024)
def _monomial_steps(
    exponents: tuple[tuple[int, ...], ...], orders: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """Each monomial, and its derivative, as a multiple of an earlier monomial."""
    position = {exponent: k for k, exponent in enumerate(exponents)}
    recurrence, derivative = [], []
    for exponent in position:
        c = exponent.index(max(exponent))
        recurrence.append(
            (position.get((*exponent[:c], exponent[c] - 1, *exponent[c + 1 :]), 0), c)
        )
        if any(orders):
            lowered = tuple(e - order for e, order in zip(exponent, orders, strict=True))
            derivative.append(
                (position.get(lowered, 0), math.prod(map(math.perm, exponent, orders)))
            )
    return np.array(recurrence, np.int64), np.array(derivative, np.int64)
