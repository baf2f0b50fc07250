"""A regression of curves whose features move: f(x, s) = g(x, u) with u = (s − c(x)) / w(x).

The *shape* g is a regression joined to splines over u. The *motion* is a regression of the centre c
and of log w. Beyond its range, which no query inside the domain leaves, g keeps its last value.
"""

import itertools
import math
from functools import cache, partial

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State, whole_number
from kernelgrid._combined.joined import JoinedRegression, once_for_each_run
from kernelgrid._combined.sites import SiteErrors
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import Kernel
from kernelgrid._regression.approximant import Regression
from kernelgrid._surrogate.approximant import Approximant, Variances
from kernelgrid._surrogate.leibniz import (
    Partials,
    moved,
    of_exponential,
    of_product,
    of_product_with_slope,
)

_WIDEST = 50.0
"""The logarithm of a width is held within this, far outside the runs, to avoid overflow."""


class AlignedRegression(Approximant):
    """The curves' direction is at `position` in the `space`, and in that of the shape."""

    interpolates = False
    has_uncertainties = True

    def __init__(
        self,
        space: InputSpace,
        position: int,
        shape: JoinedRegression,
        motion: Regression,
        errors: SiteErrors,
    ) -> None:
        """`errors` has those between the curves' own sites, and their noise."""
        if not space.unit_dim == shape.space.unit_dim == motion.space.unit_dim + 1:
            raise ValueError("the shape and the motion of its curves do not match its directions")
        self.space = space
        self.outputs = shape.outputs
        self._position = position
        self._column = int(space.unit_columns[position])
        self.shape = shape
        self.motion = motion
        self._errors = errors
        chart = shape.space.inputs[position].chart
        self._centre = float(chart.centre[0])
        self._radius = float(chart.radius[0])

    @property
    def size(self) -> int:
        return self.shape.size

    @property
    def cost(self) -> float:
        return self.shape.cost + self.motion.cost

    def shape_sites(self, count: int) -> tuple[Floats, Floats]:
        """Ascending u that are as dense as the shape's own sites, and their unit points in it."""
        unit = np.quantile(self.shape.errors.sites, np.linspace(0, 1, count))
        return self._centre + self._radius * unit, unit[:, None]

    def _parameters(self, unit: Floats) -> Floats:
        return np.delete(unit, self._column, axis=1)

    def _motions(self, unit: Floats) -> Floats:
        return once_for_each_run(self.motion.serial_values, self._parameters(unit))

    def _aligned(self, unit: Floats, motions: Floats) -> Floats:
        """The unit points of the shape."""
        u = (unit[:, self._column] - motions[:, 0]) / np.exp(motions[:, 1].clip(-_WIDEST, _WIDEST))
        aligned = unit.copy()
        aligned[:, self._column] = ((u - self._centre) / self._radius).clip(-1, 1)
        return aligned

    def add_values(self, unit: Floats, out: Floats) -> None:
        self.shape.add_values(self._aligned(unit, self._motions(unit)), out)

    def _partials(self, unit: Floats) -> Partials:
        """Those of f, by the chain rule ∂_c g(x, u) = g_c + g_u ∂_c u and Leibniz's rule."""
        column = self._column
        x = self._parameters(unit)
        aligned = self._aligned(unit, self._motions(unit))
        is_inside = np.abs(aligned[:, column, None]) < 1
        none = (0,) * self.space.unit_dim

        def of(approximant: Approximant, orders: Orders, points: Floats) -> Floats:
            space = approximant.space
            out = np.zeros((len(points), approximant.outputs))
            by_input = tuple(orders[space.unit_slice(j)] for j in range(len(space)))
            approximant.add_derivative(by_input, points, out)
            return out

        @cache
        def motion(orders: Orders) -> Floats:
            if orders[column]:
                return np.zeros((len(unit), 2))
            return of(self.motion, orders[:column] + orders[column + 1 :], x)

        def distance(orders: Orders) -> Floats:
            """Of s − c."""
            of_site = unit[:, column, None] if orders == none else orders == moved(none, column, 1)
            return np.asarray(of_site - motion(orders)[:, :1])

        def log_width(orders: Orders) -> Floats:
            of_motion = motion(orders)[:, 1:]
            return of_motion.clip(-_WIDEST, _WIDEST) if orders == none else of_motion

        @cache
        def narrowness(orders: Orders) -> Floats:
            """Of 1 / w."""
            return of_exponential(orders, log_width, -1)

        @cache
        def place(orders: Orders) -> Floats:
            """Of the shape's unit coordinate."""
            return np.where(is_inside, of_product(orders, distance, narrowness) / self._radius, 0.0)

        @cache
        def composed(inner: Orders, orders: Orders) -> Floats:
            """Of the shape's own partial derivative of the `inner` orders, at (x, u)."""
            if orders == none:
                return of(self.shape, inner, aligned)
            c = int(np.flatnonzero(orders)[0])
            rest = moved(orders, c, -1)
            slope = partial(composed, moved(inner, column, 1))
            through_u = of_product_with_slope(rest, slope, place, c)
            return through_u if c == column else through_u + composed(moved(inner, c, 1), rest)

        return partial(composed, none)

    def gradients(self, unit: Floats) -> Floats:
        partials = self._partials(unit)
        axes = np.eye(self.space.unit_dim, dtype=int).tolist()
        return np.stack([partials(tuple(orders)) for orders in axes], axis=-1)

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        out += self._partials(unit)(tuple(itertools.chain(*orders)))

    def kernel(self, j: int) -> Kernel | None:
        """Every direction moves u, and so has the smoothness of the shape along that."""
        return self.shape.kernel(self._position)

    def uncertainties(self, unit: Floats) -> Floats:
        """That of the shape, and how far the value moves if the motion is off by its own."""
        motions = self._motions(unit)
        aligned = self._aligned(unit, motions)
        values = self.shape.values(aligned)
        spreads = np.hypot(self.shape.uncertainties(aligned), self._errors.at(self._sites(unit)))
        doubts = once_for_each_run(self.motion.uncertainties, self._parameters(unit))
        for step in (doubts * [1, 0], doubts * [0, 1]):
            for sign in (1, -1):
                others = self.shape.values(self._aligned(unit, motions + sign * step))
                spreads = np.hypot(spreads, (others - values) / math.sqrt(2))
        return np.asarray(spreads)

    def _sites(self, unit: Floats) -> Floats:
        return unit[:, self._column, None]

    def relative_noise(self, unit: Floats) -> Floats:
        return self._errors.relative_noise(self._sites(unit))

    @property
    def exact_moments(self) -> Bools:
        """None, as the model is no sum of products."""
        return np.zeros(self.outputs, dtype=np.bool_)

    def integrals(self, *, volume: bool) -> Floats:
        return np.zeros(self.outputs)

    def variances(self, *, pairs: bool) -> Variances:
        return Variances.zeros(len(self.space), self.outputs, pairs=pairs)

    def describe(self) -> str:
        domain = self.space.inputs[self._position].domain
        name = self.space.names[self._position]
        return f"{self.shape.columns.describe()}\nEach run is a curve over {name}, on {domain}"

    @property
    def format_version(self) -> int:
        return 3

    def state(self) -> State:
        parts = {
            "space": self.space,
            "shape": self.shape,
            "motion": self.motion,
            "errors": self._errors,
        }
        states = {key: part.state() for key, part in parts.items()}  # type: ignore[attr-defined]
        return {"aligned": {**states, "position": self._position}}

    @staticmethod
    def restore(state: State, outputs: int) -> "AlignedRegression":
        state = state["aligned"]
        return AlignedRegression(
            InputSpace.restore(state["space"]),
            whole_number(state["position"], "the curves' position"),
            JoinedRegression.restore(state["shape"], outputs),
            Regression.restore(state["motion"], 2),
            SiteErrors.restore(state["errors"], 1, outputs),
        )
