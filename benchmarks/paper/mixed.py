"""The paper's second experiment: an interval, a disk and a cube."""

import functools

import numpy as np
from estimate import product_points
from scipy.stats import qmc

import kernelgrid as kg

PAPER = {  # Points and error for T = 1, ..., 6.
    "accuracy": [(1_373_508, 1.56e-2), (4_208_532, 5.21e-3), (12_128_017, 1.37e-3),
                 (31_673_762, 1.10e-3), (81_835_352, 3.38e-4), (207_322_101, 2.40e-4)],
    "dof": [(771_120, 2.17e-2), (2_326_488, 1.74e-2), (6_892_708, 5.63e-3),
            (14_705_225, 5.02e-3), (33_649_894, 1.28e-3), (74_946_234, 1.09e-3)],
    "cost-benefit": [(771_120, 2.12e-2), (2_326_488, 1.71e-2), (6_892_708, 5.63e-3),
                     (17_793_377, 1.35e-3), (40_885_162, 1.01e-3), (82_624_488, 1.00e-3)],
}  # fmt: skip

# The paper's sizes, after seven warm-up levels that continue their growth backwards.
DISK_SIZES = [2, 4, 7, 12, 21, 37, 65, 116, 204, 353, 637, 1121, 1977, 3429]
CUBE_SIZES = [1, 2, 6, 13, 32, 75, 177, 420, 997, 2362, 5600, 13273, 31463, 74578]
CORNERS = 2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
BUMPS = [([0.1], [0.6], 2), ([0.2, -0.3], [0.6, 0.6], 4), ([0.2, -0.1, 0.15], [0.6, 0.7, 0.5], 4)]


def target(x):
    values = np.ones(len(x))
    for (centre, axes, power), part in zip(BUMPS, np.split(x, [1, 3], axis=1), strict=True):
        scaled = (part - centre) / axes
        values *= np.maximum(1 - np.einsum("ij,ij->i", scaled, scaled), 0) ** power
    return values


def disk_points(count):
    square = 2 * qmc.Halton(2, scramble=False).random(2 * count) - 1
    return square[np.hypot(*square.T) <= 1][:count]


def farthest_in_disk(count):
    pool = disk_points(100_000).T.copy()
    rows, gaps = [np.argmin(np.hypot(*pool))], np.inf
    while len(rows) < count:
        gaps = np.minimum(gaps, ((pool - pool[:, rows[-1], None]) ** 2).sum(axis=0))
        rows.append(np.argmax(gaps))
    return pool.T[rows]


@functools.cache
def directions(cube_neighbors):
    def scattered(points, sizes, radius):
        levels, scales = [points[:n] for n in sizes], radius * 0.75 ** (np.arange(14.0) - 7)
        return kg.Direction.from_levels(levels, scales, kg.Wendland(2), warmup=7)

    halton = 2 * qmc.Halton(3, scramble=False).random(CUBE_SIZES[-1] + 1)[1:] - 1
    return [
        kg.Direction(
            (-1, 1), kernel=kg.Wendland(1), sites="grid", overlap=12, trend=None, warmup=3
        ),
        scattered(farthest_in_disk(DISK_SIZES[-1]), DISK_SIZES, (50 / 116) ** (1 / 2)),
        scattered(halton, CUBE_SIZES, (cube_neighbors / 420 * 6 / np.pi) ** (1 / 3)),
    ]


def error_sites():
    """31, 106 and 108 sites: shells on both sides of each kink, the boundary, and the interior."""
    angles = 2 * np.pi * (np.arange(14) + 0.25) / 14
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    halton = 2 * qmc.Halton(3, scramble=False).random(31)[1:] - 1
    rays = [
        np.array([[-1.0], [1.0]]),
        circle[::2],
        np.vstack([np.eye(3), -np.eye(3), CORNERS[[0, 3, 5, 6]] / 3**0.5]),
    ]
    faces = halton[20:28] / np.abs(halton[20:28]).max(axis=1, keepdims=True)
    others = [
        np.linspace(-1, 1, 15)[:, None],
        np.vstack([circle, disk_points(36)]),
        np.vstack([faces, halton[:20]]),
    ]
    sets = []
    for (centre, axes, _), ray, other, finest in zip(
        BUMPS, rays, others, (0.003, 0.03, 0.05), strict=True
    ):
        offsets = np.geomspace(finest, 0.2, 4)
        shells = [centre + radius * ray * axes for radius in (*(1 - offsets), *(1 + offsets))]
        sites = np.vstack([*shells, other])
        sets.append(
            sites / np.maximum(1, np.linalg.norm(sites, axis=1, keepdims=True) * (len(axes) == 2))
        )
    return sets


def count(strategy, threshold):
    return kg.SparseGrid(directions(100), threshold, weights=strategy).size


def error(strategy, threshold, cube_neighbors):
    model = kg.interpolate(target, directions(cube_neighbors), level=threshold, weights=strategy)
    sets = error_sites()
    sets[2] = np.vstack([sets[2], CORNERS])
    values = model.on_product(sets)
    errors = np.abs(values - target(product_points(sets)).reshape(values.shape))
    return {
        "points": model.grid.size,
        "error": float(errors[:, :, :-8].max()),
        "corners": float(errors[:, :, -8:].max()),
    }
