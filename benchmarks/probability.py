"""Failure probabilities against the truth, and against OpenTURNS' subset sampling.

    python benchmarks/probability.py [--seeds 10] [--aside] [--peer] [NAME ...]

`--aside` takes the problems that had no part in choosing the defaults. `--peer` runs OpenTURNS in
the place of kernelgrid, and needs only that and SciPy. A failure is a value below 0.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from common import Table
from scipy import optimize, special, stats


class Problem(NamedTuple):
    margin: object
    inputs: list
    runs: int

    def of_scores(self, scores):
        """The margin at standard normal numbers."""
        tails = special.ndtr(-np.abs(scores))
        columns = zip(self.inputs, scores.T, tails.T, strict=True)
        x = [np.where(z > 0, law.isf(tail), law.ppf(tail)) for law, z, tail in columns]
        return self.margin(np.column_stack(x))


def lognormal(mean, deviation):
    ratio = 1 + (deviation / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(ratio)), scale=mean / np.sqrt(ratio))


def gumbel(mean, deviation):
    scale = deviation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def uniform(low, high):
    return stats.uniform(low, high - low)


def normals(count):
    return [stats.norm()] * count


def four_branches(x):
    across = x[:, 0] - x[:, 1]
    along = (x[:, 0] + x[:, 1]) / np.sqrt(2)
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 6 / np.sqrt(2) - np.abs(across))


def oscillator(x):
    mass, first, second, yielding, force, duration = x.T
    frequency = np.sqrt((first + second) / mass)
    return 3 * yielding - np.abs(2 * force / (first + second) * np.sin(frequency * duration / 2))


def three_regions(x):
    a, b = x.T
    return np.minimum(4 - b + np.exp(-(a**2) / 10) + (a / 5) ** 4, 12.5 - a * b)


def shaft(x):
    strength, diameter, length, force, torque = x.T
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * length / 4, torque)


def two_planes(x):
    return np.minimum(
        4 - x[:, :3].sum(axis=1) / np.sqrt(3), 3 * (4.1 + x[:, 3:].sum(axis=1) / 3**0.5)
    )


def quotient(x):
    return 4 - x[:, :5].prod(axis=1) / x[:, 5:].prod(axis=1)


def roof_truss(x):
    load, span, steel, concrete, of_steel, of_concrete = x.T
    return 0.036 - load * span**2 / 2 * (
        3.81 / (concrete * of_concrete) + 1.13 / (steel * of_steel)
    )


def tube(x):
    wall, diameter, first_arm, second_arm, first, second, pull, torque, strength = x.T
    area = np.pi / 4 * (diameter**2 - (diameter - 2 * wall) ** 2)
    inertia = np.pi / 64 * (diameter**4 - (diameter - 2 * wall) ** 4)
    a, b = np.radians([5, 10])
    moment = first * first_arm * np.cos(a) + second * second_arm * np.cos(b)
    normal = (
        pull + first * np.sin(a) + second * np.sin(b)
    ) / area + moment * diameter / 2 / inertia
    return strength - np.sqrt(normal**2 + 3 * (torque * diameter / (4 * inertia)) ** 2)


def paraboloid(x):
    return 3.2 + 0.08 * (x[:, 1:] ** 2).sum(axis=1) - x[:, 0]


def waves(x):
    a, b = x.T
    return 2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20


N = stats.norm
PROBLEMS = {
    "four branches": Problem(four_branches, normals(2), 80),
    "three regions": Problem(three_regions, normals(2), 80),
    "shaft": Problem(
        shaft, [uniform(70, 80), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(250e3, 35e3)], 80
    ),
    "oscillator": Problem(
        oscillator, [N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(0.6, 0.1), N(1, 0.2)], 80
    ),
    "two planes": Problem(two_planes, normals(6), 120),
    "quotient": Problem(quotient, [stats.lognorm(0.093)] * 10, 120),
}
ASIDE = {
    "waves": Problem(waves, [N(1.5), N(2.5)], 80),
    "four corners": Problem(lambda x: 12.5 - np.abs(x[:, 0] * x[:, 1]), normals(2), 80),
    "roof truss": Problem(
        roof_truss,
        [
            *(gumbel(2e4, 1400), N(12, 0.12), lognormal(9.82e-4, 5.9e-5)),
            *(lognormal(0.04, 0.0048), N(1e11, 6e9), N(2e10, 1.2e9)),
        ],
        80,
    ),
    "tube": Problem(
        tube,
        [
            *(N(5, 0.1), N(42, 0.5), uniform(119.75, 120.25), uniform(59.75, 60.25)),
            *(N(3e3, 300), N(3e3, 300), gumbel(12e3, 1200), N(9e4, 9e3), N(220, 22)),
        ],
        120,
    ),
    "paraboloid": Problem(paraboloid, normals(10), 120),
}


def truth(problem, count=1 << 19):
    """By importance sampling of the function itself, around the design points of 16 searches."""
    rng = np.random.default_rng(0)
    dim = len(problem.inputs)
    scale = abs(problem.of_scores(np.zeros((1, dim)))[0])
    on_limit = {"type": "eq", "fun": lambda z: problem.of_scores(z[None].clip(-8, 8))[0] / scale}
    searches = [
        optimize.minimize(lambda z: (z @ z, 2 * z), start, jac=True, constraints=on_limit)
        for start in 2 * rng.standard_normal((16, dim))
    ]
    centres = np.unique([x.x.round(1) for x in searches if x.success and x.fun < 49], axis=0)
    # A wide normal about the origin takes in any region that the searches have missed.
    widths = np.repeat([1.0, 2.5], [len(centres), 1])
    shares = np.append(np.full(len(centres), 0.6 / len(centres)), 0.4)
    centres = np.vstack([centres, np.zeros(dim)])
    cube = stats.qmc.Sobol(dim + 1, rng=rng).random(count) + 2.0**-31
    parts = np.searchsorted(np.cumsum(shares)[:-1], cube[:, 0])
    scores = centres[parts] + widths[parts, None] * special.ndtri(cube[:, 1:])
    density = shares @ [N.pdf(scores, *x).prod(axis=1) for x in zip(centres, widths, strict=True)]
    fails = problem.of_scores(scores.clip(-8, 8)) < 0
    return float(np.mean(fails * N.pdf(scores).prod(axis=1) / density))


def ours(problem, seed):
    import kernelgrid as kg

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        result = kg.probability(
            problem.margin, problem.inputs, below=0, max_points=problem.runs, seed=seed
        )
    return result.value, *result.interval, problem.runs


def subset_sampling(problem, seed):
    """With OpenTURNS' default of 10,000 runs for each level."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    dim = len(problem.inputs)
    margin = ot.PythonFunction(
        dim, 1, func_sample=lambda z: problem.of_scores(np.array(z))[:, None]
    )
    output = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(dim)))
    sampling = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
    sampling.setMaximumOuterSampling(10)
    sampling.setBlockSize(1000)
    sampling.run()
    result = sampling.getResult()
    value = result.getProbabilityEstimate()
    half = 1.96 * result.getStandardDeviation()
    return value, value - half, value + half, margin.getEvaluationCallsNumber()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--aside", action="store_true")
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_args()
    method = subset_sampling if options.peer else ours
    table = Table(
        f"{options.seeds} seeds",
        *("Problem", "Inputs", "Truth", "Runs", "Median error", "Worst error"),
        *("Interval holds", "Median width", "CPU seconds"),
    )
    for name in options.names or (ASIDE if options.aside else PROBLEMS):
        problem = (PROBLEMS | ASIDE)[name]
        true = truth(problem)
        start = time.process_time()
        values, lows, highs, runs = np.transpose([method(problem, k) for k in range(options.seeds)])
        errors = np.abs(values / true - 1)
        table.row(
            *(name, len(problem.inputs), f"{true:.3e}", f"{np.median(runs):,.0f}"),
            *(f"{np.median(errors):.1%}", f"{errors.max():.1%}"),
            int(((lows <= true) & (true <= highs)).sum()),
            f"{np.median(highs - lows) / true:.0%}",
            f"{(time.process_time() - start) / options.seeds:.1f}",
        )


if __name__ == "__main__":
    main()
