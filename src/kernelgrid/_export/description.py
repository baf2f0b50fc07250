"""A model as plain data, in no language's terms. Every format is written from this alone.

To evaluate it, test each direction's coordinates and map them to unit ones. The form turns those
into real numbers, and the outputs say what these stand for.
"""

import math
from dataclasses import dataclass

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.chart import Map
from kernelgrid._inputs.domains.domain import Membership
from kernelgrid._kernels.flat import FlatBases
from kernelgrid._sparse.evaluate.tree import Tree
from kernelgrid._surrogate.warps import Formula


@dataclass(frozen=True, eq=False)
class Variable:
    """One coordinate or one output, as a user knows it."""

    name: str
    unit: str | None

    @property
    def label(self) -> str:
        return self.name if self.unit is None else f"{self.name} [{self.unit}]"


@dataclass(frozen=True, eq=False)
class InputDescription:
    """One direction. Its lists and arrays have an entry for each of its coordinates."""

    variables: list[Variable]
    ranges: list[str]
    """What each coordinate may be, in words."""
    names: tuple[str, ...]
    """For a choice among names, those that the numbers from 0 stand for; otherwise none."""
    is_bounded: bool
    """Whether any finite number can be outside."""
    example: Floats
    """A point inside, near the middle."""
    column: int
    unit_column: int
    """Where its coordinates start in a user's point, and in a unit point."""
    least: Floats
    most: Floats
    """The bounds with room for rounding. A point beyond them is outside."""
    lower: Floats
    upper: Floats
    """The exact bounds, to which a coordinate is moved."""
    membership: Membership | None
    """What a point within the bounds must also satisfy; None if data cannot express that."""
    map: Map
    centre: Floats
    radius: Floats
    """These three are those of its `Chart`."""


@dataclass(frozen=True, eq=False)
class OutputDescription:
    """What the real numbers of a form stand for."""

    variables: list[Variable]
    shape: tuple[int, ...]
    components: int
    """2 if the numbers are all real parts and then all imaginary parts, and otherwise 1."""
    width: int
    """How many numbers there are."""
    warps: list[Formula]
    """What has made them of the values: one for all outputs, or one for each."""
    is_warped: bool
    """Whether any output differs from its number by a warp or by bounds."""
    limits: Floats | None
    """The least and the largest value of each output (column), if rounding is held to those."""
    error_estimates: Floats
    """For each output, the RMS error over the standard deviation; NaN if it is unknown."""

    def error_in_words(self, output: int) -> str:
        error = self.error_estimates[output]
        size = f"{error:.1e} standard deviations" if math.isfinite(error) else "unknown"
        return f"estimated error {size}"


@dataclass(frozen=True, eq=False)
class SplineAxis:
    """The piecewise polynomials along one axis of a table."""

    column: int
    dim: int
    """Where its unit coordinates start, and their number: 1 on a line, and 2 on a circle."""
    terms: int
    """The number of functions that do not vanish on a piece."""
    stride: int
    """From one of its coefficients to the next."""
    starts: Floats
    """Where each piece begins."""
    first: Ints
    """The first function of each piece."""
    polynomials: Floats
    """By piece, function and power."""


@dataclass(frozen=True, eq=False)
class SplineForm:
    """A tensor product of splines."""

    axes: list[SplineAxis]
    coefficients: Floats
    """A row for each output."""


@dataclass(frozen=True, eq=False)
class GridPart:
    """Some blocks of a sparse grid, as a prefix tree over their basis functions."""

    tree: Tree
    values: FlatBases
    slopes: FlatBases
    """All bases differentiated by their first coordinate, then by their second, and so on. It is
    empty if the model has no gradient."""
    dense_rows: int
    """The number of basis functions that are computed at every point."""
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class GridForm:
    """The sum of the parts of a sparse grid."""

    parts: list[GridPart]


@dataclass(frozen=True, eq=False)
class ProcessDescription:
    """A sum over centres, for each of some columns.

    A centre's function is a product of one polynomial for each axis, plus `weight` times a
    Gaussian of the distance.
    """

    sizes: Ints
    """The number of basis functions of each axis; negative for an axis of names."""
    factors: Floats
    """For each centre (row), the coefficients of its polynomials, axis after axis."""
    centres: Floats
    """These are times the `rates`."""
    rates: Floats
    caps: Floats
    """The largest squared distance along each axis, in the units of the `centres`."""
    weight: float
    coefficients: Floats
    """By centre and column."""
    mixing: Floats
    """What each column (row) adds to each output."""


@dataclass(frozen=True, eq=False)
class FeatureDescription:
    """A sum over centres of 1 / (1 + |z - centre|²), for each of some columns.

    The learned coordinates are z = x L + tanh(x W + x² Q + b) A. The row x has the coordinate of
    each axis of numbers, and for an axis of names an indicator of each name.
    """

    linear: Floats
    """L"""
    slopes: Floats
    """W"""
    curvatures: Floats
    """Q"""
    offsets: Floats
    """b"""
    readout: Floats
    """A"""
    centres: Floats
    """A row for each, in the learned coordinates."""
    coefficients: Floats
    """By centre and column."""
    mixing: Floats
    """What each column (row) adds to each output."""


@dataclass(frozen=True, eq=False)
class RegressionForm:
    """The sum of the `means`, `processes` and `features`, on the axes (unit - centres) * scales."""

    processes: list[ProcessDescription]
    features: list[FeatureDescription]
    centres: Floats
    scales: Floats
    names: Ints
    """For an axis of names, their number; otherwise zero."""
    means: Floats
    polynomial_up_to: int
    """Beyond the data, basis functions of a higher degree go on as straight lines."""


Form = SplineForm | GridForm | RegressionForm
"""A function from unit coordinates to real numbers."""


@dataclass(frozen=True, eq=False)
class Description:
    """All that another program needs to evaluate a model and to present it."""

    inputs: list[InputDescription]
    dim: int
    unit_dim: int
    """The number of coordinates in a user's point, and in a unit point."""
    form: Form
    outputs: OutputDescription
    has_gradient: bool
