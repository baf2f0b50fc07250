"""The questions with a fidelity, against the same questions at the finest alone at equal cost.

    python benchmarks/fidelity_questions.py [--seeds 2] [--budgets 10 20] [--aside] [NAME ...]

A budget is a number of finest runs. `--aside` takes the problems that had no part in choosing the
defaults. The error of `minimize` is its regret over the size of the least value. That of
`calibrate` is the largest Wasserstein distance of a marginal from the exact posterior, in its
standard deviations. That of `probability` is |log(estimate / truth)|. Errors are geometric means
over the seeds. "Held" counts the 95% intervals that hold the truth, or the exact posterior's mean.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import kernelgrid as kg

SMALLEST_ERROR = 1e-5


class Problem(NamedTuple):
    method: str
    f: object
    """It takes the points, and the level of each from 0."""
    inputs: list
    costs: list
    asked: dict

    def finest(self, x):
        return self.f(x, np.full(len(x), len(self.costs) - 1))


def forrester(x, level):
    """The cheap model has its minimum in the other valley."""
    fine = (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4)
    return np.where(level == 1, fine, fine / 2 + 10 * (x[:, 0] - 0.5) - 5)


def branin(x, level):
    """The cheap model is useless."""
    a, b = x.T
    fine = (b - 5.1 * a**2 / 4 / np.pi**2 + 5 * a / np.pi - 6) ** 2 + 9.602 * np.cos(a) + 10
    return np.where(level == 1, fine, 50 * np.sin(a + 0.7 * b) + 3 * a)


def beam(x, level):
    """The volume and the sag of a tapered cantilever, by the midpoint rule on 2, 4 or 8 cells."""
    sags = []
    for (root, middle, tip), cells in zip(x, 2 * 2 ** level.astype(int), strict=True):
        s = (np.arange(cells) + 0.5) / cells
        sags.append(np.mean((1 - s) ** 2 / np.interp(s, [0, 0.5, 1], [root, middle, tip]) ** 3))
    return np.column_stack([x @ [0.25, 0.5, 0.25], sags])


def hartmann(x, level):
    """In three inputs. The cheap model weighs its four wells differently."""
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    wells = np.exp(-(rates * (x[:, None] - np.array(centres) / 1e4) ** 2).sum(axis=2))
    depths = np.array([1, 1.2, 3, 3.2]) + np.outer(1 - level, [0.2, -0.2, 0.5, -0.5])
    return -(wells * depths).sum(axis=1)


def stepped(rate, start, level, end, readings):
    """The first state at some even times by the midpoint method, with 4^level steps between."""
    states = np.array(start, dtype=float)
    steps = 4 ** level.astype(int)
    step = end / readings / steps
    history = []
    for _ in range(readings):
        for k in range(steps.max()):
            moved = states + step * rate(states + step / 2 * rate(states))
            states = np.where(k < steps, moved, states)
        history.append(states[0])
    return np.column_stack(history)


def spring(x, level):
    """A damped spring that hardens."""
    stiffness, damping, hardening = x.T

    def rate(y):
        return np.array([y[1], -stiffness * y[0] - damping * y[1] - hardening * y[0] ** 3])

    return stepped(rate, [np.ones(len(x)), np.zeros(len(x))], level, 6.0, 12)


def decay(x, level):
    """The cheap model is useless."""
    t = np.arange(1, 7) / 2
    fine = x[:, :1] * np.exp(-x[:, 1:] * t)
    return np.where(level[:, None] == 1, fine, np.sin(5 * x[:, :1] + 7 * x[:, 1:] * t))


def prey(x, level):
    """Its numbers beside a predator."""
    growth, death, start = x.T

    def rate(y):
        return np.array([y[0] * (growth - y[1]), y[1] * (y[0] - death)])

    return stepped(rate, [start, np.full(len(x), 0.5)], level, 6.0, 10)


def wavy(x, level):
    """The limit state of Bichon and others, with a cheap model that is shifted and tilted."""
    a, b = x.T
    fine = (a**2 + 4) * (b - 1) / 20 - np.sin(2.5 * a) - 2
    return np.where(level == 1, fine, 0.8 * fine + 0.1 * a - 0.05 * b + 0.3)


def plane(x, level):
    """The cheap model is useless."""
    fine = x[:, 0] + x[:, 1] + 0.1 * x[:, 0] ** 2 + 0.3 * np.sin(x[:, 1])
    return np.where(level == 1, fine, 3 * np.sin(2 * x[:, 0] - x[:, 1]))


def sag(x, level):
    return beam(x, level)[:, 1]


def around(*means, spread):
    return [stats.lognorm(spread, scale=mean) for mean in means]


SPRING = [(0.5, 2), (0.1, 0.6), (0, 1)]
BICHON = [stats.norm(1.5), stats.norm(2.5)]
PROBLEMS = {
    "forrester": Problem("minimize", forrester, [(0, 1)], [1, 10], {}),
    "beam": Problem("minimize", beam, [(0.3, 2)] * 3, [1, 8, 64], {"constraints": {1: (0, 0.3)}}),
    "branin, useless": Problem("minimize", branin, [(-5, 10), (0, 15)], [1, 10], {}),
    "spring": Problem("calibrate", spring, SPRING, [1, 4, 16, 64], {"sigma": 0.01}),
    "decay, useless": Problem("calibrate", decay, [(1, 3), (0.1, 1)], [1, 10], {"sigma": 0.02}),
    "wavy": Problem("probability", wavy, BICHON, [1, 20], {"above": 0}),
    "plane, useless": Problem("probability", plane, [stats.norm()] * 2, [1, 10], {"above": 5}),
}
ASIDE = {
    "hartmann": Problem("minimize", hartmann, [(0, 1)] * 3, [1, 20], {}),
    "prey": Problem("calibrate", prey, [(0.6, 1.4)] * 3, [1, 4, 16], {"sigma": 0.02}),
    "sag": Problem(
        "probability", sag, around(1.4, 1, 0.5, spread=0.15), [1, 8, 64], {"above": 0.6}
    ),
}


def sobol(dim, power):
    return stats.qmc.Sobol(dim, seed=0).random_base2(power)


def judge_of_optimum(problem):
    limits = problem.asked.get("constraints", {})

    def outputs(x):
        return problem.finest(x[None]).ravel()

    constraints = [
        optimize.NonlinearConstraint(lambda x, k=k: outputs(x)[k], *pair)
        for k, pair in limits.items()
    ]
    starts = stats.qmc.scale(sobol(len(problem.inputs), 4), *np.transpose(problem.inputs))
    ends = [
        optimize.minimize(
            lambda x: outputs(x)[0], x, bounds=problem.inputs, constraints=constraints, tol=1e-10
        )
        for x in starts
    ]
    least = min(end.fun for end in ends if end.success)

    def judge(result):
        regret = (outputs(result.x)[0] - least) / abs(least)
        return regret if result.is_feasible else 1.0, None

    return problem.asked, judge


def judge_of_posterior(problem):
    """The exact posterior is a weighted sample of a box that narrows around it."""
    low, high = bounds = np.transpose(problem.inputs)
    sigma = problem.asked["sigma"]
    exact = problem.finest((low + 0.4 * (high - low))[None])[0]
    observed = exact + sigma * np.random.default_rng(0).standard_normal(len(exact))
    for _ in range(3):
        x = low + sobol(len(low), 13) * (high - low)
        misfits = (((problem.finest(x) - observed) / sigma) ** 2).sum(axis=1) / 2
        near = x[misfits < max(misfits.min() + 15, np.sort(misfits)[50])]
        low, high = np.clip([near.min(axis=0), near.max(axis=0)], *bounds)
    weights = special.softmax(-misfits)
    means = weights @ x
    spreads = np.sqrt(weights @ (x - means) ** 2)

    def judge(result):
        pairs = zip(result.samples.T, x.T, strict=True)
        distances = [stats.wasserstein_distance(a, b, v_weights=weights) for a, b in pairs]
        low, high = result.interval(0.95)
        return max(distances / spreads), bool(((low < means) & (means < high)).all())

    return {"observed": observed, "sigma": sigma}, judge


def judge_of_probability(problem):
    """The truth is by importance sampling, with scores that are 1.7 times as wide."""
    wide = special.ndtri(sobol(len(problem.inputs), 16))
    scores = 1.7 * wide
    weights = np.exp((wide**2 - scores**2).sum(axis=1) / 2) * 1.7 ** len(problem.inputs)
    pairs = zip(problem.inputs, scores.clip(-6, 6).T, strict=True)
    values = problem.finest(np.column_stack([law.ppf(special.ndtr(z)) for law, z in pairs]))
    asked = problem.asked
    fails = (values > asked.get("above", np.inf)) | (values < asked.get("below", -np.inf))
    truth = np.mean(weights * fails)

    def judge(result):
        low, high = result.interval
        return abs(np.log(result.value / truth)), low <= truth <= high

    return asked, judge


JUDGES = {
    "minimize": judge_of_optimum,
    "calibrate": judge_of_posterior,
    "probability": judge_of_probability,
}


def summary(verdicts):
    errors, held = zip(*verdicts, strict=True)
    mean = stats.gmean(np.maximum(errors, SMALLEST_ERROR))
    return f"{mean:8.2g} " + ("    " if held[0] is None else f"{sum(held):2}/{len(held)}")


def compare(name, problem, budgets, seeds):
    asked, judge = JUDGES[problem.method](problem)
    ask = getattr(kg, problem.method)
    directions = [*problem.inputs, kg.Fidelity(range(len(problem.costs)), costs=problem.costs)]

    def f(x):
        return problem.f(x[:, :-1], x[:, -1])

    for budget in budgets:
        cost = budget * problem.costs[-1]
        alone = [
            judge(ask(problem.finest, problem.inputs, max_points=budget, seed=seed, **asked))
            for seed in range(seeds)
        ]
        began = time.process_time()
        mixed = [ask(f, directions, max_cost=cost, seed=seed, **asked) for seed in range(seeds)]
        seconds = (time.process_time() - began) / seeds
        runs = np.bincount(mixed[0].runs.points[:, -1].astype(int))
        print(
            f"{problem.method:12}{name:16}{budget:6} {summary(alone)} "
            f"{summary(map(judge, mixed))} {seconds:7.1f}  {runs}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--budgets", type=int, nargs="+", default=[10, 20])
    parser.add_argument("--aside", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    print(f"{'':28}budget    alone held    mixed held seconds  runs of the first seed")
    for name, problem in (ASIDE if options.aside else PROBLEMS).items():
        if not options.names or name.split(",")[0] in options.names:
            compare(name, problem, options.budgets, options.seeds)


if __name__ == "__main__":
    main()
