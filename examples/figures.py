"""Pictures of the method: the levels of one direction, and two sparse grids."""

import matplotlib.pyplot as plt
import numpy as np

import kernelgrid as kg

LEVELS, SPACINGS = 5, 2.0


def f(x):
    return np.sin(5 * x[:, 0]) + np.exp(-80 * (x[:, 0] - 0.7) ** 2)


def draw_levels(path):
    sets = [np.linspace(0, 1, 2**level + 1) for level in range(1, LEVELS + 1)]
    scales = [SPACINGS * sites[1] for sites in sets]
    direction, x = kg.Direction.from_levels(sets, scales, kg.Wendland(1)), np.linspace(0, 1, 400)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    right.plot(x, f(x[:, None]), color="lightgray", linewidth=6, label="f")
    for level, (sites, scale) in enumerate(zip(sets, scales, strict=True)):
        r = np.minimum(np.abs(x - 0.5) / scale, 1)
        left.plot(x, level + 0.7 * (1 - r) ** 3 * (3 * r + 1), color=f"C{level}")
        left.plot(sites, 0 * sites + level, ".", color=f"C{level}")
        model = kg.SparseGrid([direction], level).fit(f)
        right.plot(x, model(x[:, None]), linewidth=1, label=f"$A_{level} f$")
    left.set(xlabel="x", ylabel="level")
    right.set(xlabel="x")
    right.legend(ncols=2)
    figure.savefig(path, dpi=90)


def draw_grids(path):
    interval, figure = kg.Direction((0, 1), sites="dyadic"), plt.figure(figsize=(9, 4))
    square = figure.add_subplot(1, 2, 1, aspect="equal", title="Interval × interval")
    square.scatter(*kg.SparseGrid([interval, interval], 6).points.T, s=6)
    cylinder = figure.add_subplot(1, 2, 2, projection="3d", title="Disk × interval")
    points = kg.SparseGrid([kg.Ball([0, 0], 1), interval], 7, weights=[1, 2]).points
    cylinder.scatter(*points.T, s=7, c=points[:, 2], depthshade=False)
    angles = np.linspace(0, 2 * np.pi, 90)
    for height in np.unique(points[:, 2]):
        cylinder.plot(np.cos(angles), np.sin(angles), height, color="gray", linewidth=0.4)
    cylinder.view_init(elev=14)
    cylinder.set_axis_off()
    cylinder.set_box_aspect((1, 1, 1.1), zoom=1.3)
    figure.savefig(path, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    draw_levels("levels.png")
    draw_grids("grids.png")
