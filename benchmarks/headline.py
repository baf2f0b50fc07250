"""The figures of the front page: harder problems, beside the tools that users would else take.

Every error is kept in output/headline.jsonl. So a run goes on where one stopped, and several can
share the work by `--methods`. Delete that file to measure anew.
"""

import argparse
import json
import time
import warnings
from functools import cache, partial

import numpy as np
import peers
from accuracy import BUDGETS, tasmanian_errors
from common import OUTPUT, Table, import_tasmanian
from harder_problems import HARDER, harder
from optimum import by_kernelgrid, by_optuna
from optimum_problems import Problem
from scipy.optimize import differential_evolution
from scipy.stats import gmean

import kernelgrid as kg

RECORD = OUTPUT / "headline.jsonl"
EXACT = 1e-4
"""A smaller error counts as this one. Few users gain by more digits, and a ratio of two tiny errors
would rule any mean."""
LEAST_RATIO = 0.01
"""A smaller ratio counts as this one, for the same reason."""
CASES = {"100 exact": (100, False), "300 noisy": (300, True)}
ON_GRIDS = [name for name in HARDER if name != "Solar cell"]
"""Tasmanian 8.3 crashed on that one, after minutes."""
TEST_POINTS = 5000
OPTIMUM_RUNS = 50
OPTIMUM_SEEDS = range(3)
OPTIMA = {  # The sign is -1 where the largest value is sought. Each optimum lies inside.
    "Ackley's ripples": 1,
    "McLain's narrow hill": -1,
    "Genz's kinks": -1,
    "Genz's jump": -1,
    "Genz's product peak": -1,
    "Sobol's G*": 1,
}


@cache
def test_set(name):
    f, dim = harder(name)
    x = np.random.default_rng(0).random((TEST_POINTS, dim))
    return x, f(x)


def error_of(name, predict):
    x, truth = test_set(name)
    return {"error": peers.relative_error(np.ravel(predict(x)), truth)}


def with_estimate(name, model):
    return error_of(name, model) | {"estimate": model.error_estimate}


def rows(name, case):
    return peers.sobol_runs(*harder(name), *CASES[case])


def from_samples(name, case):
    return with_estimate(name, kg.from_samples([(0, 1)] * harder(name)[1], *rows(name, case)))


def approximate(name, case):
    (f, dim), (runs, noisy) = harder(name), CASES[case]
    simulator = peers.with_noise(f, dim, noisy)
    model = kg.approximate(simulator, [(0, 1)] * dim, max_points=runs, progress=False)
    return with_estimate(name, model)


def interpolate(name, runs):
    f, dim = harder(name)
    return with_estimate(name, kg.interpolate(f, [(0, 1)] * dim, max_points=runs, progress=False))


@cache
def all_tasmanian_errors(name):
    x, truth = test_set(name)
    f = harder(name)[0]
    return tasmanian_errors(import_tasmanian(), lambda p: truth if p is x else f(p), x)


