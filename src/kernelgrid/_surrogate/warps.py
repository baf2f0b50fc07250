"""Increasing maps g = w(y) from a user's values y to the numbers g that a method approximates."""

import functools
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kernelgrid._base.arrays import (
    Bools,
    Floats,
    Ints,
    State,
    Values,
    brief,
    finite_number,
    positive_number,
)
from kernelgrid._inputs.chain import Orders
from kernelgrid._surrogate.leibniz import Partials, of_exponential

KINDS = ("none", "log", "negative log", "asinh")
"""The names of the warps in files. Exported code and the report's script know each of them."""
_FAR = 30.0
"""A normal number is never so many standard deviations from its mean."""


class Formula(NamedTuple):
    """The warp of one output as plain data, for files and for other programs."""

    kind: str
    scale: float = 1.0
    """The s in asinh(y / s)."""
    low: float = -math.inf
    high: float = math.inf
    """The bounds, to which y is clipped."""

    @property
    def number(self) -> int:
        """The position of its kind among the `KINDS`."""
        return KINDS.index(self.kind)

    def state(self) -> State:
        """The entries that differ from the defaults. So it has no infinity, which JSON lacks."""
        defaults = self._field_defaults
        return {key: x for key, x in self._asdict().items() if x != defaults.get(key)}


class Warp(ABC):
    """One warp: the way there, the way back, and the way back for errors and derivatives.

    Arrays have a column for each output. A new warp overrides the abstract members, and is named
    in `KINDS` and in `_restored`.
    """

    is_linear: ClassVar[bool] = False
    """Whether the moments of g give those of y for all outputs. If not, those are sampled."""

    @abstractmethod
    def apply(self, values: Floats) -> Floats:
        """The numbers g = w(y). It may be the array that was given."""

    @abstractmethod
    def invert(self, rows: Floats) -> Floats:
        """The values y of the numbers g, which are overwritten."""

    @abstractmethod
    def slope(self, values: Floats) -> Floats:
        """dy/dg at the values y, if there were no bounds. It turns noise in g into noise in y."""

    @abstractmethod
    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        """A partial derivative of y, from those of g. That of the order zero is g itself."""

    @property
    @abstractmethod
    def formulas(self) -> list[Formula]:
        """One for all outputs, or one for each."""

    @property
    def description(self) -> str:
        """For the warp of one output: what the model is of, in words. Empty for y itself."""
        return ""

    @property
    def is_logarithmic(self) -> bool:
        """Whether g has no unit, and y is best drawn on a logarithmic axis."""
        return False

    @property
    def unbounded(self) -> "Warp":
        """The same warp without its bounds."""
        return self

    def of_output(self, position: int) -> "Warp":
        """The warp of one of the flat outputs."""
        return self

    def are_linear(self, count: int) -> Bools:
        """For each of so many outputs, whether y is g."""
        return np.full(count, self.is_linear)

    def invert_in_range(self, rows: Floats) -> Floats:
        """The values y of the numbers g, over a factor for each column that avoids overflow."""
        return self.invert(rows.copy())

    def inverse_slope(self, rows: Floats) -> Floats:
        """dy/dg at the numbers g. It is zero where y is held at a bound."""
        return self.slope(self.invert(rows.copy()))

    def spread(self, rows: Floats, deviations: Floats) -> Floats:
        """The RMS error of y, if the numbers g have small errors with these standard deviations."""
        return self.inverse_slope(rows) * deviations

    def change(self, rows: Floats, steps: Floats) -> Floats:
        """How far y moves if the numbers g move by these small steps."""
        return self.inverse_slope(rows) * steps

    def misfits(self, values: Values) -> Bools:
        """Which entries are finite, and yet have no image."""
        return np.asarray(np.isfinite(values) & (values.imag != 0))

    def first_misfit(self, values: Values) -> int | None:
        """The first row with a finite value that the warp does not take, if there is one."""
        if self.is_linear:
            return None
        rows = np.flatnonzero(self.misfits(values).any(axis=tuple(range(1, values.ndim))))
        return int(rows[0]) if len(rows) else None

    def misfit_message(self, value: Values, where: str) -> str:
        """What to say of the row that `first_misfit` found."""
        numbers = np.ravel(value)
        position = int(self.misfits(numbers).argmax())
        if len(self.formulas) > 1:
            where = f"for output {position % len(self.formulas)} {where}"
        return self.of_output(position).refusal(numbers[position], where)

    def refusal(self, number: complex, where: str) -> str:
        """For the warp of one output: what to say of a number that it does not take."""
        return (
            f"a transform or bounds need real values in all outputs, got {number} {where}. Leave "
            "them out, or give the real and the imaginary part as two outputs."
        )

    @property
    def name(self) -> str | list[str] | None:
        """What the warp is called: None if there is none, and a list if the outputs differ."""
        kinds = [formula.kind for formula in self.formulas]
        if len(set(kinds)) > 1:
            return kinds
        return None if kinds[0] == KINDS[0] else kinds[0]

    @property
    def format_version(self) -> int:
        """The oldest version of the files that can hold it."""
        return {IDENTITY: 1, LOGARITHM: 2}.get(self, 3)

    def state(self) -> State:
        """Its entries in a file, in the oldest form that can hold them."""
        if self.format_version == 3:
            return {"warps": [formula.state() for formula in self.formulas]}
        return {"transform": self.name} if self.name else {}

    @staticmethod
    def restore(state: State, count: int | None = None) -> "Warp":
        """The warp that `state` has, for `count` outputs if their number is known."""
        if "warps" not in state:
            return warp_named(state.get("transform")) or IDENTITY
        if count is not None and len(state["warps"]) not in (1, count):
            raise ValueError("its warps do not match its outputs")
        return by_output([_restored(entry) for entry in state["warps"]])


