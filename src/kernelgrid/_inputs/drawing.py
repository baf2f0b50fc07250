"""Random points of an input space. All are seeded, so they are the same every time.

- `unit_sample` is a small Latin hypercube in unit coordinates, for a rough look at a model.
- A `SobolSequence` and a `UnitMap` give any number of unit points, for quasi-Monte Carlo.
- A `Drawing` gives points in the user's coordinates at which a function can be run.
"""

from collections.abc import Callable, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum
from kernelgrid._inputs.domains.simplex import SimplexGeometry, shares_from_cube
from kernelgrid._inputs.input import Input
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._inputs.space import InputSpace

_POOL = 1 << 15
"""The points of a ball, a sphere or a region from which runs are drawn."""

_ON_FACES = 0.25
"""The share of the candidates for a run that lie on the boundary of a simplex. Of 2,048, that is
room for all pure parts and even blends of two, and for as many other points."""

Draw = Callable[[Floats], Floats]
"""From uniform numbers to points in the user's coordinates."""


def latin_hypercube(samples: Sequence[Floats], count: int) -> Floats:
    """Points that take a row from each of the `samples`, and use all rows about equally often."""
    rng = np.random.default_rng(0)
    return np.hstack([sample[rng.permutation(count) % len(sample)] for sample in samples])


def unit_sample(space: InputSpace, count: int) -> Floats:
    """A Latin hypercube of unit points under the inputs' measures."""
    samples = [item.sample() for item in space.inputs]
    # A sample may ascend, so fewer points than it has must come from all of it.
    thinned = [
        x[(2 * np.arange(count) + 1) * len(x) // (2 * count)] if count < len(x) else x
        for x in samples
    ]
    return latin_hypercube(thinned, count)


class SobolSequence:
    """A scrambled Sobol sequence in the open unit cube."""

    def __init__(self, dim: int, seed: int) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dim, rng=np.random.default_rng(seed))

    def take(self, count: int) -> Floats:
        """The next points. They are balanced only in numbers that are powers of two."""
        half_cell = 2.0 ** -(self._engine.bits + 1)  # So that no number is 0.
        return np.asarray(self._engine.random(count) + half_cell)


class UnitMap:
    """From one uniform number for each input to unit points, by measure or by `volume`."""

    def __init__(self, space: InputSpace, *, volume: bool) -> None:
        self._inverse_cdfs, masses = zip(
            *(item.inverse_cdf(volume=volume) for item in space.inputs), strict=True
        )
        self.mass = float(np.prod(masses))
        """The space's volume, or the total probability."""

    def __call__(self, uniform: Floats) -> Floats:
        pairs = zip(self._inverse_cdfs, uniform.T, strict=True)
        return np.hstack([inverse_cdf(column) for inverse_cdf, column in pairs])


def _drawer(item: Input) -> tuple[int, Draw]:
    """How many uniform numbers a point of an input takes, and the map from them."""
    domain = item.extent
    if isinstance(domain, Continuum) and domain.is_box and not item.measure:
        return item.dim, lambda uniform: domain.place(2 * uniform - 1)
    if isinstance(domain, SimplexGeometry):
        return domain.intrinsic_dim, shares_from_cube
    if isinstance(domain, Continuum) and item.dim > 1 and not item.measure:
        pool = domain.scatter(_POOL)
        pool = domain.place(pool[spatial_order(pool)])
        return 1, lambda uniform: pool[(uniform[:, 0] * len(pool)).astype(np.int64)]
    inverse, place = item.inverse_cdf()[0], placer(item)
    return 1, lambda uniform: place(inverse(uniform[:, 0]))


def placer(item: Input) -> Callable[[Floats], Floats]:
    """From unit points to those of the user. Given sites are the only places for a run."""
    from scipy.spatial import cKDTree

    domain = item.extent
    if isinstance(domain, Continuum):
        if item.chart is domain.chart:
            return domain.place
        return lambda unit: domain.place(domain.chart.to_unit(item.chart.from_unit(unit)))
    assert isinstance(domain, SiteSet)
    sites = domain.points[domain.thinning.rows]
    tree = cKDTree(item.chart.to_unit(sites))
    return lambda unit: sites[tree.query(unit)[1]]


def with_faces(space: InputSpace, points: Floats) -> Floats:
    """Drawn points, of which the last are moved to the vertices and faces of each simplex.

    Among mixtures of many parts, none that is drawn comes near those.
    """
    moved = points.copy()
    count = int(_ON_FACES * len(points))
    rows = slice(len(points) - count, None)
    rng = np.random.default_rng(0)
    for j, item in enumerate(space.inputs):
        if isinstance(item.extent, SimplexGeometry):
            unit = item.chart.to_unit(points[rows, space.column_slice(j)])
            # They are shuffled, or two simplices would always be at their vertices together.
            rim = rng.permutation(item.extent.rim(unit)[:count])
            moved[rows, space.column_slice(j)] = item.extent.place(rim)
    return moved


class Drawing:
    """Scrambled Sobol points under the inputs' measures, in the user's coordinates."""

    def __init__(self, space: InputSpace) -> None:
        widths, self._draws = zip(*map(_drawer, space.inputs), strict=True)
        self._edges = np.cumsum(widths)

    def __call__(self, seed: int, count: int) -> Floats:
        """The first points of one sequence."""
        power_of_two = 1 << (count - 1).bit_length()
        uniform = SobolSequence(int(self._edges[-1]), seed).take(power_of_two)[:count]
        parts = np.split(uniform, self._edges[:-1], axis=1)
        return np.hstack([draw(part) for draw, part in zip(self._draws, parts, strict=True)])
