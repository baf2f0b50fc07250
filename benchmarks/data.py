"""Surrogates on other people's data and geometry, beside SciPy."""

import argparse
from pathlib import Path

import meshio
import numpy as np
from common import Table, peak_memory, timed
from scipy.interpolate import RBFInterpolator, make_interp_spline
from scipy.stats import qmc

import kernelgrid as kg

FILES = """The folder holds b777_engine_inputs.dat and b777_engine_outputs.dat (SMTorg/smt),
Stationinfo.dat and Tmax_1990.dat (NOAA's National Climatic Data Center, through andrewzm/STRbook),
and cross-51-0.34.mesh and elbow.mesh (sfepy/sfepy)."""


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))


def engine(folder):
    inputs = np.loadtxt(folder / "b777_engine_inputs.dat").round(3)  # The throttle wanders.
    axes, positions = zip(*(np.unique(x, return_inverse=True) for x in inputs.T), strict=True)
    values = np.empty((*map(len, axes), 2))
    values[positions] = np.loadtxt(folder / "b777_engine_outputs.dat")
    table = Table(
        "Engine table: RMS error over that of a cubic spline",
        "Axis held out",
        "Thrust",
        "Fuel",
        "Chosen",
    )
    for j, name in enumerate(["Mach", "altitude", "throttle"]):
        held = np.arange(1, len(axes[j]) - 1, 2)
        kept = np.delete(np.arange(len(axes[j])), held)
        train, truth = values.take(kept, j), values.take(held, j)
        model = kg.from_table([*axes[:j], axes[j][kept], *axes[j + 1 :]], train)
        ours = model.on_product([*axes[:j], axes[j][held], *axes[j + 1 :]])
        # On the other axes' own entries, RegularGridInterpolator's cubic is this spline.
        theirs = make_interp_spline(axes[j][kept], train, 3, axis=j)(axes[j][held])
        ratios = rms(ours - truth, (0, 1, 2)) / rms(theirs - truth, (0, 1, 2))
        table.row(name, *(f"{ratio:.2f}" for ratio in ratios), model.grid.directions[j])


