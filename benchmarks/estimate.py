"""How the error estimate compares with the true error, mostly on the problems of UQTestFuns."""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import problems
import uqtestfuns
from common import Table
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap

BUDGETS = (100, 300, 1000, 5000)
AWKWARD_BUDGETS = BUDGETS[:3]
"""With more runs, the error beside a pole lies in a sliver that the test set does not reach."""
TOLERANCES = (1e-2, 1e-3, 1e-4)
ROUNDING = 1e-11
"""A case in which both the error and the estimate are below this is exact, and is left out."""
TOLERANCE_BUDGET = 2000
DOUBTS = ("hardly better", "noise of about", "form a region")
"""Words of the warnings that tell a user not to trust a model. That some runs failed does not."""

# A name may be followed by its number of inputs.
TUNING = """Ackley:3 Alemazkoor2D BratleyA:5 BratleyD:8 CantileverBeam2D Cheng2D CurrinSine
DampedOscillator Dette8D DetteCurved Forrester1D FourBranch Franke1 Franke3 Franke5 Friedman6D
GenzContinuous:4 GenzDiscontinuous:3 GenzOscillatory:8 GenzGaussian:7 GramacySine LimNonPoly
McLainS1 McLainS3 McLainS5 Piston20D RobotArm RSDampedOscillator SobolG:6 Webster2D Welch20D"""
HELD_OUT = """Ackley:2 Alemazkoor20D Borehole BratleyB:6 BratleyC:4 DampedCosine DetteExp Franke2
Franke4 Franke6 Friedman10D GenzContinuous:7 GenzCornerPeak:5 GenzDiscontinuous:5 GenzGaussian:3
GenzOscillatory:15 GenzProductPeak:6 HigdonSine HolsclawSine LinkletterSine McLainS2 McLainS4
MorrisM:10 Oakley1D OTLCircuit20D RSCircularBar RSCircularPipeCrack SobolGStar:5 SobolLevitan:7
Sulfur UndampedOscillator"""

SINGULAR = {
    "root at an end": (lambda x: np.sqrt(x[:, 0]), 1),
    "tenth root at an end": (lambda x: (1 - x[:, 0]) ** 0.1, 1),
    "root along a face": (lambda x: np.sqrt(1 - x[:, 1]) * np.exp(x[:, 0] * x[:, 2]), 3),
    "logarithm along an edge": (lambda x: np.log(x[:, 0] + 1e-4) * (1 + x[:, 1]), 2),
    "cone in a corner": (lambda x: np.hypot(*x.T), 2),
    "root in a corner": (lambda x: x.sum(axis=1) ** 0.25, 3),
    "pole near a corner": (lambda x: 1 / (0.01 + x.sum(axis=1)), 2),
    "layer": (lambda x: (1 - np.exp(-x[:, 0] / 0.01)) * np.cos(x[:, 1:].sum(axis=1)), 3),
}


def failing(f, where):
    return lambda x: np.where(where(x), np.nan, f(x))


def by_chance(share):
    """Which runs fail: always the same ones, but with no pattern."""
    return lambda x: np.sin(x @ np.sqrt(1 + problems.j(x)) * 1e4) * 1e4 % 1 < share