@cache
def to_minimize(name):
    """The problem, scaled so that its least value is 0 and its median 1."""
    (f, dim), sign = harder(name), OPTIMA[name]
    searches = (
        differential_evolution(
            lambda x: sign * f(x.reshape(dim, -1).T),
            [(0, 1)] * dim,
            tol=1e-10,
            rng=seed,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        for seed in range(3)
    )
    least = min(search.fun for search in searches)
    gap = np.median(sign * test_set(name)[1]) - least
    return Problem(
        lambda *x: (sign * f(np.column_stack(x)) - least) / gap, [(0, 1)] * dim, OPTIMUM_RUNS, 0.0
    )


def regret(optimizer, name, seed):
    return {"error": to_minimize(name).regret(optimizer(to_minimize(name), seed))}


def by_peer(fit):
    return lambda name, case: error_of(name, fit(*rows(name, case), noisy=CASES[case][1]))


METHODS = {  # Each has its function of a problem and a case, its problems, and its cases.
    "from_samples": (from_samples, HARDER, CASES),
    "approximate": (approximate, HARDER, CASES),
    "scikit-learn": (
        by_peer(lambda x, y, noisy: peers.gaussian_process(x, y).predict),
        HARDER,
        CASES,
    ),
    "SMT": (by_peer(peers.kriging), HARDER, CASES),
    "trees": (by_peer(lambda x, y, noisy: peers.boosted_trees(x, y).predict), HARDER, CASES),
    "interpolate": (interpolate, ON_GRIDS, BUDGETS),
    "Tasmanian": (
        lambda name, runs: {"error": all_tasmanian_errors(name)[BUDGETS.index(runs)]},
        ON_GRIDS,
        BUDGETS,
    ),
    "minimize": (partial(regret, by_kernelgrid), OPTIMA, OPTIMUM_SEEDS),
    "Optuna": (partial(regret, by_optuna), OPTIMA, OPTIMUM_SEEDS),
}
REGRESSORS = ("scikit-learn", "SMT", "trees")


def recorded():
    lines = RECORD.read_text().splitlines() if RECORD.exists() else []
    return {(x["method"], x["problem"], x["case"]): x for x in map(json.loads, lines)}


def measure(method):
    function, names, cases = METHODS[method]
    for case in cases:
        for name in names:
            if (method, name, case) not in recorded():
                start = time.process_time()
                entry = {"method": method, "problem": name, "case": case} | function(name, case)
                with RECORD.open("a") as file:
                    print(json.dumps(entry | {"seconds": time.process_time() - start}), file=file)


def errors(method, case, key="error"):
    found = recorded()
    return np.array([found[method, name, case][key] for name in METHODS[method][1]])


def ratios(ours, theirs):
    """An error above 1 counts as 1: a model that is worse than a constant has simply failed."""
    return np.maximum(np.clip(ours, EXACT, 1) / np.clip(theirs, EXACT, 1), LEAST_RATIO)


def summary(values):
    """The median, the geometric mean, the worst, and the wins and losses by over a tenth."""
    figures = np.median(values), gmean(values), values.max()
    wins, losses = np.count_nonzero(values < 0.9), np.count_nonzero(values > 1.1)
    return *(f"{figure:.2g}" for figure in figures), wins, losses


def print_tables():
    columns = "Median", "Geometric mean", "Worst", "Wins", "Losses"
    table = Table("Our error over the peer's", "Ours", "Runs", "Peer", *columns)
    best = {case: np.min([errors(peer, case) for peer in REGRESSORS], axis=0) for case in CASES}
    for ours in ("from_samples", "approximate"):
        for case in CASES:
            for peer in REGRESSORS:
                table.row(
                    ours, case, peer, *summary(ratios(errors(ours, case), errors(peer, case)))
                )
            table.row(ours, case, "The best", *summary(ratios(errors(ours, case), best[case])))
    grids = {n: ratios(errors("interpolate", n), errors("Tasmanian", n)) for n in BUDGETS}
    for runs in BUDGETS:
        table.row("interpolate", f"{runs:,}", "Tasmanian", *summary(grids[runs]))

    pairs = [(ours, case) for ours in ("from_samples", "approximate") for case in CASES]
    cells = {pair: ratios(errors(*pair), best[pair[1]]) for pair in pairs}
    cells |= {("interpolate", runs): grids[runs] for runs in BUDGETS}
    titles = [f"{ours}, {case}" for ours, case in cells]
    table = Table("Our error, and its ratio to the best peer's", "Problem", "Inputs", *titles)
    texts = {
        (name, pair): f"{error:.1e} ({ratio:.2g})"
        for pair in cells
        for name, error, ratio in zip(METHODS[pair[0]][1], errors(*pair), cells[pair], strict=True)
    }
    for name in HARDER:
        table.row(name, harder(name)[1], *(texts.get((name, pair), "") for pair in cells))

    table = Table("The estimate over the error", "Ours", "Cases", "0.5 to 3", "Below a third")
    for ours in ("from_samples", "approximate", "interpolate"):
        true, estimated = (
            np.maximum([errors(ours, case, key) for case in METHODS[ours][2]], EXACT)
            for key in ("error", "estimate")
        )
        share = estimated / true
        table.row(ours, share.size, ((share >= 0.5) & (share <= 3)).sum(), (share < 1 / 3).sum())

    table = Table(f"Regret after {OPTIMUM_RUNS} runs", "Problem", "minimize", "Optuna", "Ratio")
    ours, theirs = (
        gmean(np.maximum([errors(method, seed) for seed in OPTIMUM_SEEDS], EXACT))
        for method in ("minimize", "Optuna")
    )
    for name, *regrets, ratio in zip(OPTIMA, ours, theirs, ratios(ours, theirs), strict=True):
        table.row(name, *(f"{regret:.1e}" for regret in regrets), f"{ratio:.2g}")
    print("\n" + ", ".join(map("{}: {}".format, columns, summary(ratios(ours, theirs)))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="only measure these")
    chosen = parser.parse_args().methods
    warnings.simplefilter("ignore")
    OUTPUT.mkdir(exist_ok=True)
    for method in chosen or METHODS:
        measure(method)
    if not chosen:
        print_tables()
