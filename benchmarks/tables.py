"""The error between a table's entries, beside SciPy's linear and cubic interpolation."""

import argparse
import warnings

import numpy as np
from common import Table
from scipy.interpolate import NdBSpline, RegularGridInterpolator, make_interp_spline
from scipy.special import erf, j0, xlogy
from scipy.stats import gmean

import kernelgrid as kg

ROUNDING = 1e-12
"""This is added to each error, so that two exact methods tie."""


def even(count, low=0, high=1):
    return np.linspace(low, high, count)


def around(axis, centre, width, count):
    return np.union1d(axis, even(count, centre - width, centre + width))


def random(count, seed):
    return np.union1d([0, 1], np.random.default_rng(seed).random(count - 2))


def from_zero(first, count):
    return np.append(0, np.geomspace(first, 1, count))


TUNING = {
    "narrow peak": (
        lambda x: np.exp(-(((x - 4.3) / 0.01) ** 2)),
        around(even(21, 0, 10), 4.3, 0.05, 41),
    ),
    "narrow front": (lambda x: np.tanh((x - 0.37) / 1e-3), around(even(15), 0.37, 5e-3, 21)),
    "step between close rows": (
        lambda x: np.clip((x - 3) * 1000, 0, 1),
        np.array([0, 1, 2, 3, 3.001, 4, 5, 6]),
    ),
    "step on even rows": (lambda x: np.sin(3 * x) + (x > 0.53), even(30)),
    "kink on a row": (lambda x: np.abs(x - 0.4) * np.exp(x), even(21)),
    "kink between rows": (lambda x: np.abs(x - 0.437), even(12)),
    "sine, 6 rows": (lambda x: np.sin(5 * x), even(6)),
    "sine, 40 rows": (lambda x: np.sin(20 * x), even(40)),
    "Runge, 11 rows": (lambda x: 1 / (1 + 25 * x**2), even(11, -1, 1)),
    "Runge, 25 rows": (lambda x: 1 / (1 + 25 * x**2), even(25, -1, 1)),
    "root, even": (np.sqrt, even(15)),
    "root, graded 1e6": (np.sqrt, from_zero(1e-6, 25)),
    "logarithm over decades": (np.log, np.geomspace(1e-3, 1e3, 19)),
    "layer, graded": (lambda x: np.exp(-x / 1e-3) + x**2, from_zero(1e-4, 20)),
    "random rows": (lambda x: np.exp(x) * np.cos(7 * x), random(25, 0)),
    "steep exponential": (lambda x: np.exp(12 * x), even(8)),
    "ratio": (lambda a, b: b / a, even(6, 1, 3), even(5, 1, 2)),
    "front times wave": (
        lambda a, b: np.tanh((a - 0.6) / 0.004) * np.cos(3 * b),
        around(even(11), 0.6, 0.015, 16),
        even(9),
    ),
    "oblique front": (lambda a, b: np.tanh(25 * (a - b)), even(20), even(20)),
    "oblique jump": (lambda a, b: 1.0 * (a + 0.6 * b > 0.83), even(15), even(12)),
    "smooth, 3 axes": (lambda a, b, c: np.cos(a + 2 * b) / (1 + c**2), even(7), even(9), even(6)),
    "root and jump, 3 axes": (
        lambda a, b, c: np.sqrt(a) * (1 + (b > 0.5)) + c**3,
        from_zero(1e-5, 14),
        np.union1d(even(7), [0.5 + 1e-6]),
        even(5),
    ),
    "smooth, 4 axes": (lambda a, b, c, d: np.exp(a * b - c * d), *[even(6)] * 4),
}
HELD_OUT = {
    "two peaks": (
        lambda x: 1 / (1 + ((x - 2) / 0.02) ** 2) + np.exp(-(((x - 7) / 0.1) ** 2)),
        around(around(even(12, 0, 10), 2, 0.2, 31), 7, 0.4, 15),
    ),
    "staircase": (
        lambda x: np.floor(x + 1e-7) + 0.1 * np.sin(x),
        np.union1d(even(25, 0, 4.8), np.add.outer([1, 2, 3, 4], [-2e-7, 0])),
    ),
    "distribution function": (lambda x: erf(8 * x), even(13, -1, 2)),
    "saturation": (lambda x: np.minimum(x**2, 0.3), even(17)),
    "resonance": (
        lambda x: 1 / np.hypot(1 - x**2, 0.02 * x),
        around(even(16, 0, 3), 1, 0.09, 28),
    ),
    "drag of a sphere": (lambda x: 24 / x + 6 / (1 + x**0.5) + 0.4, np.geomspace(0.1, 1e5, 13)),
    "chirp": (lambda x: np.sin(25 * x**2), even(35)),
    "5 rows": (lambda x: x * np.exp(-3 * x), np.array([0, 0.1, 0.3, 0.6, 1])),
    "random rows, kink": (lambda x: np.abs(np.sin(5 * x)), random(40, 1)),
    "stall": (
        lambda a, m: np.where(a < 0.7, a, 0.7 - 2 * (a - 0.7) * np.exp(2 * (0.7 - a))) / (1 - m**2),
        around(even(9), 0.7, 0.05, 11),
        even(6, 0, 0.7),
    ),
    "cone": (lambda a, b: np.hypot(a - 0.3, b - 0.55), even(14), random(16, 2)),
    "two layers": (
        lambda a, b: (1 - np.exp(-a / 1e-4)) * (1 - np.exp(-b / 0.02)),
        from_zero(1e-6, 30),
        even(14) ** 3,
    ),
    "gas, 3 axes": (
        lambda t, p, z: p / (t * (1 + 0.1 * z * p)),
        even(6, 200, 900),
        np.geomspace(0.01, 100, 9),
        even(4),
    ),
    "front, 4 axes": (
        lambda a, b, c, d: erf((a - 0.3) / 0.01) * (b + c * d**2),
        around(even(6), 0.3, 0.03, 12),
        even(4),
        even(4),
        even(5),
    ),
}