FAILING = {
    "logarithm on a face": (lambda x: (1 + x[:, 0]) * np.log(1 - x[:, 1]) + x[:, 2], 3),
    "logarithm at an end": (lambda x: np.log(x[:, 0]), 1),
    "pole on a face": (lambda x: x[:, 0] ** -0.2 * np.cos(x[:, 1]), 2),
    "logarithm in a corner": (lambda x: np.log(x.sum(axis=1)), 2),
    "logarithm on an edge": (lambda x: np.log(x[:, 0] + x[:, 1]) * np.exp(x[:, 2]), 3),
    "entropy": (lambda x: (x * np.log(x)).sum(axis=1), 2),
    "0/0 on a face": (lambda x: np.sin(5 * x[:, 0]) / x[:, 0] / (1 + x[:, 1] * x[:, 2]), 3),
    "piston, by chance": (failing(problems.piston, by_chance(0.03)), 7),
}
POSITIVE = {  # These are built with transform="log".
    "peak on a floor": (lambda x: problems.peak(x) + 1e-4, 4),
    "Arrhenius": (lambda x: np.exp(-4 / (0.1 + x[:, 0] + x[:, 1] * x[:, 2])), 3),
    "near a zero": (lambda x: 1e-4 + ((x - 0.3) ** 2).sum(axis=1), 2),
    "power of a sum": (lambda x: (0.01 + x.sum(axis=1)) ** 4, 3),
    "borehole": problems.STANDARD["borehole"],
    "corner peak": problems.UNSEEN["peaked: in a corner"],
}
NOISY = {  # The last number is the noise over the standard deviation.
    "wave": (lambda x: np.sin(6 * x[:, 0]), 1, 1e-2),
    "Franke": (problems.franke, 2, 3e-2),
    "product": (lambda x: np.sin(4 * x[:, 0]) * np.exp(x[:, 1]), 2, 1e-3),
    "Ishigami": (problems.ishigami, 3, 1e-1),
    "circuit": (problems.circuit, 6, 1e-2),
    "borehole": (problems.borehole, 8, 1e-3),
    "wing weight": (problems.wing_weight, 10, 3e-2),
}

HELD_OUT_FAILING = {
    "normal quantile": (lambda x: stats.norm.ppf(x[:, 0]) * (1 + x[:, 1] ** 2), 2),
    "Weibull quantile": (lambda x: (-np.log(x[:, 0])) ** (0.5 + x[:, 1] / 2) + x[:, 2], 3),
    "pole in a corner": (lambda x: np.hypot(1 - x[:, 0], x[:, 1]) ** -0.4, 2),
    "logarithmic mean": (lambda x: (x[:, 0] - 2 - x[:, 1]) / np.log(x[:, 0] / (2 + x[:, 1])), 2),
    "0/0 on an edge": (lambda x: x[:, 0] * x[:, 1] / (x[:, 0] + x[:, 1]) + np.sin(x[:, 2]), 3),
    "beam, by chance": (failing(problems.beam, by_chance(0.02)), 5),
}
HELD_OUT_POSITIVE = {
    "impedance": (problems.impedance, 4),
    "Branin": (problems.branin, 2),
    "softplus": (lambda x: np.log1p(np.exp(8 * (x.sum(axis=1) - 1.8))), 3),
    "two plumes": (lambda x: sum(np.exp(-20 * ((x - c) ** 2).sum(axis=1)) for c in (0.3, 0.7)), 3),
}
HELD_OUT_NOISY = {
    "Branin": (problems.branin, 2, 1e-2),
    "Friedman": (problems.friedman, 5, 5e-2),
    "piston": (problems.piston, 7, 2e-2),
    "exponential": (lambda x: np.exp(x.sum(axis=1)), 3, 1e-4),
}


class Problem(NamedTuple):
    """A function, the distribution of each input, and how it is run and modelled."""

    f: Callable
    inputs: tuple
    transform: str | None = None
    noise: float = 0.0


class Outcome(NamedTuple):
    """A model, its RMS error over the standard deviation, and whether it came with a doubt."""

    model: kg.Surrogate
    error: float
    is_warned: bool


def distribution(marginal):
    a, b = marginal.parameters
    return {
        "uniform": lambda: stats.uniform(a, b - a),
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=np.exp(a)),
    }[marginal.distribution]()


def from_uqtestfuns(names):
    cases = {}
    for entry in names.split():
        name, *dim = entry.split(":")
        f = getattr(uqtestfuns, name)(*map(int, dim))
        cases[entry] = Problem(f, tuple(map(distribution, f.prob_input.marginals)))
    return cases


def on_cubes(cases, prefix="", transform=None):
    return {
        prefix + name: Problem(f, (stats.uniform(0, 1),) * dim, transform, *noise)
        for name, (f, dim, *noise) in cases.items()
    }


@functools.lru_cache(maxsize=1)
def test_set(f, inputs):
    rng, count = np.random.default_rng(0), 100_000 if len(inputs) <= 3 else 10_000
    x = np.column_stack([marginal.rvs(count, rng) for marginal in inputs])
    return x, f(x)


