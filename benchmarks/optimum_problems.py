"""Problems for `minimize`. Each gives its objective, and then outputs that must be at most 0.

The least values are from the literature, or from differential evolution with a final descent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Log(NamedTuple):
    """A range on a logarithmic scale. A plain pair is a linear range, and a list is a choice."""

    low: float
    high: float


class Problem(NamedTuple):
    """A function that takes one array for each input. It gives NaN where a run fails."""

    function: Callable
    ranges: list
    runs: int
    least: float
    noise: float = 0.0
    """The standard deviation that is added to the objective. No optimizer is told of it."""

    @property
    def limits(self):
        """The number of constraints."""
        return self.exact([1.0 + np.arange(len(self.ranges))]).shape[1] - 1

    def exact(self, points):
        return np.atleast_2d(np.array(self.function(*np.transpose(points)))).T

    def noisy(self, points, rng):
        values = self.exact(points)
        values[:, 0] += self.noise * rng.standard_normal(len(values))
        return values

    def regret(self, point):
        """How far a design is above the least, relative to that. It is 1 if it is not feasible."""
        cost, *excesses = self.exact([point])[0]
        if np.isnan(cost) or max(excesses, default=0) > 0:
            return 1.0
        return max((cost - self.least) / (abs(self.least) or 1), 1e-5)


def branin(x, y):
    valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def wells(x, rates, centres):
    offsets = np.transpose(x)[:, None] - 1e-4 * np.array(centres)
    return -np.exp(-(np.array(rates) * offsets**2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def hartmann6(*x):
    rates = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return wells(x, rates, centres)


def rosenbrock(*x):
    x = np.array(x)
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)


def spring(wire, coil, turns):
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return (
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    )


def vessel(shell, head, radius, length):
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume


TUNING = {
    "Branin": Problem(branin, [(-5, 10), (0, 15)], 40, 0.39788736),
    "Hartmann, 6 inputs": Problem(hartmann6, [(0, 1)] * 6, 80, -3.32236801),
    "Rosenbrock, 4 inputs": Problem(rosenbrock, [(-2, 2)] * 4, 80, 0.0),
    "Tension spring": Problem(spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], 60, 0.012665233),
    "Pressure vessel": Problem(vessel, [(0.1, 3), (0.1, 3), (10, 100), (10, 200)], 60, 5885.3328),
}
"""The defaults were chosen on these."""


def camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def hartmann3(*x):
    rates = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return wells(x, rates, centres)


def levy(*x):
    w = 1 + (np.array(x) - 1) / 4
    inner = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum(axis=0)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + inner + last


def styblinski_tang(*x):
    x = np.array(x)
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=0) / 2


def gramacy(x, y):
    wave = 1.5 - x - 2 * y - 0.5 * np.sin(2 * np.pi * (x**2 - 2 * y))
    return x + y, wave, x**2 + y**2 - 1.5


def welded_beam(weld, length, height, width):
    primary = 6000 / (np.sqrt(2) * weld * length)
    arm = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    secondary = 6000 * (14 + length / 2) * arm / inertia
    shear = np.sqrt(primary**2 + primary * secondary * length / arm + secondary**2)
    buckling = 4.013 * 30e6 * height * width**3 / (6 * 196) * (1 - height / 28 * np.sqrt(30 / 48))
    return (
        1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        shear - 13600,
        504000 / (width * height**2) - 30000,
        weld - width,
        6000 - buckling,
    )


def shelf(material, ribs, thickness, depth):
    """The price of a ribbed plate of one of three materials, with a limit on its sag."""
    index = material.astype(int)
    price = np.array([7.8, 6.2, 9.5])[index]
    modulus = np.array([210, 70, 115])[index]
    stiffness = modulus * (30 * thickness**3 + ribs * thickness * depth**3)
    cost = price * thickness * (30 + ribs * depth) + 12 * ribs
    return cost, 4e4 / stiffness - 1, depth / thickness - 12


def stalling(x, y, z):
    """A solver that fails beyond a slanted plane, close to the optimum."""
    cost = 1 + (x - 0.6) ** 2 + 2 * (y - x**2) ** 2 + np.sin(2 * (z - 0.5)) ** 2
    return np.where(x + y + z > 1.6, np.nan, cost)


def training(rate, decay, momentum):
    """A loss over two logarithmic inputs, as in the tuning of a network."""
    step = np.log10(rate / (1 - momentum)) + 2
    return 0.2 + 0.3 * np.log1p(step**2) + 0.05 * (np.log10(decay) + 4) ** 2 + (momentum - 0.8) ** 2


KEPT_ASIDE = {
    "Six-hump camel": Problem(camel, [(-3, 3), (-2, 2)], 40, -1.03162845),
    "Hartmann, 3 inputs": Problem(hartmann3, [(0, 1)] * 3, 40, -3.86277979),
    "Levy, 4 inputs": Problem(levy, [(-10, 10)] * 4, 60, 0.0),
    "Styblinski-Tang, 3 inputs": Problem(styblinski_tang, [(-5, 5)] * 3, 60, -117.498497),
    "Gramacy, 2 constraints": Problem(gramacy, [(0, 1)] * 2, 40, 0.59978805),
    "Welded beam, 4 constraints": Problem(
        welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 60, 1.7248523
    ),
    "Shelf, 2 choices": Problem(
        shelf,
        [["steel", "aluminium", "titanium"], [1, 2, 3, 4, 5, 6], (0.2, 2), (1, 10)],
        40,
        176.441583,
    ),
    "Failing region": Problem(stalling, [(0, 1)] * 3, 40, 1.0),
    "Noise, logarithmic inputs": Problem(
        training, [Log(1e-5, 1), Log(1e-7, 0.1), (0, 0.95)], 50, 0.2, noise=0.02
    ),
    "Noise, Hartmann, 3 inputs": Problem(hartmann3, [(0, 1)] * 3, 50, -3.86277979, noise=0.1),
}
"""These were written before the defaults were chosen, and run after."""
