"""Build and evaluation times beside Tasmanian, and the other figures of speed. Draws a plot."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from common import OUTPUT, Table, import_tasmanian, peak_memory, race, timed

import kernelgrid as kg

CASES = [(2, 12), (3, 10), (4, 9), (6, 7), (8, 7), (10, 6), (12, 6), (20, 4), (50, 3), (100, 2)]
SEQUENCE_CASES = [(2, 150), (3, 50), (6, 13), (10, 8), (20, 5), (50, 3), (100, 2)]
QUERIES = 20_000


def function(x):
    """Smooth on [-1, 1]^d, with all inputs interacting."""
    return np.cos(0.3 + 2 * x.mean(axis=1))


def queries(dim, count=QUERIES):
    return np.random.default_rng(dim).uniform(-1, 1, (count, dim))


def loaded(grid):
    grid.loadNeededPoints(function(grid.getNeededPoints())[:, None])
    return grid


def dyadic(dim, level, f=function):
    directions = [kg.Direction((-1, 1), sites="dyadic") for _ in range(dim)]
    return kg.interpolate(f, directions, level=level, progress=False)


def compare(table, labels, ours, theirs, share):
    """`share` of the batch is timed for a slow peer, whose cost for each query is constant."""
    x = queries(labels[0])

    def build():
        model = ours()
        model(x[:16])  # The first call finishes the set-up.
        return model.grid.size  # Dropping the model makes the next build start from nothing.

    builds, (size, grid) = race(build, theirs, patience=1.5)
    model = ours()
    part = x if timed(grid.evaluateBatch, x[:100])[0] < 0.01 else x[: int(share * len(x))]
    times, values = race(lambda: model(x), lambda: grid.evaluateBatch(part)[:, 0], patience=1.5)
    errors = [f"{np.abs(v[: len(part)] - function(part)).max():.0e}" for v in values]
    ratios = builds[1] / builds[0], times[1] / len(part) * len(x) / times[0]
    table.row(*labels, f"{size:,}", *(f"{ratio:.3g}×" for ratio in ratios), *errors)
    return ratios


def chosen(cases, options):
    return [case for case in cases if not options.inputs or case[0] in options.inputs]


def local_cubic(tasmanian, options):
    columns = "d", "Level", "Points", "Build", "Evaluation", "Our error", "Theirs"
    table = Table("Dyadic sites, times faster than the local cubic grid", *columns)
    ratios = [
        compare(
            table,
            case,
            lambda case=case: dyadic(*case),
            lambda case=case: loaded(
                tasmanian.makeLocalPolynomialGrid(case[0], 1, case[1], 3, "localp")
            ),
            options.share,
        )
        for case in chosen(CASES, options)
    ]
    _, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
    ax.loglog(
        [dim for dim, _ in chosen(CASES, options)], ratios, "o-", label=["build", "evaluation"]
    )
    ax.axhline(1, color="gray")
    ax.set(xlabel="dimensions", ylabel="times faster than Tasmanian")
    ax.legend()
    OUTPUT.mkdir(exist_ok=True)
    plt.savefig(OUTPUT / "speed.png", dpi=90)


def sequence(tasmanian, options):
    columns = "d", "Grid", "Points", "Build", "Evaluation", "Our error", "Theirs"
    table = Table("Default sites, times faster than the Leja sequence grid of that size", *columns)
    for dim, level in chosen(SEQUENCE_CASES, options):

        def theirs(dim=dim, level=level):
            return loaded(tasmanian.makeSequenceGrid(dim, 1, level, "level", "leja"))

        size, cube = theirs().getNumPoints(), [(-1, 1)] * dim
        nearest = min(
            range(30), key=lambda t: abs(np.log(float(kg.SparseGrid(cube, t).size) / size))
        )
        for kind, goal in (("fixed", {"level": nearest}), ("adaptive", {"max_points": size})):

            def ours(cube=cube, goal=goal):
                return kg.interpolate(function, cube, progress=False, **goal)

            compare(table, (dim, kind), ours, theirs, options.share)


@contextlib.contextmanager
def one_thread():
    os.environ["KERNELGRID_THREADS"] = "1"
    yield
    del os.environ["KERNELGRID_THREADS"]


def details(tasmanian, _):
    table, square = Table("Details", "Figure", "Measured"), np.ones((1500, 1500))
    for dim, level in [(6, 7), (10, 6), (50, 3)]:
        model, x = dyadic(dim, level), queries(dim, 100_000)
        times, _ = race(
            lambda m=model, x=x: m(x),
            one_thread()(lambda m=model, x=x: m(x)),
            lambda: square @ square,
            patience=2,
        )
        ours, product = 2e-9 * model.grid.size * len(x) / times[0], 2e-9 * 1500**3 / times[2]
        table.row(f"d = {dim}: GFlop/s, and a matrix product's", f"{ours:.1f}, {product:.1f}")
        table.row(f"d = {dim}: two threads over one", f"{times[1] / times[0]:.2f}×")

    wide, x = dyadic(6, 5, lambda p: np.outer(function(p), np.arange(1000))), queries(6, 4000)
    left, right = np.ones((len(x), wide.grid.size)), np.ones((wide.grid.size, 1000))
    times, _ = race(lambda: wide(x), lambda: left @ right, patience=2)
    table.row("1,000 outputs: speed over the matrix product's", f"{times[1] / times[0]:.2f}×")

    for dim, level in [(1, 12), (2, 10), (3, 8), (6, 5), (50, 2)]:
        model, x = dyadic(dim, level), queries(dim, 1000)
        grid = loaded(tasmanian.makeLocalPolynomialGrid(dim, 1, level, 3, "localp"))
        times, _ = race(
            lambda m=model, x=x: list(map(m, x)), lambda g=grid, x=x: list(map(g.evaluate, x))
        )
        figure = f"{times[0] / len(x) * 1e6:.0f} µs, {times[1] / times[0]:.1f}× faster"
        table.row(f"One point at a time, d = {dim}, {model.grid.size:,} points", figure)

    def fit_and_call(level, count, outputs):
        x = queries(10, count)
        return lambda: dyadic(10, level, lambda p: np.outer(function(p), np.ones(outputs)))(x)

    sizes = [(4, 2000, 3), (6, 2000, 3), (4, 20_000, 3), (4, 2000, 30)]
    jobs = [fit_and_call(*size) for size in sizes]
    times, _ = race(*jobs, patience=1)
    for what, costs in (("Time", times), ("Memory", [peak_memory(job)[0] for job in jobs])):
        growth = ", ".join(f"{cost / costs[0]:.1f}×" for cost in costs[1:])
        table.row(f"{what} for 19× the points, 10× the queries, 10× the outputs", growth)


def start_up(*_):
    table = Table("A new process", "Work", "Seconds")
    build = "m = kg.interpolate(lambda x: x[:, 0], [(0, 1)] * {}, level=4); m(m.grid.points)"
    works = {
        "Compiling a fit and a batch": build.format(3) + "; m.save('m')",
        "The same in another dimension": build.format(7),
        "Load a model and evaluate a batch": "kg.load('m')([[0.5] * 3] * 9)",
        "Load it and evaluate one point, the first time": "kg.load('m')([0.5] * 3)",
        "And again": "kg.load('m')([0.5] * 3)",
        "Import": "",
    }
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode.
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        environment["_KERNELGRID_LOOPS"] = "compiled"  # Jobs this small would be interpreted.
        run = partial(subprocess.check_call, cwd=folder, env=environment)
        for name, code in works.items():
            seconds, _ = timed(run, [sys.executable, "-c", f"import kernelgrid as kg; {code}"])
            table.row(name, f"{seconds:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (local_cubic, sequence, details, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--inputs", nargs="+", type=int, help="compare only in so many inputs")
    parser.add_argument("--share", type=float, default=0.05, help="of a batch, for a slow peer")
    options, peer = parser.parse_args(), import_tasmanian()
    dyadic(2, 9)(queries(2))  # Compile.
    for name in options.only:
        parts[name](peer, options)
