"""Test functions on the unit cube. The first three are uniform on their usual ranges."""

import numpy as np


def ranges(x, *bounds):
    lower, upper = np.array(bounds).T
    return (lower + x * (upper - lower)).T


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = ranges(
        x, (0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110), (63.1, 116), (700, 820),
        (1120, 1680), (9855, 12_045),
    )  # fmt: skip
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def wing_weight(x):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = ranges(
        x, (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6),
        (1700, 2500), (0.025, 0.08),
    )  # fmt: skip
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thickness / cos) ** -0.3
    loads = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


def piston(x):
    mass, area, volume, spring, pressure, ambient, gas = ranges(
        x, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000), (290, 296),
        (340, 360),
    )  # fmt: skip
    force = pressure * area + 19.62 * mass - spring * volume / area
    energy = pressure * volume * ambient / gas
    filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * energy / filled**2))


def j(x):
    return np.arange(1, x.shape[1] + 1)


def cosine(x):
    return np.cos(np.pi + x @ (9 * j(x) / 55))


def peak(x):
    return np.exp(-(9 * (x - 0.3 - 0.08 * j(x)) ** 2 / j(x)).sum(axis=1))


def kinks(x):
    return (1 + 2 * np.abs(x - 0.2 - 0.09 * j(x)) ** 1.5 / j(x)).prod(axis=1)


def plume(x):
    """On the unit disk times [0, 1]^4."""
    u, v, a, b, c, e = x.T
    w = 0.15 + 0.2 * c
    return np.exp(-((u - 0.6 * (a - 0.5)) ** 2 + (v - 0.6 * (b - 0.5)) ** 2) / (2 * w) - e) / w


STANDARD = {
    "borehole": (borehole, 8),
    "wing weight": (wing_weight, 10),
    "piston": (piston, 7),
    "cosine": (cosine, 10),
    "peak": (peak, 5),
    "kinks": (kinks, 6),
}


def circuit(x):
    b1, b2, f, c1, c2, gain = ranges(
        x, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    )
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def ishigami(x):
    a, b, c = (np.pi * (2 * x - 1)).T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


UNSEEN = {  # The default sites and kernels were not chosen with these in view.
    "smooth: OTL circuit": (circuit, 6),
    "smooth: Ishigami": (ishigami, 3),
    "peaked: product of Lorentzians": (
        lambda x: 1 / (1 + (4 * (x - 0.62) / j(x)) ** 2).prod(axis=1),
        5,
    ),
    "peaked: in a corner": (lambda x: (1 + x @ (0.9 / j(x))) ** -7.0, 6),
    "compact support": (lambda x: np.maximum(1 - ((x - 0.57) ** 2).sum(axis=1) / 0.3, 0) ** 3, 4),
    "nearly singular": (lambda x: (0.02 + (x**2) @ (1 / j(x))) ** -0.5, 4),
}


def _rotated(x, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(x.shape[1],) * 2))[0]
    return (x - 0.45) @ turn


def franke(x):
    u, v = 9 * x.T
    return (
        0.75 * np.exp(-((u - 2) ** 2 + (v - 2) ** 2) / 4)
        + 0.75 * np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
        + 0.5 * np.exp(-((u - 7) ** 2 + (v - 3) ** 2) / 4)
        - 0.2 * np.exp(-((u - 4) ** 2) - (v - 7) ** 2)
    )


AWKWARD = {  # These do not suit a product of kernels. They tune the regression too.
    "ridge": (lambda x: np.tanh(4 * (x @ (1 / j(x)) - 1.1)), 5),
    "rotated peak": (lambda x: 1 / (1 + (_rotated(x, 0) ** 2) @ (30 / j(x) ** 2)), 4),
    "cone": (lambda x: np.linalg.norm(x - 0.4, axis=1), 3),
    "front in the plane": (lambda x: np.tanh(15 * (x[:, 1] - 0.3 - 0.5 * x[:, 0] ** 2)), 2),
    "Franke": (franke, 2),
    "idle inputs": (lambda x: np.sin(4 * x[:, 0] * x[:, 1]) + np.sqrt(x[:, 2] + 0.1), 12),
    "near a singularity": UNSEEN["nearly singular"],
    "oblique kink": (lambda x: np.abs(x[:, 0] - x[:, 1] + 0.3 * x[:, 2]) + x[:, 3] ** 2, 4),
}


def robot_arm(x):
    angles = np.cumsum(np.pi * x[:, :3], axis=1)
    return np.abs((x[:, 3:] * np.exp(1j * angles)).sum(axis=1))


def friedman(x):
    a, b, c, d, e = x.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def branin(x):
    a, b = ranges(x, (-5, 10), (0, 15))
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 9.6 * np.cos(a) + 10


def impedance(x):
    resistance, frequency, inductance, capacity = ranges(
        x, (0, 100), (40 * np.pi, 560 * np.pi), (0, 1), (1, 11)
    )
    return np.hypot(resistance, frequency * inductance - 1 / (frequency * capacity))


def beam(x):
    load, modulus, width, height, length = ranges(x, (1, 3), (2, 4), (1, 2), (1, 3), (5, 9))
    return load * length**3 / (modulus * width * height**3)


HELD_OUT = {  # No setting of the regression or of its design was chosen with these in view.
    **{name: case for name, case in UNSEEN.items() if name != "nearly singular"},
    "robot arm": (robot_arm, 6),
    "Friedman, with idle inputs": (friedman, 10),
    "Branin": (branin, 2),
    "impedance": (impedance, 4),
    "beam": (beam, 5),
    "sine ridge": (lambda x: np.sin(x @ (3 / np.sqrt(j(x)))), 6),
    "logistic ridge, with idle inputs": (
        lambda x: 1 / (1 + np.exp(5 * (x[:, :3].sum(1) - 1.4))),
        8,
    ),
    "rotated Gaussian": (lambda x: np.exp(-(_rotated(x, 1) ** 2) @ (14 / j(x))), 5),
    "rotated peak in the plane": (lambda x: 1 / (1 + (_rotated(x, 2) ** 2) @ [300, 20]), 2),
    "Sobol's g": (lambda x: ((np.abs(4 * x - 2) + j(x) - 1) / j(x)).prod(axis=1), 6),
    "maximum": (lambda x: np.maximum(x[:, 0] * x[:, 1], x[:, 2] ** 2), 3),
}
