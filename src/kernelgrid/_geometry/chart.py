"""The map from a user's coordinates to unit coordinates, in which all numerics happen."""

from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Floats, State, finite_array


@dataclass(frozen=True, eq=False)
class Chart:
    """u = (x - centre) / radius in each coordinate, or the same for log x. It fills [-1, 1]."""

    centre: Floats
    radius: Floats
    log: bool = False

    @classmethod
    def of_box(cls, lower: Floats, upper: Floats, *, keep_shape: bool = False) -> "Chart":
        """The chart that stretches each side of a box to [-1, 1], or only the longest."""
        radius = upper / 2 - lower / 2
        longest = radius.max() or 1.0
        return cls(lower / 2 + upper / 2, np.where(keep_shape | (radius == 0), longest, radius))

    @property
    def unit_dim(self) -> int:
        return len(self.centre)

    def to_unit(self, points: Floats) -> Floats:
        return ((np.log(points) if self.log else points) - self.centre) / self.radius

    def from_unit(self, unit: Floats) -> Floats:
        points = self.centre + unit * self.radius
        return np.exp(points) if self.log else points

    def state(self) -> State:
        return {
            "centre": self.centre,
            "radius": self.radius,
            "map": "log" if self.log else "linear",
        }

    @staticmethod
    def restore(state: State) -> "Chart":
        centre, radius = (finite_array(state[key], key) for key in ("centre", "radius"))
        if centre.ndim != 1 or centre.shape != radius.shape or (radius <= 0).any():
            raise ValueError("a chart needs a centre and a positive radius for each coordinate")
        return Chart(centre, radius, {"log": True, "linear": False}[state["map"]])
