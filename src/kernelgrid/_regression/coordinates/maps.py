"""The families of coordinates that are tried. Each ends as one or more `Network`s.

All take the points x of `Axes.with_indicators`, which fill about [-1, 1].
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.covariances.features import Network

Parameters = dict[str, Floats]

_UNITS = 32
_FEATURES = 3
"""A network has so many hidden units, and sums them to so many coordinates. With half the units,
one start in three misses a curved crest. More coordinates only fit the runs by heart."""
_SLOPE_SPREAD = 1.5
_OFFSET_SPREAD = 0.5
_MIXING_SPREAD = 0.05
"""The standard deviations of a network's first weights. It starts as nearly nothing."""
_PRECISIONS: dict[str, float] = {"slopes": 2.5, "offsets": 0.3, "mixing": 8, "gains": 1}
"""Those of the normal priors of a network. Weaker ones let it fit the runs by heart."""
_CELLS = 64
_STEEPNESS = 0.75
"""A stretched axis is a sum of so many steps tanh(steepness × cells × (x - centre)), which overlap
enough to be smooth."""
_TOTAL_VARIATION = 0.5
"""The prior's penalty on each change in the logarithm of a stretched axis's slope. A penalty on the
change itself, and not its square, allows a few jumps."""
_ROUNDED_CORNER = 0.1
"""Penalties on |v| use √(v² + this²), which has a gradient at zero."""


def _sign(values: Floats, corner: float) -> Floats:
    return np.asarray(values / np.sqrt(values**2 + corner**2))


class CoordinateMap(ABC):
    """Coordinates with parameters to learn. The kernel has a term for each block of them."""

    description: ClassVar[str]
    """What a model has found if it uses these, in words."""
    parameters: Parameters
    """The descent changes these in place."""
    least_noise: ClassVar[float] = 3e-5
    """The least noise ratio. At this one, single precision still factors the matrices. A larger one
    lets a few runs stay on the wrong side of a front."""
    blur: ClassVar[float] = 0.0
    """Early steps move each point at random by this over the root of the number of runs. A front
    must then keep its distance from the runs, and cannot wind between them."""

    def __init__(self, inputs: int) -> None:
        # The lengths grow with the inputs, so that runs stay correlated however many those are.
        self.parameters = {"log_scales": np.full(inputs, -np.log(inputs) / 2)}

    @abstractmethod
    def forward(self, x: Floats) -> list[Floats]:
        """The blocks of coordinates at some points. It keeps what `backward` needs."""

    @abstractmethod
    def backward(self, by_blocks: list[Floats]) -> Parameters:
        """The gradient by the parameters from that by the blocks, plus that of -log(prior)."""

    @abstractmethod
    def networks(self) -> list[Network]:
        """The map to each block."""

    def pace(self, name: str) -> Floats | float:
        """The length of a parameter's steps, relative to the others'."""
        return 2.0 if name.startswith("log_") else 1.0

    def _scaled(self, x: Floats) -> Floats:
        self._scaled_inputs: Floats = x * np.exp(self.parameters["log_scales"])
        return self._scaled_inputs

    def _by_scales(self, by_scaled: Floats) -> Parameters:
        return {"log_scales": (by_scaled * self._scaled_inputs).sum(axis=0)}

    def _scaling(self) -> Floats:
        return np.diag(np.exp(self.parameters["log_scales"]))


class FlatUnits(CoordinateMap):
    """The scaled inputs, and some sums of units tanh(g (w·x + b)), each with a gain g."""

    description = "oblique or curved ridges"
    _precisions: ClassVar[dict[str, float]] = _PRECISIONS
    _sparsity: ClassVar[float] = 1.2
    """The penalty on each |w|, which lets a unit ignore most inputs."""

    def __init__(self, inputs: int, generator: np.random.Generator) -> None:
        super().__init__(inputs)
        self.parameters |= {
            "slopes": generator.normal(0, _SLOPE_SPREAD / np.sqrt(inputs), (inputs, _UNITS)),
            "offsets": generator.normal(0, _OFFSET_SPREAD, _UNITS),
            "gains": np.zeros(_UNITS),
            "mixing": generator.normal(0, _MIXING_SPREAD, (_UNITS, _FEATURES)),
        }

    def _argument(self, x: Floats) -> Floats:
        return x @ self.parameters["slopes"] + self.parameters["offsets"]

    def _by_argument(self, by_argument: Floats) -> Parameters:
        return {"slopes": self._x.T @ by_argument, "offsets": by_argument.sum(axis=0)}

    def forward(self, x: Floats) -> list[Floats]:
        self._x = x
        self._arguments = self._argument(x) * np.exp(self.parameters["gains"])
        self._hidden = np.tanh(self._arguments)
        return [np.hstack([self._scaled(x), self._hidden @ self.parameters["mixing"]])]

    def backward(self, by_blocks: list[Floats]) -> Parameters:
        by_scaled, by_sums = np.split(by_blocks[0], [-_FEATURES], axis=1)
        by_arguments = by_sums @ self.parameters["mixing"].T * (1 - self._hidden**2)
        gradient = {
            **self._by_scales(by_scaled),
            **self._by_argument(by_arguments * np.exp(self.parameters["gains"])),
            "gains": (by_arguments * self._arguments).sum(axis=0),
            "mixing": self._hidden.T @ by_sums,
        }
        for name, precision in self._precisions.items():
            gradient[name] = gradient[name] + precision * self.parameters[name]
        for name in gradient.keys() & {"slopes", "curvatures"}:
            gradient[name] += self._sparsity * _sign(self.parameters[name], _ROUNDED_CORNER / 3)
        return gradient

    def networks(self) -> list[Network]:
        slopes = self.parameters["slopes"]
        curvatures = self.parameters.get("curvatures", np.zeros_like(slopes))
        offsets = self.parameters["offsets"] - curvatures.sum(axis=0) / 3
        gains = np.exp(self.parameters["gains"])
        linear = np.pad(self._scaling(), [(0, 0), (0, _FEATURES)])
        mixing = np.pad(self.parameters["mixing"], [(0, 0), (len(slopes), 0)])
        return [Network(linear, gains * slopes, gains * curvatures, gains * offsets, mixing)]


