"""How the error estimate compares with the true error, mostly on the problems of UQTestFuns."""

import argparse
import functools
import warnings

import numpy as np
import problems
import uqtestfuns
from common import Table
from scipy import stats

import kernelgrid as kg
from kernelgrid._base.facade import unwrap

BUDGETS = (100, 300, 1000, 5000)
TOLERANCES = (1e-2, 1e-3, 1e-4)
ROUNDING = 1e-11
"""A case in which both the error and the estimate are below this is exact, and is left out."""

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


def distribution(marginal):
    a, b = marginal.parameters
    return {
        "uniform": lambda: stats.uniform(a, b - a),
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=np.exp(a)),
    }[marginal.distribution]()


def from_uqtestfuns(names):
    """For each name: the function, and the distribution of each input."""
    cases = {}
    for entry in names.split():
        name, *dim = entry.split(":")
        f = getattr(uqtestfuns, name)(*map(int, dim))
        cases[entry] = f, [distribution(marginal) for marginal in f.prob_input.marginals]
    return cases


def on_cubes(cases):
    return {name: (f, [stats.uniform(0, 1)] * dim) for name, (f, dim) in cases.items()}


@functools.lru_cache(maxsize=1)
def test_set(f, inputs):
    rng, count = np.random.default_rng(0), 100_000 if len(inputs) <= 3 else 10_000
    x = np.column_stack([marginal.rvs(count, rng) for marginal in inputs])
    return x, f(x)


def measure(f, inputs, **goal):
    """The model for a goal, and its RMS error over the standard deviation."""
    directions = [
        marginal.support() if marginal.dist.name == "uniform" else marginal for marginal in inputs
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = kg.interpolate(f, directions, progress=False, **goal)
        x, truth = test_set(f, tuple(inputs))
    return model, np.sqrt(np.nanmean((model(x) - truth) ** 2)) / np.nanstd(truth)


def by_budget(title, cases):
    table, ratios = Table(f"{title}: estimate over error", "Problem", "d", *BUDGETS), []
    alarms = 0
    for name, (f, inputs) in cases.items():
        cells = []
        for budget in BUDGETS:
            model, error = measure(f, inputs, max_points=budget)
            alarms += unwrap(model).metadata.suspected_noise is not None
            if max(error, model.error_estimate) < ROUNDING:
                cells.append("exact")
            else:
                ratios.append(model.error_estimate / error)
                cells.append(f"{ratios[-1]:.2g}")
        table.row(name, len(inputs), *cells)
    ratios = np.array(ratios)
    print(
        f"\n{len(cases)} problems, {len(ratios)} cases: "
        f"{np.mean((ratios >= 0.5) & (ratios <= 3)):.0%} within 0.5 to 3, "
        f"{np.mean(ratios < 1 / 3):.1%} below a third; the median is {np.median(ratios):.2f}"
    )
    print(f"False alarms of noise: {alarms} in {len(cases) * len(BUDGETS)} models")


def by_tolerance(title, cases):
    table = Table(f"{title}: error over tol, where tol is declared met", "Problem", *TOLERANCES)
    for name, (f, inputs) in cases.items():
        results = [(tol, *measure(f, inputs, tol=tol, max_points=20_000)) for tol in TOLERANCES]
        cells = (
            f"{e / tol:.2g}" if m.error_estimate <= tol else "not met" for tol, m, e in results
        )
        table.row(name, *cells)


def tuning_problems():
    ours = {**problems.STANDARD, **problems.UNSEEN, **SINGULAR}
    return {**from_uqtestfuns(TUNING), **on_cubes(ours)}


if __name__ == "__main__":
    parts = {
        "tuning": lambda: by_budget("Problems that set the constants", tuning_problems()),
        "tolerance": lambda: by_tolerance("Singular problems", on_cubes(SINGULAR)),
        "held-out": lambda: by_budget("Held-out problems", from_uqtestfuns(HELD_OUT)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        parts[part]()
