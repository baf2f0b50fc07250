"""The error for a number of runs, with default settings, beside adaptive peers."""

import argparse

import numpy as np
import problems
from common import Table, import_tasmanian, timed
from scipy.interpolate import RBFInterpolator
from scipy.stats import gmean, qmc

import kernelgrid as kg

BUDGETS = (1000, 5000)


def relative_error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2)) / true.std()


def tasmanian_grids(tasmanian, f, dim):
    """Each grid that three adaptive modes pass through, up to the largest budget."""
    for mode in ("leja", "clenshaw-curtis", "local"):
        if mode == "local":
            grid = tasmanian.makeLocalPolynomialGrid(dim, 1, 2, 3, "localp")
        elif mode == "leja":
            grid = tasmanian.makeSequenceGrid(dim, 1, 2, "iptotal", mode)
        else:
            grid = tasmanian.makeGlobalGrid(dim, 1, 2, "iptotal", mode)
        grid.setDomainTransform(np.array([[0.0, 1.0]] * dim))
        tolerance = 0.1
        while grid.getNumLoaded() + grid.getNumNeeded() <= max(BUDGETS) and tolerance > 1e-14:
            if grid.getNumNeeded():
                grid.loadNeededPoints(f(grid.getNeededPoints())[:, None])
                yield grid
            else:
                tolerance /= 1.5
            if mode == "local":
                # Without a limit on the levels, it can chase one surplus for ever.
                grid.setSurplusRefinement(tolerance, 0, "classic", [15] * dim)
            else:
                grid.setAnisotropicRefinement("iptotal", max(10, grid.getNumLoaded() // 10), 0)


def tasmanian_errors(tasmanian, f, x):
    """For each budget, the least error of a grid within it."""
    found = [
        (grid.getNumLoaded(), relative_error(grid.evaluateBatch(x)[:, 0], f(x)))
        for grid in tasmanian_grids(tasmanian, f, x.shape[1])
    ]
    return [min(error for size, error in found if size <= budget) for budget in BUDGETS]


def compare(title, cases, peer):
    columns = "Problem", "d", "Runs", "Error", "Peer", "Ratio", "Estimate over error"
    table, ratios = Table(title, *columns), []
    for name, (f, dim) in cases.items():
        x = np.random.default_rng(0).random((1000, dim))
        for budget, theirs in zip(BUDGETS, peer(name, f, x), strict=True):
            model = kg.interpolate(f, [(0, 1)] * dim, max_points=budget, progress=False)
            error = relative_error(model(x), f(x))
            ratios.append(error / theirs)
            cells = (
                f"{error:.1e}",
                f"{theirs:.1e}",
                f"{ratios[-1]:.2g}",
                f"{model.error_estimate / error:.1f}",
            )
            table.row(name, dim, f"{model.grid.size:,}", *cells)
    print(f"\nGeometric mean of the ratios: {gmean(ratios):.2f}; worst: {max(ratios):.2f}")


def in_disk(cube):
    radius, angle = np.sqrt(cube[:, 0]), 2 * np.pi * cube[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), cube[:, 2:]])


def disk():
    f, x = problems.plume, in_disk(np.random.default_rng(0).random((1000, 6)))
    model = kg.interpolate(f, [kg.Ball([0, 0], 1), *[(0, 1)] * 4], max_points=5000, progress=False)
    sites = in_disk(qmc.Halton(6, seed=0).random(5000))
    ours = relative_error(model(x), f(x))
    theirs = relative_error(RBFInterpolator(sites, f(sites), kernel="quintic")(x), f(x))
    table = Table("Disk and four parameters, 5,000 runs", "Error", "SciPy's quintic RBF", "Ratio")
    table.row(f"{ours:.1e}", f"{theirs:.1e}", f"{ours / theirs:.2f}")


def overhead():
    def f(x):
        return 1 / (1 + x.mean(axis=1))

    kg.interpolate(f, [(0, 1)] * 3, max_points=3000)  # Compile.
    seconds, model = timed(
        lambda: kg.interpolate(f, [(0, 1)] * 30, max_points=100_000, progress=False)
    )
    print(f"\n{model.grid.size:,} points in 30 dimensions, chosen in {seconds:.1f} s")


RECORDED = {
    "borehole": (1.3e-3, 1.4e-4),
    "wing weight": (1.3e-3, 7.9e-5),
    "piston": (1.3e-2, 2.9e-3),
    "cosine": (6.4e-2, 2.3e-2),
    "peak": (9.1e-2, 1.2e-2),
    "kinks": (2.0e-2, 1.6e-3),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recorded", action="store_true", help="use recorded errors of the peer")
    if parser.parse_args().recorded:
        compare(
            "Beside recorded errors of Tasmanian",
            problems.STANDARD,
            lambda name, *_: RECORDED[name],
        )
    else:
        library = import_tasmanian()
        for title, cases in (
            ("Standard problems", problems.STANDARD),
            ("Further problems", problems.UNSEEN),
        ):
            compare(title, cases, lambda _, f, x: tasmanian_errors(library, f, x))
    disk()
    overhead()
