"""Domains are the sets that directions range over.

Each kind has a `Geometry`, which does the work, and a thin public `Domain` around it. The members
that a geometry overrides are documented here only.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._base.facade import Facade, wrap
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.chart import Chart
from kernelgrid._inputs.notation import Notation
from kernelgrid._inputs.quadrature import Rule

PRODUCT_RULE_LIMIT = 6
"""The most dimensions in which a product of Gauss rules is used. Beyond that, an affordable product
has too few nodes on a side.
"""

MIN_DEPTH = 1e-4
"""A floor for `Continuum.depth`, so that a boundary point can still become a site."""

_OVERSAMPLING = 4
"""Equal weights converge more slowly than Gauss rules, so they get this many times the nodes."""

_RIM_DENSITY = 4
"""Candidates on the boundary, as a multiple of those on one face of a grid of the same size. A cube
has several faces, and errors are largest at the boundary."""


_SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
"""The relative error that a few operations in single precision leave."""

_MOST_SLACK = 1e-3
"""A safety limit on the share of a domain's width that is allowed for that error."""

_INSPECTED = 64
"""About how many numbers are tested for the digits of single precision."""


class Membership(NamedTuple):
    """What a point within a domain's box must also satisfy, as data for code in other languages."""

    nearest: float = 0.0
    farthest: float = np.inf
    """The limits of its distance from the origin, in unit coordinates."""
    values: Floats = np.empty(0)
    """If there are any, it is one of these ascending numbers."""
    planes: Floats = np.empty((0, 0))
    """Rows (normal, height) of planes in unit coordinates, on all of which it lies."""
    slack: float = 0.0
    """The relative error allowed in a value, or the distance allowed from a plane or a sum of 1."""


