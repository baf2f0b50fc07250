"""The regression of one output of a field: its principal components, and a process for those."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, Values
from kernelgrid._combined.components import Components
from kernelgrid._combined.joined import JoinedRegression
from kernelgrid._combined.sites import Levels, SiteErrors, Sites
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import without_copies
from kernelgrid._regression.fidelity.joint import processes_of
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.process import pieces
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.warps import Warp

_JUDGED_NUMBERS = 1 << 18
_JUDGED_FIELDS = 3, 32
"""The levels are judged on as many fields as have so many numbers, within these bounds."""
_NEGLIGIBLE = 0.03
"""The last components are dropped while together they are below this share of the error."""
_JUDGED_SITES = 2000
"""So many sites tell noise from structure."""
_APART = 6
"""On resampled curves, the noise is taken as independent from the neighbour of this rank on."""


def evenly(count: int, most: int) -> Ints:
    """At most so many of the numbers below `count`, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


@dataclass(frozen=True, eq=False)
class OutputRuns:
    """One output of some runs that each gave a field, in the user's units."""

    space: InputSpace
    unit: Floats
    sites: Sites
    values: Values
    """A row for each run and a column for each site, with NaN for gaps."""
    noise: Floats | None
    """Its known standard deviation, for each run or as one for all."""
    ranks: Ints | None = None
    """As in a `TrainingSet`."""

    @property
    def parts(self) -> int:
        """The real numbers in a value."""
        return 2 if np.iscomplexobj(self.values) else 1

    def warped(self, warp: Warp, rows: Ints | slice = slice(None)) -> Floats:
        """A new array of the numbers that are fitted at some sites, by run, site and part."""
        values = self.values[:, rows]
        if self.parts == 1:
            warped = warp.apply(values)
            return (warped.copy() if np.may_share_memory(warped, values) else warped)[..., None]
        parts = np.stack([values.real, values.imag], axis=-1)
        parts[np.isnan(values)] = np.nan
        return parts

    def warped_noise(self, warp: Warp) -> Floats | None:
        """For each run, the known noise in those numbers: its RMS over the sites."""
        if self.noise is None:
            return None
        noise = np.broadcast_to(self.noise, len(self.unit)) / np.sqrt(self.parts)
        if warp.is_linear:
            return np.asarray(noise)
        slopes = warp.slope(self.values)
        counts = (~np.isnan(slopes)).sum(axis=1).clip(1)
        return np.asarray(noise * np.sqrt(np.nansum(slopes**-2.0, axis=1) / counts))


class LeftOut(NamedTuple):
    """What the other runs predict for some runs, with the axes run, site and part."""

    runs: Ints
    predicted: Floats
    spreads: Floats
    """The standard deviations that the model expects of the misses, with the noise."""


class FieldFit(ABC):
    """One way to fit an output. `left_out` decides between the ways."""

    warp: Warp
    fitted: OutputProcesses
    """The processes of the scores."""
    copies: Ints
    """The runs that only repeat another."""
    finding: str | None = None
    """What the user should know of the way, in words that go on from "It"."""

    @abstractmethod
    def left_out(self, rows: Ints) -> LeftOut:
        """The cross-validation at some sites."""

    @abstractmethod
    def approximant(self, position: int) -> tuple[Approximant, SiteErrors]:
        """The model that has the field's direction at a position, and its errors at the sites."""

    def with_learned_coordinates(self, advance: Advance) -> "FieldFit":
        other = copy.copy(self)
        other.fitted = self.fitted.with_learned_coordinates(advance)
        return other


def training_scores(unit: Floats, components: Components, noise: Floats | None) -> TrainingSet:
    """Noise of the size σ in each of m values has the size σ/√m in each score."""
    scores = components.scores
    if noise is not None:
        noise = np.broadcast_to(noise[:, None] / np.sqrt(len(components.mean)), scores.shape)
    return TrainingSet(unit, scores, noise, are_components=True)


