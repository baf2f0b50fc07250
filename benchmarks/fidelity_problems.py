"""Solvers with a resolution. Each takes rows of parameters and one value of its fidelity."""

import functools
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kernelgrid as kg


class Problem(NamedTuple):
    solver: object
    directions: list
    fidelity: kg.Fidelity
    tests: int = 300

    def __call__(self, points):
        """The values of runs whose last column is the fidelity."""
        values = np.empty(len(points))
        for value in np.unique(points[:, -1]):
            rows = points[:, -1] == value
            values[rows] = self.solver(points[rows, :-1], int(value))
        return values


@functools.cache
def _disk(cells):
    import skfem

    basis = skfem.Basis(skfem.MeshTri.init_circle(int(np.log2(cells))), skfem.ElementTriP1())
    return basis, skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis.boundary())


def plate(parameters, cells):
    """The demo's heated plate by linear elements: the temperature at its centre."""
    import skfem
    from skfem.helpers import dot, grad

    basis, rim = _disk(cells)
    centre = np.hypot(*basis.mesh.p).argmin()

    def solve(offset, width, contrast, biot):
        conduction = skfem.BilinearForm(
            lambda u, v, w: contrast ** (w.x[1] / 2) * dot(grad(u), grad(v))
        )
        heater = skfem.LinearForm(
            lambda v, w: np.exp(-((w.x[0] - offset) ** 2 + w.x[1] ** 2) / width**2) / width**2 * v
        )
        return skfem.solve(conduction.assemble(basis) + biot * rim, heater.assemble(basis))[centre]

    return np.array([solve(*row) for row in parameters])


def _arm_deck(cells, taper, bend, twist, width, poisson):
    along, across, up = np.mgrid[
        0 : 1 : (8 * cells + 1) * 1j, *[slice(-1, 1, (cells + 1) * 1j)] * 2
    ]
    y = width * across / 2
    z = (1 - taper * along) * up / 2
    cosine, sine = np.cos(twist * along), np.sin(twist * along)
    nodes = np.stack(
        [6 * along, cosine * y - sine * z + bend * along**2, sine * y + cosine * z], -1
    )
    numbers = np.arange(1, along.size + 1).reshape(along.shape)
    face = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [
        numbers[i : i + 8 * cells, j : j + cells, k : k + cells].ravel()
        for k in (0, 1)
        for i, j in face
    ]
    edge = np.convolve(np.ones(cells), [0.5, 0.5]) / cells
    shares = np.outer(edge, edge).ravel()
    lines = [
        "*NODE",
        *(
            f"{k}, {a:.12f}, {b:.12f}, {c:.12f}"
            for k, (a, b, c) in enumerate(nodes.reshape(-1, 3), 1)
        ),
        "*ELEMENT, TYPE=C3D8I, ELSET=ARM",
        *(", ".join(map(str, [k, *row])) for k, row in enumerate(np.transpose(corners), 1)),
        "*NSET, NSET=TIP",
        *map(str, numbers[-1].ravel()),
        f"*MATERIAL, NAME=METAL\n*ELASTIC\n1000, {poisson:.12f}",
        "*SOLID SECTION, ELSET=ARM, MATERIAL=METAL\n*BOUNDARY",
        *(f"{k}, 1, 3" for k in numbers[0].ravel()),
        "*STEP\n*STATIC\n*CLOAD",
        *(f"{k}, 3, {x:.12f}" for k, x in zip(numbers[-1].ravel(), shares, strict=True)),
        "*NODE PRINT, NSET=TIP\nU\n*END STEP\n",
    ]
    return "\n".join(lines), shares


def arm(parameters, cells):
    """A tapered, bent and twisted cantilever of bricks in CalculiX: the deflection of its tip."""
    values = []
    with tempfile.TemporaryDirectory() as folder:
        for row in parameters:
            deck, shares = _arm_deck(cells, *row)
            Path(folder, "arm.inp").write_text(deck)
            subprocess.run(["ccx", "arm"], cwd=folder, check=True, capture_output=True)
            values.append(shares @ np.loadtxt(Path(folder, "arm.dat"), skiprows=3)[:, 3])
    return np.array(values)


def oscillator(parameters, steps):
    """A driven Duffing oscillator by Heun's method: its position at the time 6."""
    damping, stiffening, force, frequency = parameters.T

    def slope(t, state):
        x, v = state
        return np.array([v, force * np.cos(frequency * t) - damping * v - x - stiffening * x**3])

    state = np.array([np.ones(len(parameters)), np.zeros(len(parameters))])
    step = 6 / steps
    for t in step * np.arange(steps):
        first = slope(t, state)
        state = state + step / 2 * (first + slope(t + step, state + step * first))
    return state[0]


def burgers(parameters, cells):
    """Viscous Burgers' equation on a circle by upwind differences: the energy at the time 0.5."""
    amplitude, second, phase, viscosity, decay = parameters.T[:, :, None]
    x = 2 * np.pi * (np.arange(cells) + 0.5) / cells
    u = 1.5 + amplitude * np.sin(x) + second * np.sin(2 * x + phase)
    width, step = 2 * np.pi / cells, 0.5 / cells
    for _ in range(cells):
        behind, ahead = np.roll(u, 1, axis=1), np.roll(u, -1, axis=1)
        change = viscosity * (ahead - 2 * u + behind) / width**2 - (u**2 - behind**2) / (2 * width)
        u = u + step * (change - decay * u * np.sin(x) ** 2)
    return u.var(axis=1)


def put(parameters, steps):
    """An American put on a binomial tree, whose error oscillates with the strike."""
    strike, volatility, rate, expiry = parameters.T[:, :, None]
    up = np.exp(volatility * np.sqrt(expiry / steps))
    growth = np.exp(rate * expiry / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    value = np.zeros((len(parameters), steps + 2))
    for k in range(steps, -1, -1):
        held = (chance * value[:, 1:] + (1 - chance) * value[:, :-1]) / growth
        value = np.maximum(held, strike - up ** np.arange(-k, k + 1, 2))
    return value[:, 0]


PROBLEMS = {
    "plate": Problem(
        plate,
        [(-0.4, 0.4), (0.25, 0.5), kg.Interval(0.2, 5, log=True), kg.Interval(0.5, 10, log=True)],
        kg.Fidelity([4, 8, 16, 32], costs=[1, 8, 64, 512]),
        200,
    ),
    "arm": Problem(
        arm,
        [(0, 0.6), (0, 2), (0, 1.2), (0.6, 1.5), (0.2, 0.4)],
        kg.Fidelity([1, 2, 4], costs=[1, 8, 64]),
        100,
    ),
    "oscillator": Problem(
        oscillator,
        [(0.1, 0.5), (0.2, 1), (0, 0.6), (0.8, 1.6)],
        kg.Fidelity([16, 64, 256, 1024], costs=[1, 4, 16, 64]),
    ),
}
ASIDE = {
    "burgers": Problem(
        burgers,
        [(0.3, 0.9), (0, 0.5), (0, 3), (0.01, 0.1), (0, 1)],
        kg.Fidelity([16, 32, 64, 128], costs=[1, 4, 16, 64]),
    ),
    "put": Problem(
        put,
        [(0.8, 1.2), (0.15, 0.5), (0.01, 0.08), (0.25, 2)],
        kg.Fidelity([16, 64, 256], costs=[1, 16, 256]),
    ),
}
