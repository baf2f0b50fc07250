"""Functions and directions that several test modules use."""

import literal
import numpy as np
from scipy.stats import qmc

import kernelgrid as kg


def smooth(x):
    """Not a product, not symmetric, and of size one on the unit cube."""
    weights = 1 + np.arange(x.shape[-1]) % 3
    return np.cos(0.4 + 3 * (x @ weights) / weights.sum()) + 0.3 * x[..., 0] * x[..., -1]


def rough(x):
    """Like noise, so that the finest surpluses are as large as the coarsest."""
    return np.sin(997 * (x @ np.sqrt(np.arange(2, 2 + x.shape[-1]))))


def uniform(count, dim, seed=0):
    return np.random.default_rng(seed).random((count, dim))


def in_ball(count, dim, seed=0):
    x = np.random.default_rng(seed).normal(size=(count, dim + 2))
    return (x / np.linalg.norm(x, axis=1, keepdims=True))[:, :dim]


def grid_levels(count):
    return [np.linspace(0, 1, 2**s + 1) for s in range(count)], [3 / 2**s for s in range(count)]


def halton_levels(dim, sizes, spacings=2.5):
    points = qmc.Halton(dim, scramble=False).random(max(sizes))
    return [points[:n] for n in sizes], [spacings * n ** (-1 / dim) for n in sizes]


def pair(levels, scales, k, **options):
    """The same direction for us and for the literal formula."""
    dim = np.reshape(levels[0], (len(levels[0]), -1)).shape[1]
    return (
        kg.Direction.from_levels(levels, scales, kg.Wendland(k), **options),
        literal.Multilevel(levels, scales, literal.wendland(dim, k), **options),
    )


class Recorder:
    """A function that remembers its batches."""

    def __init__(self, f=smooth):
        self.f, self.batches = f, []

    def __call__(self, x):
        self.batches.append(np.array(x, ndmin=2))
        return self.f(x)

    @property
    def points(self):
        return np.concatenate(self.batches)


def relative_error(model, f, x):
    """The RMS error over the standard deviation, for each output."""
    return np.sqrt(np.mean((model(x) - f(x)) ** 2, axis=0)) / f(x).std(axis=0)


def borehole(x):
    lower = np.array([0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855])
    upper = np.array([0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045])
    rw, r, tu, hu, tl, hl, length, kw = (lower + x * (upper - lower)).T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def unlucky(x, share, seed=0):
    """Marks that share of all points, the same ones every time."""
    return np.sin(1e4 * (x @ np.sqrt(np.arange(2, 2 + x.shape[-1]))) + seed) * 1e4 % 1 < share
