"""How the error changes when one of the constants that matter most takes another value.

Each value is tried in a process of its own, since levels are cached. A constant can be listed only
if its module reads it at each use: not in a default argument, and not in a compiled loop.
"""

import argparse
import importlib
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import local
import numpy as np
import problems
import tables
from accuracy import in_disk, relative_error
from common import Table
from scipy.stats import gmean

import kernelgrid as kg

QUERIES = 20_000


def uniform(count, dim, seed=0):
    return np.random.default_rng(seed).random((count, dim))


def budgets(quick):
    return (500,) if quick else (1000, 5000)


def grid_errors(f, directions, x, quick):
    for budget in budgets(quick):
        model = kg.interpolate(f, directions, max_points=budget, progress=False)
        yield relative_error(model(x), f(x))


def standard_problems(quick):
    for f, dim in problems.STANDARD.values():
        yield from grid_errors(f, [(0, 1)] * dim, uniform(QUERIES, dim), quick)


def local_features(quick):
    for f, dim in local.TUNING.values():
        for budget in budgets(quick):
            yield local.our_error(f, uniform(10 * QUERIES, dim), budget)[1]


def low_dimensional_problems():
    return [(f, dim) for f, dim in problems.AWKWARD.values() if dim <= 3]


def disks(quick):
    """The first two inputs fill the disk that is inscribed in the unit square."""
    for f, dim in low_dimensional_problems():
        x = in_disk(uniform(QUERIES, dim))
        x[:, :2] = (x[:, :2] + 1) / 2
        yield from grid_errors(f, [kg.Ball([0.5, 0.5], 0.5), *[(0, 1)] * (dim - 2)], x, quick)


def matern_clouds(quick):
    for f, dim in low_dimensional_problems():
        x = 0.1 + 0.8 * uniform(QUERIES, dim)
        for count in budgets(quick):
            sites = uniform(count, dim, seed=1)
            model = kg.from_table([kg.Direction(kg.Cloud(sites), kernel=kg.Matern(2.5))], f(sites))
            yield relative_error(model(x), f(x))


def whole_tables(_quick):
    for f, *axes in tables.TUNING.values():
        shares = uniform(QUERIES, len(axes))
        x = shares * [np.ptp(axis) for axis in axes] + [axis[0] for axis in axes]
        model = kg.from_table(axes, f(*np.meshgrid(*axes, indexing="ij")))
        yield relative_error(model(x), f(*x.T))


def missing_cells(quick):
    """A tenth of the entries is missing, and the error is that of their filled values."""
    for f, dim in low_dimensional_problems():
        for count in budgets(quick):
            axes = [np.linspace(0, 1, round(count ** (1 / dim)))] * dim
            x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
            is_missing = uniform(len(x), 1)[:, 0] < 0.1
            values = np.where(is_missing, np.nan, f(x)).reshape([len(axis) for axis in axes])
            yield relative_error(kg.from_table(axes, values)(x[is_missing]), f(x[is_missing]))


def regression_problems():
    return [*problems.STANDARD.values(), *problems.AWKWARD.values()]


def existing_runs(quick):
    """Runs at random points, with and without noise."""
    for f, dim in regression_problems():
        x, queries = uniform(60 if quick else 200, dim, seed=1), uniform(2000, dim)
        for noise in (0, 0.02 * f(x).std()):
            y = f(x) + np.random.default_rng(0).normal(0, noise, len(x))
            yield relative_error(kg.from_samples([(0, 1)] * dim, x, y)(queries), f(queries))


def chosen_runs(quick):
    for f, dim in regression_problems():
        model = kg.approximate(f, [(0, 1)] * dim, max_points=50 if quick else 150)
        yield relative_error(model(queries := uniform(2000, dim)), f(queries))


class Constant(NamedTuple):
    """A constant of the library, the values to try in its place, and the problems that judge it."""

    module: str
    name: str
    values: tuple
    problems: Callable
    """Yields an error for each case of a set of tuning problems. Its argument is `--quick`."""


CONSTANTS = [
    Constant(
        "_sparse.levels.direction", "_DEFAULT_KERNEL", (kg.Wendland(1), kg.Wendland(2)), disks
    ),
    Constant("_sparse.levels.recipe", "_AUTO_DEGREE_ON_LINE", (4, 6), standard_problems),
    Constant("_sparse.adapt.ranking", "COST_POWER", (0.5, 1.0), standard_problems),
    Constant("_sparse.adapt.planner", "EXPLORED", (0.03, 0.3), standard_problems),
    Constant("_sparse.adapt.local", "_DEGREE", (3, 7), local_features),
    Constant("_sparse.levels.tailored.line", "_RINGING_THRESHOLD", (3.0, 300.0), whole_tables),
    Constant("_tables.missing_cells", "_NEIGHBORS", (4, 16), missing_cells),
    Constant("_kernels.families", "_MATERN_BREADTH", (0.1, 0.4), matern_clouds),
    Constant("_inputs.domains.domain", "_RIM_DENSITY", (1, 16), disks),
    Constant("_regression.likelihood", "_NOISE_PULL", (0.0, 0.1), existing_runs),
    Constant("_regression.learning", "_SEARCH_STEPS", (20, 200), existing_runs),
    Constant("_designs.greedy", "_FIRST_SHARE", (0.05, 0.6), chosen_runs),
    Constant("_designs.greedy", "_GROWTH", (0.1, 0.6), chosen_runs),
]


def module_of(constant):
    return importlib.import_module(f"kernelgrid.{constant.module}")


def errors_with(constant, value, quick):
    """The errors on the constant's problems if it has this value. It changes the library."""
    setattr(module_of(constant), constant.name, value)
    warnings.simplefilter("ignore")
    return np.array(list(constant.problems(quick))) + tables.ROUNDING


def errors_in_new_process(constant, value, quick):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(errors_with, constant, value, quick).result()


def compare(constants, quick):
    columns = "Constant", "Problems", "Default", "Value", "Geometric mean", "Best", "Worst"
    table = Table("The error over that with the default; below 1 is better", *columns)
    default_errors = {}
    for constant in constants:
        label = f"`{constant.module}.{constant.name}`"
        default = getattr(module_of(constant), constant.name)
        if constant.problems not in default_errors:
            default_errors[constant.problems] = errors_in_new_process(constant, default, quick)
        has_effect = False
        for value in constant.values:
            errors = errors_in_new_process(constant, value, quick)
            ratios = errors / default_errors[constant.problems]
            has_effect |= (ratios != 1).any()
            figures = (f"{ratio:.2f}" for ratio in (gmean(ratios), ratios.min(), ratios.max()))
            table.row(label, constant.problems.__name__.replace("_", " "), default, value, *figures)
        if not has_effect:
            raise SystemExit(f"No value of {label} changed any error. Do its problems use it?")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use one small budget")
    parser.add_argument("--only", nargs="+", choices=[constant.name for constant in CONSTANTS])
    arguments = parser.parse_args()
    chosen = [item for item in CONSTANTS if not arguments.only or item.name in arguments.only]
    compare(chosen, arguments.quick)