class Geometry(ABC):
    """The set that one direction ranges over.

    A subclass sets the attributes below, and derives from `Continuum` if sites may lie anywhere
    in it or from `SiteSet` if they are given.
    """

    kind: ClassVar[str]
    """The name under which files hold this domain. It never changes."""
    lower: Floats
    upper: Floats
    """The corners of a box around the domain."""
    chart: Chart
    is_box = False
    """Whether the domain is all of that box, so that no further test is needed."""
    is_discrete = False
    """Whether nothing lies between its sites."""
    notation = Notation()
    """How users write its coordinates."""
    coordinate_names: tuple[str, ...] | None = None
    """The names of its columns, if it has its own."""

    @property
    def format_version(self) -> int:
        """The oldest version of the files that can hold this domain."""
        return 1

    @lazy
    def precision(self) -> float:
        """The relative error of the numbers that define the domain, beyond that of a double."""
        return self._precision_of(np.concatenate([self.lower, self.upper]))

    def _precision_of(self, numbers: Floats) -> float:
        """Numbers such as 0.10000000149 were 0.1 in single precision, and show it for good."""
        with np.errstate(over="ignore"):
            singles = numbers.ravel().astype(np.float32)
        sample = singles[:: 1 + len(singles) // _INSPECTED]
        if (singles != numbers.ravel()).any() or all(float(str(x)) == float(x) for x in sample):
            return 0.0
        slack = _SINGLE_ROUNDING * np.abs(numbers).max()
        is_negligible = slack <= _MOST_SLACK * (self.upper - self.lower).max()
        return _SINGLE_ROUNDING if is_negligible else 0.0

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.lower)

    @property
    def intrinsic_dim(self) -> int:
        """The paper's n: 1 for a curve and 2 for a surface, whatever space it lies in."""
        return self.dim

    def contains(self, points: Floats, rounding: float) -> Bools:
        """Which points are inside, give or take a relative error of `rounding`."""
        lower, upper = self.padded_box(rounding)
        return np.asarray(((points >= lower) & (points <= upper)).all(axis=1))

    def why_outside(self, point: Floats) -> str | None:
        """What is wrong with a point that it does not contain, if a user may not see that."""
        return None

    def membership(self, rounding: float) -> Membership | None:
        """The test of `contains` as data; None if that cannot express it."""
        return Membership() if self.is_box or self.chart.map == "circle" else None

    def padded_box(self, rounding: float) -> tuple[Floats, Floats]:
        """The corners of a box around all that `contains` accepts with this `rounding`."""
        width = 0.0 if self.chart.map == "log" else 2 * rounding * self.chart.radius
        return (
            self.lower - rounding * np.abs(self.lower) - width,
            self.upper + rounding * np.abs(self.upper) + width,
        )

    def clip(self, points: Floats) -> Floats:
        """For each point, the nearest one of the domain, or one near that if the shape is
        irregular.
        """
        return np.clip(points, self.lower, self.upper)

    @abstractmethod
    def quadrature(self, count: int) -> Rule:
        """About `count` nodes or more, with weights for the volume, both in unit coordinates."""

    def population(self, count: int) -> Rule:
        """As `quadrature`, but the nodes from which random points are drawn."""
        return self.quadrature(count)

    def probabilities(self, weights: Floats) -> Floats:
        """The default measure at the nodes of `quadrature`, from their weights."""
        return np.asarray(weights / weights.sum())

    def stretch(self, points: Floats) -> Floats | float:
        """The user's volume for each unit of volume, at some points."""
        if self.chart.map == "log":
            return np.asarray(self.chart.radius * points[:, 0])
        if self.intrinsic_dim == self.chart.unit_dim:
            return float(self.chart.radius.prod())
        return self.chart.unit_length**self.intrinsic_dim

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as plain data: what is saved."""

    def state(self) -> State:
        """The kind and the arguments, from which `restore_geometry` rebuilds the domain."""
        return {"kind": self.kind, **self.arguments()}

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Geometry":
        """The geometry whose `arguments` these are."""
        return cls(**arguments)


class Continuum(Geometry):
    """A domain in which sites can be placed freely."""

    @property
    @abstractmethod
    def unit_volume(self) -> float:
        """Length, area or volume in unit coordinates."""

    @property
    def unit_shape(self) -> Hashable:
        """Equal for domains that coincide in unit coordinates, which then share their sites."""
        return type(self), self.dim

    @abstractmethod
    def scatter(self, count: int) -> Floats:
        """The first `count` points of a low-discrepancy sequence, in unit coordinates."""

    def quadrature(self, count: int) -> Rule:
        """Equal weights, which is all that is affordable in many dimensions."""
        count *= _OVERSAMPLING
        return self.scatter(count), np.full(count, self.unit_volume / count)

    def rim(self, unit: Floats) -> Floats:
        """Points on the boundary, made from points inside; in unit coordinates."""
        return unit[:0]

    def depth(self, unit: Floats) -> Floats:
        """A smooth function that is near 1 in the middle and near 0 on the boundary."""
        return np.ones(len(unit))

    def candidates(self, count: int) -> Floats:
        """At least `count` points that fill the domain up to its boundary."""
        inner = self.scatter(count)
        on_rim = int(_RIM_DENSITY * count ** (1 - 1 / self.intrinsic_dim)) + _RIM_DENSITY
        return np.concatenate([inner, self.rim(inner[:on_rim])])

    def place(self, unit: Floats) -> Floats:
        """Sites in the user's coordinates, never outside by a rounding error."""
        return self.clip(self.chart.from_unit(unit))


G = TypeVar("G", bound=Geometry)

_KINDS: dict[str, tuple[type["Domain[Any]"], type[Geometry]]] = {}


class Domain(Facade[G]):
    """The base of the public domains. A subclass names its `geometries`, for files to hold."""

    def __init_subclass__(cls, geometries: Iterable[type[Geometry]] = ()) -> None:
        super().__init_subclass__()
        for geometry in geometries:
            _KINDS[geometry.kind] = cls, geometry

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._inner.dim

    def __getstate__(self) -> State:
        return self._inner.state()

    def __setstate__(self, state: State) -> None:
        geometry: Any = restore_geometry(state)
        Facade.__init__(self, geometry)

    def __repr__(self) -> str:
        return repr(self._inner)


def public_domain(geometry: Geometry) -> Domain[Any]:
    """What a user sees of a geometry."""
    return wrap(_KINDS[geometry.kind][0], geometry)


def restore_geometry(state: State) -> Geometry:
    """The geometry whose `state` this is."""
    arguments = {key: value for key, value in state.items() if key != "kind"}
    return _KINDS[state["kind"]][1].from_arguments(arguments)


def halton(count: int, dim: int, skip: int = 0) -> Floats:
    """Halton points in (0, 1)^dim."""
    from scipy.stats import qmc

    sequence = qmc.Halton(dim, scramble=False)
    sequence.num_generated = 1 + skip  # `fast_forward` would compute the points that it skips.
    return np.asarray(sequence.random(count))