@dataclass(frozen=True)
class Identity(Warp):
    """g = y"""

    is_linear = True

    def apply(self, values: Floats) -> Floats:
        return values

    def invert(self, rows: Floats) -> Floats:
        return rows

    def slope(self, values: Floats) -> Floats:
        return np.ones((1,) * values.ndim)

    def inverse_slope(self, rows: Floats) -> Floats:
        return self.slope(rows)

    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        return of_warped(orders)

    @property
    def formulas(self) -> list[Formula]:
        return [Formula("none")]


@dataclass(frozen=True)
class Logarithm(Warp):
    """g = log y, or for negative values g = -log(-y)"""

    sign: int = 1

    def apply(self, values: Floats) -> Floats:
        return np.asarray(self.sign * np.log(self.sign * values))

    def invert(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            if self.sign > 0:
                return np.exp(rows, out=rows)
            return np.negative(np.exp(-rows), out=rows)

    def invert_in_range(self, rows: Floats) -> Floats:
        exponents = self.sign * rows
        return np.asarray(self.sign * np.exp(exponents - exponents.max(axis=0)))

    def slope(self, values: Floats) -> Floats:
        return np.abs(values)

    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        return self.sign * of_exponential(orders, functools.cache(of_warped), self.sign)

    @property
    def formulas(self) -> list[Formula]:
        return [Formula("log" if self.sign > 0 else "negative log")]

    @property
    def description(self) -> str:
        return "the logarithm" if self.sign > 0 else "the logarithm of the size, with a minus sign"

    @property
    def is_logarithmic(self) -> bool:
        return self.sign > 0

    def misfits(self, values: Values) -> Bools:
        is_wrong = (self.sign * values.real <= 0) | (values.imag != 0)
        return np.asarray(np.isfinite(values) & is_wrong)

    def refusal(self, number: complex, where: str) -> str:
        return (
            f'transform="log" needs positive real values, got {number} {where}. Leave the '
            "transform out, or add a constant to the output."
        )


@dataclass(frozen=True)
class Asinh(Warp):
    """g = asinh(y / s), which is linear below the `scale` s and logarithmic above, in both signs"""

    scale: float

    def apply(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self.scale))

    def invert(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.multiply(np.sinh(rows, out=rows), self.scale, out=rows)

    def slope(self, values: Floats) -> Floats:
        return np.asarray(np.hypot(values, self.scale))

    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        of_g = functools.cache(of_warped)
        rising, falling = (of_exponential(orders, of_g, sign) for sign in (1, -1))
        return self.scale / 2 * (rising - falling)

    @property
    def formulas(self) -> list[Formula]:
        return [Formula("asinh", self.scale)]

    @property
    def description(self) -> str:
        size = f"{self.scale:.3g}"
        return f"asinh(y / {size}), which is like a logarithm for sizes above {size}"


@dataclass(frozen=True)
class Bounded(Warp):
    """Another warp, whose way back is clipped. Every g beyond a bound stands for that bound."""

    inner: Warp
    low: float
    high: float

    @functools.cached_property
    def ends(self) -> tuple[float, float]:
        """The g of each bound. It is infinite if the inner warp keeps within that anyway."""
        bounds = np.array([self.low, self.high])
        with np.errstate(all="ignore"):
            ends = np.where(self.inner.misfits(bounds), [-np.inf, np.inf], self.apply(bounds))
        low, high = np.where(np.isinf(bounds), bounds, ends).tolist()
        return low, high

    def apply(self, values: Floats) -> Floats:
        return self.inner.apply(values)

    def invert(self, rows: Floats) -> Floats:
        return np.clip(self.inner.invert(rows), self.low, self.high, out=rows)

    def slope(self, values: Floats) -> Floats:
        return self.inner.slope(values)

    def _is_held(self, rows: Floats) -> Bools:
        low, high = self.ends
        return np.asarray((rows <= low) | (rows >= high))

    def _slope_inside(self, rows: Floats) -> Floats:
        return self.inner.inverse_slope(rows.clip(*self.ends))

    def inverse_slope(self, rows: Floats) -> Floats:
        return np.where(self._is_held(rows), 0.0, self._slope_inside(rows))

    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        of_g = functools.cache(of_warped)
        rows = of_g((0,) * len(orders))
        if not any(orders):
            return self.invert(rows.copy())
        return np.where(self._is_held(rows), 0.0, self.inner.derivative(of_g, orders))

    def spread(self, rows: Floats, deviations: Floats) -> Floats:
        """It comes from E (clip(z, a, b) - clip(0, a, b))² for a standard normal z."""
        from scipy.special import ndtr

        with np.errstate(over="ignore"):
            a, b = (((end - rows) / deviations.clip(1e-300)).clip(-_FAR, _FAR) for end in self.ends)
        centre = np.clip(0.0, a, b)
        at_a, at_b = (np.exp(-(end**2) / 2) / math.sqrt(2 * math.pi) for end in (a, b))
        between = np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
        inside = (1 + centre**2) * between + (a - 2 * centre) * at_a - (b - 2 * centre) * at_b
        beyond = (a - centre) ** 2 * ndtr(a) + (b - centre) ** 2 * ndtr(-b)
        shares = np.sqrt((inside + beyond).clip(0))
        return np.asarray(self._slope_inside(rows) * deviations * shares)

    def change(self, rows: Floats, steps: Floats) -> Floats:
        felt = (rows + steps).clip(*self.ends) - rows.clip(*self.ends)
        return np.asarray(self._slope_inside(rows) * felt)

    @property
    def formulas(self) -> list[Formula]:
        return [self.inner.formulas[0]._replace(low=self.low, high=self.high)]

    @property
    def description(self) -> str:
        return self.inner.description

    @property
    def range_in_words(self) -> str:
        """Where the values lie, in words that go on from "they are"."""
        if math.isinf(self.high):
            return f"at or above {self.low:.15g}"
        if math.isinf(self.low):
            return f"at or below {self.high:.15g}"
        return f"between {self.low:.15g} and {self.high:.15g}"

    @property
    def is_logarithmic(self) -> bool:
        return self.inner.is_logarithmic

    @property
    def unbounded(self) -> Warp:
        return self.inner

    def misfits(self, values: Values) -> Bools:
        is_outside = (values.real < self.low) | (values.real > self.high)
        return np.asarray(self.inner.misfits(values) | (np.isfinite(values) & is_outside))

    def refusal(self, number: complex, where: str) -> str:
        if self.inner.misfits(np.asarray(number)):
            return self.inner.refusal(number, where)
        return (
            f"the bounds need values {self.range_in_words}, got {number} {where}. Widen the "
            "bounds, or clip the values if only noise or rounding takes them outside."
        )


@dataclass(frozen=True)
class ByOutput(Warp):
    """A warp for each output. The last axes of an array run over the outputs, once or in turns."""

    warps: tuple[Warp, ...]

    @functools.cached_property
    def groups(self) -> dict[Warp, Ints]:
        """The outputs that have each warp."""
        positions = defaultdict(list)
        for position, warp in enumerate(self.warps):
            positions[warp].append(position)
        return {warp: np.array(outputs) for warp, outputs in positions.items()}

    def _each(self, method: str, *arrays: Values, dtype: type = float) -> Any:
        """The results of a method of each warp, on the columns of its outputs."""
        alike = np.broadcast_arrays(*arrays)
        tables = [array.reshape(-1, len(self.warps)) for array in alike]
        out: Any = np.empty(tables[0].shape, dtype)
        for warp, outputs in self.groups.items():
            out[:, outputs] = getattr(warp, method)(*(table[:, outputs] for table in tables))
        return out.reshape(alike[0].shape)

    def apply(self, values: Floats) -> Floats:
        return np.asarray(self._each("apply", values))

    def invert(self, rows: Floats) -> Floats:
        rows[...] = self._each("invert", rows)
        return rows

    def invert_in_range(self, rows: Floats) -> Floats:
        return np.asarray(self._each("invert_in_range", rows))

    def slope(self, values: Floats) -> Floats:
        return np.asarray(self._each("slope", values))

    def inverse_slope(self, rows: Floats) -> Floats:
        return np.asarray(self._each("inverse_slope", rows))

    def spread(self, rows: Floats, deviations: Floats) -> Floats:
        return np.asarray(self._each("spread", rows, deviations))

    def change(self, rows: Floats, steps: Floats) -> Floats:
        return np.asarray(self._each("change", rows, steps))

    def misfits(self, values: Values) -> Bools:
        return np.asarray(self._each("misfits", values, dtype=bool))

    def derivative(self, of_warped: Partials, orders: Orders) -> Floats:
        of_g = functools.cache(of_warped)

        def of_some(outputs: Ints, lower_orders: Orders) -> Floats:
            return of_g(lower_orders)[:, outputs]

        out = np.empty_like(of_g(orders))
        for warp, outputs in self.groups.items():
            out[:, outputs] = warp.derivative(functools.partial(of_some, outputs), orders)
        return out

    @functools.cached_property
    def formulas(self) -> list[Formula]:
        return [warp.formulas[0] for warp in self.warps]

    @property
    def unbounded(self) -> Warp:
        return by_output([warp.unbounded for warp in self.warps])

    def of_output(self, position: int) -> Warp:
        return self.warps[position % len(self.warps)]

    def are_linear(self, count: int) -> Bools:
        return np.resize([warp.is_linear for warp in self.warps], count)


IDENTITY = Identity()
LOGARITHM = Logarithm()


def by_output(warps: Sequence[Warp]) -> Warp:
    """The one warp that does what each of these does to its output."""
    return warps[0] if len(set(warps)) == 1 else ByOutput(tuple(warps))


def bounded(warp: Warp, low: float, high: float) -> Warp:
    """The warp of one output with these bounds, which may be infinite."""
    if not low < high:
        raise ValueError(f"bounds must have low below high, got {low:g} and {high:g}")
    return warp if math.isinf(low) and math.isinf(high) else Bounded(warp, low, high)


def warp_named(transform: object) -> Warp | None:
    """The warp that a user's word fixes for an output. None leaves it open."""
    if transform is None:
        return None
    if not isinstance(transform, str) or transform not in ("none", "log"):
        raise ValueError(
            'transform must be "log", "none" or None, or a dict with one of those for each output; '
            f"got {brief(transform)}"
        )
    return LOGARITHM if transform == "log" else IDENTITY


def _restored(state: State) -> Warp:
    """The warp of the state of a `Formula`."""
    scale = positive_number(state.get("scale", 1.0), "the scale of a warp")
    warps = dict(zip(KINDS, [IDENTITY, LOGARITHM, Logarithm(-1), Asinh(scale)], strict=True))
    low = finite_number(state["low"], "a bound") if "low" in state else -math.inf
    high = finite_number(state["high"], "a bound") if "high" in state else math.inf
    return bounded(warps[state["kind"]], low, high)