def stations(folder):
    positions = np.loadtxt(folder / "Stationinfo.dat")[:, 1:]
    temperatures = np.ma.masked_equal(np.loadtxt(folder / "Tmax_1990.dat").T, -9999)
    days = np.arange(temperatures.shape[1])
    whole = np.flatnonzero(~temperatures.mask.any(axis=1))
    table = Table(
        "Stations: RMS error in °F on a held-out fifth",
        "Split",
        "Ours",
        "SciPy, thin plate",
        "SciPy, linear",
    )
    errors = []
    for seed in range(5):
        held, kept = np.split(np.random.default_rng(seed).permutation(whole), [len(whole) // 5])
        train, truth = temperatures.data[kept], temperatures.data[held]
        guesses = [
            kg.from_table([positions[kept], days], train).on_product(
                [positions[held], days], outside="extrapolate"
            )
        ]
        for kernel in ("thin_plate_spline", "linear"):
            guesses.append(RBFInterpolator(positions[kept], train, kernel=kernel)(positions[held]))
        errors.append([rms(guess - truth) for guess in guesses])
        table.row(seed, *(f"{error:.2f}" for error in errors[-1]))
    table.row("mean", *(f"{error:.2f}" for error in np.mean(errors, axis=0)))

    sites, site = np.unique(positions, axis=0, return_inverse=True)
    merged = np.ma.stack([temperatures[site == k].mean(axis=0) for k in range(len(sites))])
    seconds, model = timed(kg.from_table, [sites, days], merged)
    fitted = model.on_product([sites, days])
    print(
        f"\nThe whole file, with stations at one position averaged, fits in {seconds:.0f} s. "
        f"{model.table.gaps:,} gaps; entries are reproduced to "
        f"{np.abs(fitted - merged).max():.0e}; "
        f"data from {merged.min():.0f} to {merged.max():.0f} °F, gaps from "
        f"{fitted[merged.mask].min():.0f} to {fitted[merged.mask].max():.0f}."
    )


def meshes(folder):
    table = Table("Mesh and three parameters", "Mesh", "RMS error by sites", "Rate", "Predicted")
    for name in ("cross-51-0.34.mesh", "elbow.mesh"):
        mesh = kg.Mesh.read(folder / name)
        lower, size = mesh.vertices.min(axis=0), np.ptp(mesh.vertices, axis=0).max()

        def f(x, lower=lower, size=size):
            position, (a, b, c) = (x[:, :-3] - lower) / size, x[:, -3:].T
            return np.sin((4 + a) * position[:, 0] + b) * np.exp(
                -(2 + c) * ((position - 0.4) ** 2).sum(axis=1)
            )

        rng = np.random.default_rng(0)
        nodes = meshio.read(folder / name).cells_dict["quad" if mesh.dim == 2 else "tetra"]
        inside = np.einsum("ck,ckd->cd", rng.dirichlet([1] * 4, len(nodes)), mesh.vertices[nodes])[
            :2000
        ]
        x = np.hstack([inside, rng.random((len(inside), 3))])
        direction, results = kg.Direction(mesh, kernel=kg.Wendland(2)), {}
        for level in range(4, 20):
            model = kg.interpolate(f, [direction, *[(0, 1)] * 3], level=level, progress=False)
            sites = kg.SparseGrid([direction], level).size
            if sites in results:
                break
            results[sites] = rms(model(x) - f(x))
        rate = -np.polyfit(np.log(list(results)), np.log(list(results.values())), 1)[0]
        predicted = kg.theory.Rates.from_directions([direction], q=2).best_rate
        table.row(
            name,
            ", ".join(f"{n}: {e:.0e}" for n, e in results.items()),
            f"{rate:.2f}",
            f"{predicted:.2f}",
        )


def sphere(_):
    def f(x):
        a, b, c = x[:, 3:].T
        return np.exp((0.5 + a) * x[:, 0] * x[:, 2]) * np.cos((1 + b) * x[:, 1] + c)

    globe = kg.Sphere([0, 0, 0], 1)

    def spread(cube):
        latitude = np.degrees(np.arcsin(2 * cube[:, 0] - 1))
        return np.hstack([globe.from_latlon(latitude, 360 * cube[:, 1]), cube[:, 2:]])

    x = spread(np.random.default_rng(0).random((1000, 5)))
    sites = spread(qmc.Halton(5, seed=0).random(4000))
    ours = rms(kg.interpolate(f, [globe, *[(0, 1)] * 3], max_points=4000, progress=False)(x) - f(x))
    peers = [
        RBFInterpolator(sites, f(sites), kernel=kernel)
        for kernel in ("thin_plate_spline", "cubic", "quintic")
    ]
    theirs = min(rms(peer(x) - f(x)) for peer in peers)
    table = Table(
        "Sphere and three parameters, 4,000 runs", "RMS error", "SciPy's best RBF", "Ratio"
    )
    table.row(f"{ours:.1e}", f"{theirs:.1e}", f"{ours / theirs:.2f}")


def scattered(_):
    def f(x):
        return np.sin(5 * x[:, 0]) * np.cos(3 * x[:, 1:].sum(axis=1))

    def build(sites):
        model = kg.interpolate(f, [kg.Cloud(sites)], level=100, progress=False)
        model(sites[:16])  # The first call finishes the set-up.
        return model

    columns = (
        "Dimension",
        "25,000 sites",
        "250,000 sites",
        "Growth",
        "A million queries",
        "Errors, ours and SciPy's",
    )
    table, rng = Table("Scattered sites", *columns), np.random.default_rng(0)
    for dim in (2, 3):
        build(rng.random((6000, dim)))  # Compile.
        costs = []
        for count in (25_000, 250_000):
            sites = rng.random((count, dim))
            peak, (seconds, model) = peak_memory(timed, build, sites)
            costs.append(np.array([seconds, peak]))
        x = rng.uniform(0.001, 0.999, (1_000_000, dim))
        ours, values = timed(model, x)
        # The peer's cost for each query does not depend on their number.
        theirs, peer = timed(RBFInterpolator(sites, f(sites), neighbors=50), x[:20_000])
        table.row(
            dim,
            *(f"{t:.1f} s, {m:.0f} MiB" for t, m in costs),
            "{:.1f}× time, {:.1f}× memory".format(*costs[1] / costs[0]),
            f"{ours:.1f} s, {50 * theirs / ours:.0f}× faster",
            f"{rms(values - f(x)):.0e}, {rms(peer - f(x[:20_000])):.0e}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (engine, stations, meshes, sphere, scattered)}
    parser = argparse.ArgumentParser(description=__doc__, epilog=FILES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.folder)
