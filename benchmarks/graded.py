"""Fields on graded meshes and clouds, zone by zone beside linear interpolation."""

import argparse
import warnings

import numpy as np
from common import Table
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

import kernelgrid as kg

ZONES = 4
ROUNDING = 1e-13
"""This is added to each error, so that a field which has decayed to nothing is a tie."""


def directions(count, dim, turn=0.0):
    """Evenly spread unit vectors."""
    if dim == 2:
        angles = 2 * np.pi * (np.arange(count) + turn) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]
    )


def rings(growth, count, radius, dim, *, as_cloud=False, staggered=False):
    """Rings or shells that grow geometrically around a hole of radius 1."""
    radii = growth ** np.arange(np.log(radius) // np.log(growth) + 1)
    points = np.vstack([r * directions(count, dim, staggered * k / 2) for k, r in enumerate(radii)])
    cells = Delaunay(points).simplices
    domain = kg.Cloud(points) if as_cloud else kg.Mesh(points, cells[cells.max(axis=1) >= count])
    return domain, points


def cluster(count, radius, dim, seed):
    """Random points, with as many in each octave of the distance from the origin."""
    rng = np.random.default_rng(seed)
    unit = rng.normal(size=(count, dim))
    points = unit * (radius ** rng.random(count) / np.linalg.norm(unit, axis=1))[:, None]
    return kg.Cloud(points), points


FIELDS = {
    "1/r": lambda x, r: 1 / r,
    "dipole": lambda x, r: x[:, 0] / r**3,
    "1/r⁴": lambda x, r: r**-4.0,
    "log r": lambda x, r: np.log(r),
    "exp(−r/5)": lambda x, r: np.exp(-r / 5),
    "exp(−r)": lambda x, r: np.exp(-r),
    "smooth": lambda x, r: np.cos(x[:, 0] / 20) + np.sin(x[:, 1] / 30),
}
TUNING = {
    "rings, growth 1.15": lambda: rings(1.15, 48, 100, 2),
    "rings, growth 1.3": lambda: rings(1.3, 24, 300, 2),
    "shells, growth 1.3": lambda: rings(1.3, 150, 50, 3),
    "cluster in the plane": lambda: cluster(2000, 100, 2, 0),
}
HELD_OUT = {
    "staggered rings, growth 1.08": lambda: rings(1.08, 40, 40, 2, staggered=True),
    "rings as a cloud, growth 1.2": lambda: rings(1.2, 32, 60, 2, as_cloud=True),
    "shells, growth 1.5": lambda: rings(1.5, 90, 60, 3),
    "cluster in space": lambda: cluster(4000, 40, 3, 1),
}


def compare(title, cases):
    table = Table(
        f"{title}: our error over linear interpolation's, in the worst zone", "Sites", *FIELDS
    )
    for name, make in cases.items():
        (domain, points), rng = make(), np.random.default_rng(0)
        shares, x = rng.random(8000), rng.normal(size=(8000, points.shape[1]))
        radii = 1.001 * (0.85 * np.linalg.norm(points, axis=1).max()) ** shares
        x *= (radii / np.linalg.norm(x, axis=1))[:, None]
        zones, cells = (ZONES * shares).astype(int), []
        for field in FIELDS.values():
            values = field(points, np.linalg.norm(points, axis=1))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = kg.from_table([domain], values)
            errors = np.array([model(x), LinearNDInterpolator(points, values)(x)]) - field(x, radii)
            errors[:, np.isnan(errors[1])] = 0.0
            ours, linear = (np.sqrt(np.bincount(zones, e**2) / len(e)) + ROUNDING for e in errors)
            cells.append(f"{(ours / linear).max():.2g}{'' if 'elements' in repr(model) else '*'}")
        table.row(name, *cells)
    print("\nA star marks a model that kept its kernels.")


if __name__ == "__main__":
    parts = {"tuning": TUNING, "held-out": HELD_OUT}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        compare(f"The {part} sites", parts[part])