def measure(problem, **goal):
    """The outcome for a goal. The error is that from the function without its noise."""
    directions = [
        marginal.support() if marginal.dist.name == "uniform" else marginal
        for marginal in problem.inputs
    ]
    x, truth = test_set(problem.f, problem.inputs)
    rng, spread = np.random.default_rng(1), np.nanstd(truth)

    def run(points):
        with np.errstate(all="ignore"):
            return problem.f(points) + rng.normal(0, problem.noise * spread, len(points))

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = kg.interpolate(run, directions, transform=problem.transform, progress=False, **goal)
    is_warned = any(doubt in str(warning.message) for warning in said for doubt in DOUBTS)
    is_warned |= bool(np.isnan(model.error_estimate))
    return Outcome(model, np.sqrt(np.nanmean((model(x) - truth) ** 2)) / spread, is_warned)


def noise_matters(problem, error, budget):
    """Whether the noise has more than doubled the error, so that a warning should name it."""
    return error > 2 * measure(problem._replace(noise=0.0), max_points=budget).error


def by_budget(title, cases, budgets=BUDGETS):
    table = Table(f"{title}: estimate over error; ! marks a warning", "Problem", "d", *budgets)
    ratios, warned, alarms = [], [], {False: [], True: []}
    for name, problem in cases.items():
        cells = []
        for budget in budgets:
            model, error, is_warned = measure(problem, max_points=budget)
            if not problem.noise or noise_matters(problem, error, budget):
                alarms[problem.noise > 0].append(unwrap(model).metadata.suspected_noise is not None)
            if error < ROUNDING and model.error_estimate < ROUNDING:
                cells.append("exact")
            else:
                ratios.append(model.error_estimate / error)
                warned.append(is_warned)
                cells.append(f"{ratios[-1]:.2g}{'!' if is_warned else ''}")
        table.row(name, len(problem.inputs), *cells)
    ratios = np.array(ratios)
    is_low = ~(ratios >= 1 / 3)  # An unknown estimate counts as a miss.
    print(
        f"\n{len(cases)} problems, {len(ratios)} cases: "
        f"{np.mean((ratios >= 0.5) & (ratios <= 3)):.0%} within 0.5 to 3, "
        f"{np.mean(is_low):.1%} below a third, {np.mean(is_low & ~np.array(warned)):.1%} of all "
        f"with no warning; the median is {np.nanmedian(ratios):.2f}"
    )
    for has_noise, kind in (False, "without noise"), (True, "whose error is mostly noise"):
        print(f"Called noisy: {sum(alarms[has_noise])} of {len(alarms[has_noise])} models {kind}")


def by_tolerance(title, cases):
    table = Table(f"{title}: error over tol, where tol is declared met", "Problem", *TOLERANCES)
    for name, problem in cases.items():
        cells = []
        for tol in TOLERANCES:
            model, error, _ = measure(problem, tol=tol, max_points=TOLERANCE_BUDGET)
            cells.append(f"{error / tol:.2g}" if model.error_estimate <= tol else "not met")
        table.row(name, *cells)


def tuning_problems():
    ours = {**problems.STANDARD, **problems.UNSEEN, **SINGULAR}
    return {**from_uqtestfuns(TUNING), **on_cubes(ours)}


def awkward_problems(failing, positive, noisy):
    return on_cubes(failing) | on_cubes(positive, "log: ", "log") | on_cubes(noisy, "noisy: ")


if __name__ == "__main__":
    parts = {
        "tuning": lambda: by_budget("Problems that set the constants", tuning_problems()),
        "awkward": lambda: by_budget(
            "Failures, logarithms and noise",
            awkward_problems(FAILING, POSITIVE, NOISY),
            AWKWARD_BUDGETS,
        ),
        "tolerance": lambda: by_tolerance("Singular problems", on_cubes(SINGULAR | FAILING)),
        "held-out": lambda: by_budget("Held-out problems", from_uqtestfuns(HELD_OUT)),
        "held-out-awkward": lambda: by_budget(
            "Held-out failures, logarithms and noise",
            awkward_problems(HELD_OUT_FAILING, HELD_OUT_POSITIVE, HELD_OUT_NOISY),
            AWKWARD_BUDGETS,
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        parts[part]()
