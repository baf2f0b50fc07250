"""The paper's operator, written down literally with dense matrices. It shares no code with ours."""

import itertools
import math

import numpy as np
import scipy.special

WENDLAND = {
    (1, 0): lambda r: 1 - r,
    (1, 1): lambda r: (1 - r) ** 3 * (3 * r + 1),
    (1, 2): lambda r: (1 - r) ** 5 * (8 * r**2 + 5 * r + 1),
    (1, 3): lambda r: (1 - r) ** 7 * (21 * r**3 + 19 * r**2 + 7 * r + 1),
    (3, 0): lambda r: (1 - r) ** 2,
    (3, 1): lambda r: (1 - r) ** 4 * (4 * r + 1),
    (3, 2): lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3),
    (3, 3): lambda r: (1 - r) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
    (5, 0): lambda r: (1 - r) ** 3,
    (5, 1): lambda r: (1 - r) ** 5 * (5 * r + 1),
    (5, 2): lambda r: (1 - r) ** 7 * (16 * r**2 + 7 * r + 1),
}


def wendland(dim, k):
    return lambda r: WENDLAND[dim | 1, k](np.minimum(r, 1))


def matern(nu):
    """The textbook form with a Bessel function, and no cut-off."""

    def phi(r):
        t = np.maximum(math.sqrt(2 * nu) * r, 1e-30)
        return 2 ** (1 - nu) / math.gamma(nu) * t**nu * scipy.special.kv(nu, t)

    return phi


class Multilevel:
    """One direction: the residual correction scheme on given levels, nested or not."""

    def __init__(self, levels, scales, phi, warmup=0, trend=None):
        self.levels = [np.asarray(x, float).reshape(len(x), -1) for x in levels]
        self.scales, self.phi, self.warmup, self.trend = scales, phi, warmup, trend

    def _functions(self, s, x):
        distances = np.linalg.norm(x[:, None] - self.levels[s], axis=2)
        degrees = range(0 if self.trend is None else self.trend + 1)
        powers = [p for p in itertools.product(degrees, repeat=x.shape[1]) if sum(p) in degrees]
        return np.column_stack(
            [self.phi(distances / self.scales[s]), *((x**p).prod(1) for p in powers)]
        )

    def _interpolation(self, s, x):
        """The matrix from values on level s to their interpolant at x."""
        top = self._functions(s, self.levels[s])
        n, size = top.shape
        system = np.zeros((size, size))
        system[:n], system[n:, :n] = top, top[:, n:].T
        return np.linalg.solve(system, self._functions(s, x).T).T[:, :n]

    def nodal(self, level, x):
        """The sites that A_level reads, and its nodal basis b at x."""
        stages = self.levels[: self.warmup + level + 1]
        sites, rows = np.unique(np.concatenate(stages), axis=0, return_inverse=True)
        rows = np.split(rows.ravel(), np.cumsum([len(s) for s in stages])[:-1])
        residual, basis = np.eye(len(sites)), np.zeros((len(x), len(sites)))
        for s, own in enumerate(rows):
            basis += self._interpolation(s, x) @ residual[own]
            residual = residual - self._interpolation(s, sites) @ residual[own]
        return sites, basis


def index_set(weights, threshold):
    ranges = [range(int(threshold / w + 1e-9) + 1) for w in weights]
    return [i for i in itertools.product(*ranges) if np.dot(i, weights) <= threshold + 1e-9]


def combination_coefficient(index, indices):
    steps = itertools.product((0, 1), repeat=len(index))
    return sum((-1) ** sum(step) for step in steps if tuple(np.add(index, step)) in indices)


def product_points(sets):
    sets = [np.asarray(s, float).reshape(len(s), -1) for s in sets]
    rows = np.indices([len(s) for s in sets]).reshape(len(sets), -1)
    return np.hstack([s[r] for s, r in zip(sets, rows, strict=True)])


def combination(directions, indices, f, x):
    """The combination technique at the points x, for a scalar function."""
    indices = set(map(tuple, indices))
    parts = np.split(x, np.cumsum([d.levels[0].shape[1] for d in directions])[:-1], axis=1)
    total, nodal = np.zeros(len(x)), {}
    for index in indices:
        if coefficient := combination_coefficient(index, indices):
            for j, level in enumerate(index):
                if (j, level) not in nodal:
                    nodal[j, level] = directions[j].nodal(level, parts[j])
            sites, bases = zip(*(nodal[key] for key in enumerate(index)), strict=True)
            values = np.tile(f(product_points(sites)), (len(x), 1))
            for basis in bases:
                rest = values.shape[1] // basis.shape[1]
                values = np.einsum("qi,qir->qr", basis, values.reshape(len(x), -1, rest))
            total += coefficient * values[:, 0]
    return total


def count_points(directions, indices):
    new = [
        np.diff(
            [len(d.nodal(k, d.levels[0])[0]) for k in range(len(d.levels) - d.warmup)], prepend=0
        )
        for d in directions
    ]
    return sum(math.prod(n[k] for n, k in zip(new, index, strict=True)) for index in indices)
