"""Runs of mixed fidelity against the best single fidelity, and against SMT's MFK.

    python benchmarks/fidelity.py solvers [--aside] [--grid] [--budgets 20 50] [NAME ...]
    python benchmarks/fidelity.py pairs [--aside] [--peer]

`--aside` takes the problems that had no part in choosing the defaults. `solvers` needs scikit-fem
and CalculiX, and `pairs` needs mf2. Run `pairs --peer` first, which needs SMT and no kernelgrid.
`--grid` takes `interpolate` in place of `approximate`, on both sides.
What does not depend on the joint fit is kept in output/fidelity.json.
"""

import argparse
import json
import time
import warnings

import numpy as np
from common import OUTPUT, Table
from scipy.stats import gmean, qmc

KEPT = OUTPUT / "fidelity.json"
MOST_SINGLE_RUNS = 400
"""A single fidelity that could pay for more runs is granted a perfect model of itself."""
COARSE_PER_INPUT, FINE_PER_INPUT = 15, 4
SEEDS = 3


def kept(key, compute):
    stored = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    if key not in stored:
        stored[key] = np.asarray(compute()).tolist()
        OUTPUT.mkdir(exist_ok=True)
        KEPT.write_text(json.dumps(stored))
    return np.array(stored[key])


def relative_error(predicted, true):
    return float(np.sqrt(np.mean((predicted - true) ** 2)) / true.std())


def test_points(problem):
    uniform = np.random.default_rng(0).random((len(problem.directions), problem.tests))
    columns = []
    for direction, u in zip(problem.directions, uniform, strict=True):
        if isinstance(direction, tuple):
            columns.append(direction[0] + (direction[1] - direction[0]) * u)
        else:  # The others are logarithmic.
            columns.append(direction.low * (direction.high / direction.low) ** u)
    return np.column_stack(columns)


def best_single(build, name, problem, budget, x, true):
    """The least error of a builder at one fidelity, and that fidelity."""

    def error(value, runs):
        model = build(
            lambda points: problem.solver(points, value), problem.directions, max_points=runs
        )
        return relative_error(model(x), true)

    costs = problem.fidelity.costs
    found = []
    for value, cost in list(zip(problem.fidelity.values, costs, strict=True))[::-1]:
        runs = int(budget * costs[-1] / cost)
        own = kept(f"{name} at {value}", lambda value=value: problem.solver(x, value))
        least = relative_error(own, true)
        if runs <= MOST_SINGLE_RUNS and least < min(found, default=[np.inf])[0]:
            key = f"{name} {runs} at {value}" + (
                " on a grid" if build.__name__ == "interpolate" else ""
            )
            least = float(kept(key, lambda v=value, n=runs: error(v, n)))
        found.append((least, value))
    return *min(found), found[0][0]


def solvers(options):
    from fidelity_problems import ASIDE, PROBLEMS

    import kernelgrid as kg

    build = kg.interpolate if options.grid else kg.approximate
    problems = ASIDE if options.aside else PROBLEMS
    table = Table(
        "The error at a cost of so many finest runs",
        *["problem", "budget", "runs", "error", "estimate", "finest alone", "best alone", "ratio"],
        "seconds",
    )
    ratios = []
    for name in options.names or problems:
        problem = problems[name]
        x = test_points(problem)
        finest = problem.fidelity.values[-1]
        true = kept(f"{name} at {finest}", lambda p=problem, x=x, v=finest: p.solver(x, v))
        for budget in options.budgets:
            least, value, of_finest = best_single(build, name, problem, budget, x, true)
            start = time.process_time()
            made = []
            model = build(
                lambda points, p=problem, made=made: made.extend(points[:, -1]) or p(points),
                [*problem.directions, problem.fidelity],
                max_cost=budget * problem.fidelity.costs[-1],
            )
            error = relative_error(model(x), true)
            ratios.append(error / least)
            table.row(
                name,
                budget,
                ", ".join(str(made.count(value)) for value in problem.fidelity.values),
                *(f"{number:.1e}" for number in (error, model.error_estimate, of_finest)),
                f"{least:.1e} at {value}",
                f"{ratios[-1]:.2g}",
                f"{time.process_time() - start:.0f}",
            )
    print(f"\ngeometric mean {gmean(ratios):.2g}, largest {max(ratios):.2g}")


def peer_fit(coarse, fine, at_coarse, at_fine, x):
    from smt.applications.mfk import MFK

    model = MFK(theta0=[1.0] * x.shape[1], print_global=False)
    model.set_training_values(coarse, at_coarse, name=0)
    model.set_training_values(fine, at_fine)
    model.train()
    return model.predict_values(x)[:, 0]


def own_fit(coarse, fine, at_coarse, at_fine, x):
    import kernelgrid as kg

    levels = np.repeat([0, 1], [len(coarse), len(fine)])
    model = kg.from_samples(
        [*[(0, 1)] * x.shape[1], kg.Fidelity(["low", "high"])],
        np.column_stack([np.vstack([coarse, fine]), levels]),
        np.concatenate([at_coarse, at_fine]),
    )
    return model(x), model.error_estimate


def pair_errors(pair, is_nested, seed, is_peer):
    """The peer's error on some runs, and unless it `is_peer`, ours and our estimate."""
    dim = pair.ndim
    fine = qmc.LatinHypercube(dim, seed=seed).random(FINE_PER_INPUT * dim)
    coarse = qmc.LatinHypercube(dim, seed=100 + seed).random(COARSE_PER_INPUT * dim)
    if is_nested:  # Each fine run takes the place of the nearest coarse one.
        for k, point in enumerate(fine):
            nearest = k + np.linalg.norm(coarse[k:] - point, axis=1).argmin()
            coarse[nearest] = coarse[k]
            coarse[k] = point
    x = np.random.default_rng(0).random((2000, dim))
    at_coarse, at_fine, true = (
        np.ravel(function(qmc.scale(unit, pair.l_bound, pair.u_bound)))
        for function, unit in ((pair.low, coarse), (pair.high, fine), (pair.high, x))
    )
    runs = coarse, fine, at_coarse, at_fine, x
    key = f"{pair.name} {is_nested} {seed}"
    peer = float(kept(key, lambda: relative_error(peer_fit(*runs), true)))
    if is_peer:
        return peer, np.nan, np.nan
    predicted, estimate = own_fit(*runs)
    return peer, relative_error(predicted, true), estimate


def pairs(options):
    import mf2

    table = Table(
        f"The error on the same runs, in the geometric mean of {SEEDS} designs",
        *["pair", "points", "MFK", "kernelgrid", "estimate", "ratio"],
    )
    ratios = []
    for pair in mf2.bi_fidelity_functions[int(options.aside) :: 2]:
        for is_nested in (True, False):
            errors = [pair_errors(pair, is_nested, seed, options.peer) for seed in range(SEEDS)]
            peer, own, estimate = gmean(errors)
            ratios.append(own / peer)
            numbers = (f"{number:.1e}" for number in (peer, own, estimate))
            table.row(pair.name, "nested" if is_nested else "apart", *numbers, f"{ratios[-1]:.2g}")
    print(f"\ngeometric mean {gmean(ratios):.2g}, largest {max(ratios):.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("comparison", choices=["solvers", "pairs"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 50])
    parser.add_argument("--aside", action="store_true")
    parser.add_argument("--grid", action="store_true")
    parser.add_argument("--peer", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    {"solvers": solvers, "pairs": pairs}[arguments.comparison](arguments)
