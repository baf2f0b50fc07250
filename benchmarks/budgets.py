"""`approximate` for a budget, beside a Gaussian process on Sobol points and `interpolate`."""

import argparse
import warnings

import numpy as np
import peers
import problems
from common import Table, timed
from scipy.stats import gmean

import kernelgrid as kg

CASES = {
    "100": (100, False),
    "300": (300, False),
    "300, noisy": (300, True),
    "1,000": (1000, False),
}


def our_error(builder, f, dim, budget, noisy):
    model = builder(peers.with_noise(f, dim, noisy), [(0, 1)] * dim, max_points=budget)
    queries, truth = peers.test_set(f, dim)
    return peers.relative_error(model(queries), truth)


def peer_error(f, dim, budget, noisy):
    peer, (queries, truth) = (
        peers.gaussian_process(*peers.sobol_runs(f, dim, budget, noisy)),
        peers.test_set(f, dim),
    )
    return peers.relative_error(peer.predict(queries), truth)


def accuracy(title, cases, columns):
    table, ratios = Table(f"{title}: our error over the peer's", "Problem", "d", *columns), []
    for name, case in cases.items():
        goals = [CASES[column] for column in columns]
        ratios.append([our_error(kg.approximate, *case, *g) / peer_error(*case, *g) for g in goals])
        table.row(name, case[1], *(f"{ratio:.2g}" for ratio in ratios[-1]))
    table.row("Geometric mean", "", *(f"{ratio:.2f}" for ratio in gmean(ratios)))
    table.row("Worst", "", *(f"{ratio:.2f}" for ratio in np.max(ratios, axis=0)))


def large():
    columns = "Problem", "At 1,000", "At 5,000", "Over that of interpolate", "Seconds"
    table, ratios = Table("Large budgets", *columns), []
    for name, case in problems.STANDARD.items():
        seconds, error = timed(our_error, kg.approximate, *case, 5000, False)
        ratios.append(error / our_error(kg.interpolate, *case, 5000, False))
        smaller = our_error(kg.approximate, *case, 1000, False)
        table.row(name, f"{smaller:.1e}", f"{error:.1e}", f"{ratios[-1]:.2g}", f"{seconds:.0f}")
    print(f"\nGeometric mean of the ratios: {gmean(ratios):.2f}")


def cost():
    table = Table("The noisy wing weight, in 10 inputs", "Runs", "Seconds", "Error")
    for budget in (300, 1000, 2000, 5000):
        seconds, error = timed(our_error, kg.approximate, problems.wing_weight, 10, budget, True)
        table.row(f"{budget:,}", f"{seconds:.0f}", f"{error:.1e}")


if __name__ == "__main__":
    parts = {
        "standard": lambda: accuracy("The standard problems", problems.STANDARD, options.budgets),
        "large": large,
        "cost": cost,
        "held-out": lambda: accuracy("Held-out problems", problems.HELD_OUT, options.budgets),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--budgets", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.only:
        parts[part]()
