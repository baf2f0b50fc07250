"""A surrogate of the temperature in a heated plate, at any position and for any parameters."""

import functools
import time
from pathlib import Path

import heat
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

import kernelgrid as kg

OUTPUT = Path("output")


def field(model, parameters):
    return model.on_product([heat.MESH.p.T, *parameters]).ravel()


def draw(truth, surrogate, path):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
    levels = np.linspace(truth.min(), truth.max(), 21).round(2)
    error = surrogate - truth
    panels = [
        ("Solver", truth, {"levels": levels, "cmap": "inferno", "extend": "both"}),
        ("Surrogate", surrogate, {"levels": levels, "cmap": "inferno", "extend": "both"}),
        ("Error", error, {"levels": 21, "cmap": "RdBu_r", "norm": CenteredNorm()}),
    ]
    for ax, (title, values, style) in zip(axes, panels, strict=True):
        figure.colorbar(ax.tricontourf(*heat.MESH.p, heat.MESH.t.T, values, **style))
        ax.set(title=title, aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    figure.savefig(path, dpi=90)


def main(solves=200):
    OUTPUT.mkdir(exist_ok=True)
    print("Building the surrogate. A first run also compiles, for about half a minute.", flush=True)
    directions = {"position": kg.Mesh(heat.MESH.p.T, heat.MESH.t.T), **heat.PARAMETERS}
    solve = functools.cache(heat.solve)
    model = kg.interpolate(
        lambda parameters: solve(tuple(parameters)),
        directions,
        output_on="position",
        max_points=solves,
        vectorized=False,
        checkpoint=OUTPUT / "plate.sqlite",
    )
    model.save(OUTPUT / "plate.npz")
    print(model)
    used = model.grid.size // heat.MESH.nvertices
    print(f"Solves: {used}, of which {solve.cache_info().misses} were not in the checkpoint yet")
    print(f"Estimated relative error: {model.error_estimate:.1e}")

    rng = np.random.default_rng(0)
    fresh = np.column_stack([rng.uniform(p.low, p.high, 20) for p in heat.PARAMETERS.values()])
    start = time.perf_counter()
    truths = np.array([heat.solve(parameters) for parameters in fresh])
    solver_time = (time.perf_counter() - start) / len(fresh)
    fields = np.array([field(model, parameters) for parameters in fresh])
    error = np.linalg.norm(fields - truths) / np.linalg.norm(truths)
    print(f"Relative RMS error on {len(fresh)} fresh parameter points: {error:.1e}")

    queries = np.hstack([rng.uniform(-0.7, 0.7, (5000, 2)), np.tile(fresh, (250, 1))])
    model(queries)
    start = time.perf_counter()
    model(queries)
    query_time = (time.perf_counter() - start) / len(queries)
    print(
        f"One solve takes {1e3 * solver_time:.0f} ms and one query {1e6 * query_time:.1f} µs: "
        f"a speed-up of {solver_time / query_time:,.0f}"
    )
    draw(truths[0], fields[0], OUTPUT / "plate.png")
    print(f"Wrote {OUTPUT / 'plate.npz'} and {OUTPUT / 'plate.png'}")


if __name__ == "__main__":
    main()