def judged_fields(sites: Sites, components: Components) -> Floats:
    """The fields of some runs without any gap, by site, run and part."""
    scores = components.scores[~np.isnan(components.scores[:, 0])]
    count = int(np.clip(_JUDGED_NUMBERS // len(components.mean), *_JUDGED_FIELDS))
    fields = components.mean + components.fields(scores[evenly(len(scores), count)])
    by_site = fields.reshape(len(fields), len(sites.unit), -1).transpose(1, 0, 2).copy()
    sites.guess(by_site.reshape(len(by_site), -1), components.is_masked[:: by_site.shape[2]])
    return np.asarray(by_site)


def errors_at_sites(levels: Levels, sites: Sites, rest: Floats, noise: Floats) -> SiteErrors:
    """`rest` and `noise` have a row for each site as the user lists them."""
    rows = levels.direction.rows
    return SiteErrors(
        sites.unit[rows], rest[rows], np.nan_to_num(levels.errors_between()), np.abs(noise[rows])
    )


class PlainFit(FieldFit):
    """The field as its mean, plus fixed modes whose weights depend on the parameters."""

    def __init__(
        self, runs: OutputRuns, warp: Warp, advance: Advance, *, is_resampled: bool = False
    ) -> None:
        """If the field `is_resampled`, neighbouring sites share their noise."""
        self.warp = warp
        self._sites = runs.sites
        self._parts = runs.parts
        self._is_resampled = is_resampled
        self._components = Components(runs.warped(warp).reshape(len(runs.unit), -1))
        self._known_noise = runs.warped_noise(warp)
        scores = training_scores(runs.unit, self._components, self._known_noise)
        scores, self.copies = without_copies(scores._replace(ranks=runs.ranks))
        self.fitted = processes_of(runs.space, scores, advance)

    def _fields(self, scores: Floats, rows: Ints) -> Floats:
        """Those of some scores at some sites, by field, site and part."""
        columns = (self._parts * rows[:, None] + np.arange(self._parts)).ravel()
        return self._components.fields(scores, columns).reshape(len(scores), len(rows), self._parts)

    def _scores_of_columns(self) -> Floats:
        """What each column of the processes adds to the scores."""
        basis = self.fitted.basis
        mixings = [np.empty((0, len(basis.means))), *map(basis.full_mixing, basis.groups)]
        return np.asarray(np.vstack(mixings) * basis.scales)

    def left_out(self, rows: Ints) -> LeftOut:
        fitted = self.fitted
        scores = fitted.left_out_predictions()
        mean = self._components.mean.reshape(-1, self._parts)[rows]
        predicted = mean + self._fields(scores, rows)
        is_masked = self._components.is_masked[self._parts * rows]
        predicted[:, is_masked] = np.nan
        variances = np.hstack([scores[:, :0], *(fit.residual_variances for fit in fitted.fits)])
        size = fitted.basis.scales[0]
        modes = self._fields(self._scores_of_columns() / size, rows)
        return LeftOut(
            fitted.judged, predicted, size * np.sqrt(np.tensordot(variances, modes**2, 1))
        )

    def _spread(self, scores: Floats) -> Floats:
        """For each site and part, the standard deviation of a sum of independent fields."""
        spread = np.zeros(len(self._components.mean))
        if len(scores):
            for columns in pieces(len(spread), len(self.fitted.runs.unit)):
                spread[columns] = np.hypot.reduce(self._components.fields(scores, columns))
        return spread.reshape(-1, self._parts)

    def _noise(self) -> tuple[Floats, Floats]:
        """For each site and part: the noise, and the error that the processes took for noise.

        A component that the runs do not resolve looks like noise too. But it is smooth from site to
        site, and noise is not. So only the rough share counts as noise.
        """
        shape = len(self._sites.unit), self._parts
        if self._known_noise is not None:
            size = np.hypot.reduce(np.nan_to_num(self._known_noise[self.fitted.judged]))
            return np.full(shape, size / np.sqrt(len(self.fitted.judged))), np.zeros(shape)
        variances = [np.empty(0), *(fit.noise_variances.clip(max=1) for fit in self.fitted.fits)]
        scores = np.sqrt(np.concatenate(variances))[:, None] * self._scores_of_columns()
        is_known = ~self._components.is_masked[:: self._parts]
        rows = np.flatnonzero(is_known)[evenly(int(is_known.sum()), _JUDGED_SITES)]
        others = self._sites.neighbors(rows, _APART if self._is_resampled else 1)
        here, there = (
            self._fields(scores / self.fitted.basis.scales[0], x[is_known[others]])
            for x in (rows, others)
        )
        rough = min(((here - there) ** 2).sum() / (2 * (here**2).sum() + 1e-300), 1.0)
        spread = self._spread(scores)
        return np.sqrt(rough) * spread, np.sqrt(1 - rough) * spread

    def _kept_columns(self) -> Ints:
        """Those of the regression that matter beside its error."""
        fitted = self.fitted
        squares = (fitted.regression.mixing**2).sum(axis=1)
        error = 0.0 if fitted.runs.is_exact else np.nanmean(fitted.residuals**2, axis=0).sum()
        return np.flatnonzero(np.cumsum(squares[::-1])[::-1] > _NEGLIGIBLE**2 * error)

    def approximant(self, position: int) -> tuple[JoinedRegression, SiteErrors]:
        regression = self.fitted.regression
        components = self._components
        kept = self._kept_columns()
        weights = regression.mixing * regression.scales
        scores = np.vstack([regression.means, weights[kept]])
        count = len(self._sites.unit)
        modes = np.empty((count, len(scores), self._parts))
        for part in pieces(count, len(self.fitted.runs.unit) * self._parts):
            modes[part] = self._fields(scores, np.arange(count)[part]).transpose(1, 0, 2)
        modes[:, 0] += components.mean.reshape(count, -1)

        unmodelled = np.diag(np.sqrt(regression.unmodelled) * regression.scales)
        lost = np.vstack([unmodelled[unmodelled.any(axis=1)], np.delete(weights, kept, axis=0)])
        noise, unresolved = self._noise()
        rest = np.hypot(self._spread(lost), unresolved)
        rest = np.hypot(rest, components.doubts.reshape(count, -1))
        is_masked = components.is_masked[:: self._parts]
        doubts = self._sites.guess(modes.reshape(count, -1), is_masked)
        self._sites.guess(rest, is_masked)
        self._sites.guess(noise, is_masked)
        doubts = np.hypot.reduce(doubts.reshape(-1, *modes.shape[1:]), axis=1)
        rest[is_masked] = np.hypot(rest[is_masked], doubts)

        levels = Levels(self._sites, judged_fields(self._sites, components))
        errors = errors_at_sites(levels, self._sites, rest, noise)
        modes = modes[levels.direction.rows]
        selection = np.eye(len(weights) + 1)[:, np.append(0, kept + 1)]
        columns = replace(
            regression,
            means=selection[0],
            mixing=selection[1:],
            scales=np.ones(len(scores)),
            unmodelled=np.zeros(len(scores)),
        )
        return JoinedRegression(columns, levels.interpolant(modes), position, errors), errors