class CurvedUnits(FlatUnits):
    """As `FlatUnits`, with q·(x² - ⅓) in each argument. One unit can then bound a ball."""

    description = "curved fronts or peaks"
    blur = 0.3
    least_noise = 0.02
    _precisions: ClassVar[dict[str, float]] = _PRECISIONS | {
        "curvatures": 8,
        "mixing": 70,
        "gains": 0.1,
    }
    """A front wants few units, each of which may become very steep."""

    def __init__(self, inputs: int, generator: np.random.Generator) -> None:
        super().__init__(inputs, generator)
        self.parameters["curvatures"] = np.zeros((inputs, _UNITS))

    def pace(self, name: str) -> Floats | float:
        return 0.5 if name == "curvatures" else super().pace(name)

    def _argument(self, x: Floats) -> Floats:
        return super()._argument(x) + (x**2 - 1 / 3) @ self.parameters["curvatures"]

    def _by_argument(self, by_argument: Floats) -> Parameters:
        by_curvatures = (self._x**2 - 1 / 3).T @ by_argument
        return super()._by_argument(by_argument) | {"curvatures": by_curvatures}


class StretchedAxes(CoordinateMap):
    """Some inputs go through an increasing map each, which is steep where the response is."""

    description = "steps or narrow features along single inputs"

    def __init__(self, inputs: int, stretched: Ints) -> None:
        super().__init__(inputs)
        self._stretched = stretched
        self._centres = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
        self.parameters["log_scales"] += 0.5
        self.parameters["log_slopes"] = np.zeros((len(stretched), _CELLS))
        self._x: Floats | None = None

    def pace(self, name: str) -> Floats | float:
        return 3.0 if name == "log_slopes" else super().pace(name)

    def _heights(self) -> Floats:
        """Those of the steps. If all are 1 / cells, their sum is about x."""
        scales = self.parameters["log_scales"][self._stretched, None]
        return np.exp(self.parameters["log_slopes"] + scales) / _CELLS

    def forward(self, x: Floats) -> list[Floats]:
        if x is not self._x:
            self._x = x
            offsets = x.T[self._stretched, :, None] - self._centres
            self._steps = np.tanh(_STEEPNESS * _CELLS * offsets)
        z = self._scaled(x)
        z[:, self._stretched] = (self._steps @ self._heights()[:, :, None])[:, :, 0].T
        return [z]

    def backward(self, by_blocks: list[Floats]) -> Parameters:
        by_stretched = by_blocks[0].T[self._stretched, None, :]
        by_log_slopes = (by_stretched @ self._steps)[:, 0] * self._heights()
        changes = _sign(np.diff(self.parameters["log_slopes"]), _ROUNDED_CORNER)
        by_log_slopes -= _TOTAL_VARIATION * np.diff(changes, prepend=0, append=0)
        return {**self._by_scales(by_blocks[0]), "log_slopes": by_log_slopes}

    def networks(self) -> list[Network]:
        linear = self._scaling()
        linear[self._stretched] = 0.0
        units = np.eye(len(linear))[self._stretched].repeat(_CELLS, axis=0)
        gain = _STEEPNESS * _CELLS
        offsets = -gain * np.tile(self._centres, len(self._stretched))
        mixing = units * self._heights().reshape(-1, 1)
        return [Network(linear, gain * units.T, np.zeros_like(units.T), offsets, mixing)]


class RidgeSum(CoordinateMap):
    """A term for the scaled inputs, and one for each of some directions, with a short length."""

    description = "fine detail along single directions"

    def __init__(self, directions: Floats, rate: float) -> None:
        """The directions are unit columns. Their terms start with the length 1 / `rate`."""
        super().__init__(len(directions))
        self.parameters["directions"] = directions.copy()
        self.parameters["log_rates"] = np.full(directions.shape[1], np.log(rate))
        # A direction along one input stays there: the runs could only blur it.
        self._is_free = np.count_nonzero(directions, axis=0) > 1

    def pace(self, name: str) -> Floats | float:
        if name == "directions":  # A step must not move a run by more than the term's length.
            lengths = np.exp(-self.parameters["log_rates"]).clip(max=0.3)
            return np.where(self._is_free, lengths, 0.0)
        return super().pace(name)

    def _projections(self) -> Floats:
        return self.parameters["directions"] * np.exp(self.parameters["log_rates"])

    def forward(self, x: Floats) -> list[Floats]:
        self._x = x
        return [self._scaled(x), *(x @ self._projections()).T[:, :, None]]

    def backward(self, by_blocks: list[Floats]) -> Parameters:
        by_projections = self._x.T @ np.hstack(by_blocks[1:])
        return {
            **self._by_scales(by_blocks[0]),
            "directions": by_projections * np.exp(self.parameters["log_rates"]),
            "log_rates": (by_projections * self._projections()).sum(axis=0),
        }

    def networks(self) -> list[Network]:
        blocks = self._scaling(), *self._projections().T[:, :, None]
        return [Network.of_linear(linear) for linear in blocks]
