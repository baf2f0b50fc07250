"""A surrogate of the temperature in a heated plate, at any position and for any parameters.

It stands for the finest of three meshes, though most of its solves are on the coarser two.
"""

import functools
import time
import warnings
from pathlib import Path

import heat
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

import kernelgrid as kg

OUTPUT = Path("output")
MESHES = [kg.Mesh(mesh.p.T, mesh.t.T) for mesh in heat.MESHES.values()]
CELLS = kg.Fidelity(list(heat.MESHES), costs=[1 / 16, 1 / 4, 1])
solve = functools.cache(heat.solve)


def from_all_meshes(cost, checkpoint=None):
    return kg.interpolate(
        lambda x: solve(tuple(x[:-1]), int(x[-1])),
        {"position": MESHES, **heat.PARAMETERS, "cells": CELLS},
        output_on="position",
        max_cost=cost,
        vectorized=False,
        checkpoint=checkpoint,
    )


def from_the_finest(cost):
    return kg.interpolate(
        lambda x: solve(tuple(x), heat.FINEST),
        {"position": MESHES[-1], **heat.PARAMETERS},
        output_on="position",
        max_points=cost,
        vectorized=False,
    )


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


def draw_errors(costs, errors, path):
    figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
    for label, values in errors.items():
        ax.loglog(costs, values, "o-", label=label)
    ax.set(xlabel="cost, in solves on the finest mesh", ylabel="relative RMS error")
    ax.set_xticks(costs, labels=costs)
    ax.set_xticks([], minor=True)
    ax.legend()
    figure.savefig(path, dpi=90)


def main(costs=(5, 10, 20)):
    OUTPUT.mkdir(exist_ok=True)
    print("Building the surrogate. A first run also compiles, for about half a minute.", flush=True)
    model = from_all_meshes(costs[-1], checkpoint=OUTPUT / "plate-meshes.sqlite")
    model.save(OUTPUT / "plate.npz")
    print(model)
    print(f"Estimated relative error: {model.error_estimate:.1e}")
    print(f"{solve.cache_info().misses} solves were not in the checkpoint yet")

    rng = np.random.default_rng(0)
    fresh = np.column_stack([rng.uniform(p.low, p.high, 20) for p in heat.PARAMETERS.values()])
    start = time.perf_counter()
    truths = np.array([heat.solve(parameters) for parameters in fresh])
    solver_time = (time.perf_counter() - start) / len(fresh)

    vertices = rng.integers(heat.MESH.nvertices, size=100)
    queries = np.array([[*heat.MESH.p[:, k], *point] for point in fresh for k in vertices])
    wanted = truths[:, vertices]

    def error(surrogate):
        """Relative to the variation with the parameters, as the model's own estimate is."""
        misses = surrogate(queries).reshape(wanted.shape) - wanted
        return np.linalg.norm(misses) / np.linalg.norm(wanted - wanted.mean(axis=0))

    together = [error(each) for each in [*map(from_all_meshes, costs[:-1]), model]]
    with warnings.catch_warnings(action="ignore"):  # They say that so few solves are too few.
        alone = [error(from_the_finest(cost)) for cost in costs]
    print(f"Relative RMS error on {len(fresh)} fresh parameter points: {together[-1]:.1e}")
    print(f"With the same cost spent on the finest mesh alone: {alone[-1]:.1e}")
    draw_errors(costs, {"finest mesh alone": alone, "three meshes": together}, OUTPUT / "cost.png")

    start = time.perf_counter()
    model(queries)
    query_time = (time.perf_counter() - start) / len(queries)
    print(
        f"One solve takes {1e3 * solver_time:.0f} ms and one query {1e6 * query_time:.1f} µs: "
        f"a speed-up of {solver_time / query_time:,.0f}"
    )
    draw(truths[0], field(model, fresh[0]), OUTPUT / "plate.png")
    print(f"Wrote plate.npz, plate.png and cost.png to {OUTPUT}")


if __name__ == "__main__":
    main()
