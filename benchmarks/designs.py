"""The regression's error estimate and bands, on the kinds of design that people have."""

import argparse
import itertools
import warnings

import numpy as np
import problems
from common import Table
from scipy.stats import qmc

import kernelgrid as kg

MOST_RUNS = 260
ROUNDING = 1e-9
"""A case in which both the error and the estimate are below this is exact, and is left out."""


def sobol(dim, rng):
    return qmc.Sobol(dim, rng=rng).random(128)


def few_random(dim, rng):
    return rng.random((8 * dim, dim))


def factorial(levels):
    """All combinations of so many values; or of fewer, if those would be too many runs."""

    def design(dim, rng):
        count = min(levels, int(MOST_RUNS ** (1 / dim)))
        return np.array(list(itertools.product(np.linspace(0, 1, count), repeat=dim)))

    return design


def wandering_factorial(dim, rng):
    """The inputs are as measured, and miss their set values a little."""
    x = factorial(4)(dim, rng)
    return (x + rng.normal(0, 1e-3, x.shape)).clip(0, 1)


def sweeps(cases):
    """The first input takes 12 values for each of a few cases of the others."""

    def design(dim, rng):
        others = qmc.LatinHypercube(dim - 1, rng=rng).random(cases).repeat(12, axis=0)
        return np.column_stack([np.tile(np.linspace(0, 1, 12), cases), others])

    return design


def three_values(dim, rng):
    x = rng.random((100, dim))
    x[:, 0] = rng.integers(3, size=100) / 2
    return x


def one_at_a_time(dim, rng):
    steps = np.kron(np.eye(dim), np.linspace(-0.5, 0.5, 8)[:, None])
    return 0.5 + np.vstack([np.zeros(dim), steps])


def central_composite(dim, rng):
    return np.vstack(
        [factorial(2)(dim, rng), 0.5 + np.kron(np.eye(dim), [[-0.5], [0.5]]), [[0.5] * dim]]
    )


def clusters(dim, rng):
    """Small variations around a few designs, as a search leaves them."""
    return (rng.random((10, dim)).repeat(10, axis=0) + rng.normal(0, 0.02, (100, dim))).clip(0, 1)


def paths(dim, rng):
    """Records of a plant that drifts from one state to another."""
    ends, steps = rng.random((8, dim)), np.linspace(0, 7, 120)
    return np.column_stack([np.interp(steps, np.arange(8), column) for column in ends.T])


def a_part_of_the_range(dim, rng):
    x = rng.random((100, dim))
    x[:, 0] *= 0.6
    return x


def correlated(dim, rng):
    x = rng.random((100, dim))
    x[:, 1] = 0.8 * x[:, 0] + 0.2 * x[:, 1]
    return x


def replicates(dim, rng):
    return rng.random((6 * dim, dim)).repeat(4, axis=0)


DESIGNS = {
    "Sobol": sobol,
    "few random": few_random,
    "factorial, 3": factorial(3),
    "factorial, up to 6": factorial(6),
    "wandering factorial": wandering_factorial,
    "5 sweeps": sweeps(5),
    "14 sweeps": sweeps(14),
    "three values": three_values,
    "one at a time": one_at_a_time,
    "clusters": clusters,
    "part of the range": a_part_of_the_range,
}
DESIGNS_ASIDE = {
    "central composite": central_composite,
    "paths": paths,
    "correlated": correlated,
    "replicates": replicates,
}


def waves(x):
    a, b, c, d = x.T
    return np.sin(2 * a + b) * np.exp(c) + d * np.cos(3 * b)


TUNING = {
    "waves": (waves, 4),
    "product": (lambda x: np.exp(x[:, 0] * x[:, 1]) + np.sin(2 * x[:, 2]), 3),
    "quotient": (lambda x: np.log(1 + 5 * x[:, 0]) / (1 + x[:, 1]), 2),
    "peak": problems.STANDARD["peak"],
    **{
        name: problems.AWKWARD[name]
        for name in ("ridge", "cone", "Franke", "near a singularity", "oblique kink")
    },
}
HELD_OUT = {name: case for name, case in problems.HELD_OUT.items() if case[1] <= 5}


def cases(designs, functions):
    """Each design with each function, once exact and once with noise of 2% of its spread."""
    for k, (name, (f, dim)) in enumerate(functions.items()):
        queries = np.random.default_rng(0).random((2000, dim))
        truth = f(queries)
        for kind, design in designs.items():
            rng = np.random.default_rng(k)
            x = design(dim, rng)
            for noise in (0, 0.02):
                y = f(x) + rng.normal(0, noise * truth.std(), len(x))
                yield kind, name, noise, x, y, queries, truth


def judged(build, queries, truth):
    """The estimate over the error, the share inside the 95% bands, and whether there was a warning.

    The estimate and the error are both taken over the model's standard deviation or the true one.
    """
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = build()
    misses = np.abs(model(queries) - truth)
    error = np.sqrt(np.mean(misses**2)) / truth.std()
    inside = np.mean(misses < 1.96 * model.uncertainty(queries))
    is_exact = max(error, model.error_estimate) < ROUNDING
    return np.nan if is_exact else model.error_estimate / error, inside, bool(said)


def summary(results):
    ratios, inside, warned = np.array([row for row in results if not np.isnan(row[0])]).T
    return (
        len(ratios),
        f"{np.median(ratios):.2f}",
        f"{np.mean((ratios >= 0.5) & (ratios <= 3)):.0%}",
        f"{np.mean((ratios < 1 / 3) & (warned == 0)):.1%}",
        f"{np.median(inside):.0%}",
        f"{np.quantile(inside, 0.1):.0%}",
    )


COLUMNS = (
    "Cases",
    "Median",
    "Within 0.5 to 3",
    "Below a third, unwarned",
    "In the bands",
    "Worst tenth",
)


def from_samples(title, designs, functions):
    found = {kind: [] for kind in designs}
    for kind, _, _, x, y, queries, truth in cases(designs, functions):
        cube = [(0, 1)] * x.shape[1]
        found[kind].append(judged(lambda: kg.from_samples(cube, x, y), queries, truth))  # noqa: B023
    table = Table(f"{title}: estimate over error", "Design", *COLUMNS)
    for kind, results in found.items():
        table.row(kind, *summary(results))
    table.row("All", *summary(itertools.chain(*found.values())))


def approximate(title, functions):
    table, everything = Table(f"{title}: estimate over error", "Runs", *COLUMNS), []
    for budget, noise in ((30, 0), (100, 0), (100, 0.02)):
        results = []
        for f, dim in functions.values():
            rng = np.random.default_rng(0)
            queries = rng.random((2000, dim))
            truth = f(queries)

            def build():
                spread = noise * truth.std()  # noqa: B023
                noisy = lambda x: f(x) + rng.normal(0, spread, len(x))  # noqa: B023, E731
                return kg.approximate(noisy, [(0, 1)] * dim, max_points=budget)  # noqa: B023

            results.append(judged(build, queries, truth))
        table.row(f"{budget}{', noisy' if noise else ''}", *summary(results))
        everything += results
    table.row("All", *summary(everything))


if __name__ == "__main__":
    parts = {
        "tuning": lambda: from_samples("Problems that set the constants", DESIGNS, TUNING),
        "held-out": lambda: from_samples("Held-out problems", DESIGNS | DESIGNS_ASIDE, HELD_OUT),
        "approximate": lambda: approximate("approximate, held out", problems.HELD_OUT),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        parts[part]()