# Each family is a function on [0, 1], with a feature at c of about the width w.
FAMILIES = {
    "wave": lambda x, c, w: np.sin((x - c) / w),
    "pole": lambda x, c, w: 1 / (1 + ((x - c) / (2 * w)) ** 2),
    "bump": lambda x, c, w: np.exp(-(((x - c) / (2 * w)) ** 2)),
    "front": lambda x, c, w: np.tanh((x - c) / w),
    "growth": lambda x, c, w: np.exp(10 * c * x),
    "logarithm": lambda x, c, w: np.log(x + w),
    "kink": lambda x, c, w: np.abs(x - c) * np.exp(x),
    "plateau": lambda x, c, w: np.minimum(np.sin(1.5 * x), np.sin(1.5 * c)),
    "jump": lambda x, c, w: np.cos(3 * x) + (x > c),
    "power": lambda x, c, w: x ** (2 * c),
    "onset": lambda x, c, w: np.maximum(x - c, 0) ** 2 + 0.1 * np.sin(2 * x),
    "ringing": lambda x, c, w: np.exp(-3 * x) * np.cos(x / w + c),
    "arc tangent": lambda x, c, w: np.arctan((x - c) / w),
    "soliton": lambda x, c, w: 1 / np.cosh((x - c) / (1.5 * w)),
    "Bessel": lambda x, c, w: j0(x / w + c),
    "Arrhenius": lambda x, c, w: np.exp(-8 * c / (x + 0.4)),
    "Hill": lambda x, c, w: x**3 / (x**3 + (c / 2) ** 3),
    "soft corner": lambda x, c, w: np.logaddexp(0, (x - c) / w),
    "yield": lambda x, c, w: np.where(x < c, x, c + 0.3 * np.sin(2 * (x - c))),
    "latent heat": lambda x, c, w: x**2 + 0.3 * (x > c),
    "cusp": lambda x, c, w: np.abs(x - c) ** 1.5,
    "entropy": lambda x, c, w: xlogy(x, x) + c * x**2,
    "quarter circle": lambda x, c, w: np.sqrt(1 - x**2) + c * x,
    "beat": lambda x, c, w: np.sin(x / w) * np.cos(2 * x + c),
}
OTHER_FAMILIES = {
    "Gompertz": lambda x, c, w: np.exp(-np.exp((c - x) / (1.5 * w))),
    "diffraction": lambda x, c, w: np.sinc((x - c) / (3 * w)),
    "dispersion": lambda x, c, w: (x - c) / ((x - c) ** 2 + (2 * w) ** 2),
    "Planck": lambda x, c, w: (x + 0.02) ** 3 / np.expm1((x + 0.02) / (0.3 * c)),
    "Michaelis": lambda x, c, w: x / (x + 2 * w),
    "hyperbola": lambda x, c, w: np.hypot(x - c, w),
    "two regimes": lambda x, c, w: np.maximum(np.exp(-3 * x), np.exp(-3 * c) * (1 + x - c)),
    "shock": lambda x, c, w: np.where(x < c, 1 + np.sin(2 * x), 0.5 * np.exp(-x)),
    "weir": lambda x, c, w: np.maximum(x - c, 0) ** 2.5 + 0.05 * np.exp(x),
    "wall": lambda x, c, w: (1 - x) ** (0.3 + c) * np.cos(x),
    "drift": lambda x, c, w: x + 0.3 * np.sin(x * (1 + c * x) / (2 * w)),
    "potential": lambda x, c, w: (x + 0.9 + 0.1 * c) ** -12 - 2 * (x + 0.9 + 0.1 * c) ** -6,
}


def drawn(families, seed, count):
    """Tables of one or two axes with 6 to 50 rows, which are even, uneven, graded or refined."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        name = list(families)[k % len(families)]
        rows = int(np.exp(rng.uniform(np.log(6), np.log(50))))
        centre = rng.uniform(0.15, 0.85)
        width = np.exp(rng.uniform(np.log(0.7), np.log(5))) / rows
        shifts = np.pad(rng.uniform(-0.35, 0.35, rows - 2), 1) / rows
        axes = [
            even(rows),
            even(rows),
            even(rows) + shifts,
            even(rows) ** 1.7,
            around(even(rows), centre + shifts[1], 0.08, 2 + rows // 3),
        ]
        axis = axes[rng.integers(len(axes))]

        def f(a, b=0.0, family=families[name], c=centre, w=width):
            return family(a, c + 0.1 * b, w) * (1 + b**2)

        yield name, f, [axis] if rng.random() < 0.7 else [axis, even(rng.integers(5, 12))]


def queries(axes):
    shares = np.random.default_rng(0).random((len(axes), 200_000 // len(axes) ** 2))
    return np.column_stack([a[0] + s * np.ptp(a) for a, s in zip(axes, shares, strict=True)])


def judge_estimates(title, cases, digits=None):
    """How often the estimate is near the error. A table that is fitted to rounding counts as 1."""
    by_name = {}
    for name, f, axes in cases:
        values = f(*np.meshgrid(*axes, indexing="ij"))
        if digits is not None:
            values = values.std() * np.round(values / values.std(), digits)
        x = queries(axes)[:20_000]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = kg.from_table(axes, values)
        error = np.sqrt(np.mean((model(x) - f(*x.T)) ** 2)) / values.std()
        ratio = (model.error_estimate + ROUNDING) / (error + ROUNDING)
        by_name.setdefault(name, []).append(ratio)
    table = Table(title, "Family", "Tables", "Within 0.5 to 3", "Below a third", "Median")
    for name, found in {**by_name, "All": np.concatenate(list(by_name.values()))}.items():
        ratios = np.array(found)
        shares = np.mean((ratios >= 0.5) & (ratios <= 3)), np.mean(ratios < 1 / 3)
        table.row(name, len(ratios), *(f"{x:.1%}" for x in shares), f"{np.median(ratios):.2g}")


def cubic_spline(axes, values):
    knots = []
    for j, axis in enumerate(axes):
        spline = make_interp_spline(axis, values, axis=j)
        knots.append(spline.t)
        values = np.moveaxis(spline.c, 0, j)
    return NdBSpline(tuple(knots), values, 3)


def compare(title, cases):
    columns = (
        "Table",
        "Linear",
        "Cubic",
        "Ours",
        "Over the better",
        "Monotone",
        "Estimate over error",
    )
    table, ratios = Table(title, *columns), []
    for name, (f, *axes) in cases.items():
        values = f(*np.meshgrid(*axes, indexing="ij"))
        x = queries(axes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            models = [kg.from_table(axes, values, monotone=flag) for flag in (False, True)]
        peers = RegularGridInterpolator(axes, values), cubic_spline(axes, values)
        linear, cubic, ours, monotone = (
            np.sqrt(np.mean((model(x) - f(*x.T)) ** 2)) / values.std() + ROUNDING
            for model in (*peers, *models)
        )
        ratios.append(ours / min(linear, cubic))
        errors = (f"{error:.1e}" for error in (linear, cubic, ours))
        estimate = (models[0].error_estimate + ROUNDING) / ours
        table.row(name, *errors, f"{ratios[-1]:.2g}", f"{monotone:.1e}", f"{estimate:.2g}")
    print(
        f"\n{len(cases)} tables. The ratios have the geometric mean {gmean(ratios):.2f}, "
        f"the median {np.median(ratios):.2f} and the maximum {max(ratios):.2f}."
    )


if __name__ == "__main__":
    parts = {
        "tuning": lambda: compare("The tuning tables", TUNING),
        "held-out": lambda: compare("The held-out tables", HELD_OUT),
        "estimate": lambda: judge_estimates("The tuning families", drawn(FAMILIES, 0, 480)),
        "estimate-held-out": lambda: judge_estimates(
            "The held-out families", drawn(OTHER_FAMILIES, 3, 360)
        ),
        "estimate-rounded": lambda: judge_estimates(
            "Those, rounded coarsely", drawn(OTHER_FAMILIES, 4, 180), digits=2
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        parts[part]()
