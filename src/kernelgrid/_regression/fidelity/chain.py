"""The levels of the columns that share a kernel, each fitted on top of those below.

A level's mean is that of the level below, plus multiples of a constant, of that mean, and of the
last differences between levels, plus a process δ of its own. The first multiple lets a cheap model
be merely correlated with the fine one (Kennedy and O'Hagan, 2000), and the last ones are
Richardson's extrapolation. So every level is a weighted sum of the processes up to its own. They
are fitted in turn, which is exact if each run is also made at the coarser levels (Le Gratiet and
Garnier, 2014). At other runs, the coarser levels' error counts as noise, and what such runs
then miss is fed back to those levels.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.fidelity.difference import Differences, Inheritance, fit_difference
from kernelgrid._regression.fidelity.feedback import with_observations
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.learning import Advance, learn, learn_roughly
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.one_group import fit_group
from kernelgrid._regression.solving import ValidatedProcess
from kernelgrid._surrogate.approximant import CONSTANT

_DIFFERENCES = 3
"""So many of the last differences are regressors. Two fidelities need three to combine."""
_MINOR_SHARE = 0.05
"""A priori the last difference explains the next, and each other regressor adds this share."""
_FIRST_DIFFERENCE = 0.3
_USUAL_RATIO = 0.5
"""Before its runs are seen, the first difference is this share of the standard deviation, and the
second this share of the first. Later ones keep the last ratio."""
_WEIGHT_OF_THE_FORECAST = 0.7
"""That forecast of a difference's size counts as so many runs."""
_FEWEST_ALONE = 5
_MUCH_IS_NEW = 0.01
"""A level is also fitted alone if it has so many runs, and its δ has this share of its variance."""
_WORTH_A_LINK = 0.7
"""It stays alone unless the coarser levels lower its variance to this share. They have more
parameters with which to flatter it."""
_LEAST_FROM_BELOW = 0.1
"""It also stays alone unless they bring this share of its variation."""
_WORTH_FEEDING_BACK = 0.1
"""A run mends a coarser level whose error is this share of the variance of its miss."""
_CORRELATED = 0.5
"""A coarser level may help once it has more runs, if its values explain this share of the variance.
"""
_QUICK_ROWS = 300
"""A quick fit learns a kernel from so many runs."""


class ChainLevel(NamedTuple):
    """One fidelity of a chain. Its mean is the `constant` plus the weighted processes."""

    rank: int
    rows: Ints
    """Its runs among those of the chain."""
    fit: ValidatedProcess
    """Its own process."""
    vector: Floats
    weights: Floats
    """For the process of each level up to this one (row), and each column."""
    constant: Floats
    own_values: Floats
    """Those of its process at the references."""


def means_of(levels: list[ChainLevel]) -> Floats:
    """The mean of the last of some levels at the references."""
    last = levels[-1]
    pairs = zip(levels, last.weights, strict=True)
    return np.asarray(last.constant + sum(level.own_values * weights for level, weights in pairs))


def variances_of(levels: list[ChainLevel]) -> Floats:
    """The variance of that mean's error."""
    pairs = zip(levels, levels[-1].weights, strict=True)
    return np.asarray(sum(level.fit.reference_variances * weights**2 for level, weights in pairs))


class Chain:
    """The `levels` that have enough runs, from the coarsest up."""

    def __init__(
        self,
        axes: Axes,
        data: TrainingColumns,
        ranks: Ints,
        references: Floats,
        advance: Advance,
        *,
        is_quick: bool,
    ) -> None:
        """`ranks` has the place of each run's fidelity in their order.

        A chain that `is_quick` serves to plan runs. It learns roughly, and keeps the coarser levels
        if they would help once they had more runs.
        """
        self._axes = axes
        self._data = data
        self._references = references
        self._advance = advance
        self._is_quick = is_quick
        self.levels: list[ChainLevel] = []
        for rank in np.unique(ranks).tolist():
            rows = np.flatnonzero(ranks == rank)
            if self.levels or len(rows) >= FEWEST_RUNS:
                self.levels = self._extended(rank, rows)

    @property
    def finest(self) -> ChainLevel:
        return self.levels[-1]

    @property
    def parts(self) -> list[tuple[ChainLevel, Floats]]:
        """The levels on which the finest rests, each with the weights of its process."""
        pairs = zip(self.levels, self.finest.weights, strict=True)
        return [(level, weights) for level, weights in pairs if weights.any()]

    def left_out(self) -> tuple[Floats, Floats]:
        """The residuals and their variances at the finest's judged runs.

        The runs of all levels at a point are left out together, as a query has none of them.
        """
        points = self._data.points[self.finest.rows[self.finest.fit.rows]]
        residuals = np.zeros((len(points), self._data.values.shape[1]))
        variances = np.zeros_like(residuals)
        for level, weights in self.parts:
            fit = level.fit
            places = np.arange(len(points))
            if level is not self.finest:
                places = places_among(points, self._data.points[level.rows[fit.rows]])
            has_run = places >= 0
            residuals[has_run] += fit.residuals[places[has_run]] * weights
            amplitudes = fit.process.amplitudes * weights**2
            variances[has_run] += np.outer(fit.variances[places[has_run]], amplitudes)
        return residuals, variances

    def _extended(self, rank: int, rows: Ints) -> list[ChainLevel]:
        """The levels with a new one: on top of them, or alone if they do not help it."""
        if not self.levels:
            return self._alone(rank, rows)
        linked = self._linked(rank, rows)
        new = linked[-1]
        means = means_of(linked)
        own_values = new.own_values * new.weights[-1]
        own_error = (new.fit.reference_variances * new.weights[-1] ** 2).mean()
        is_new = own_values.var(axis=0).mean() + own_error > _MUCH_IS_NEW * means.var(axis=0).mean()
        has_many = 2 * len(rows) > max(len(level.rows) for level in self.levels)
        if len(rows) < _FEWEST_ALONE or not (is_new or (has_many and not self._is_quick)):
            return linked
        alone = self._alone(rank, rows)
        if (means - own_values).var(axis=0).sum() < _LEAST_FROM_BELOW * means.var(axis=0).sum():
            return alone
        may_improve = self._is_quick and self._is_correlated(rows)
        error = own_error if may_improve else variances_of(linked).mean()
        return linked if error < _WORTH_A_LINK * variances_of(alone).mean() else alone

    def _is_correlated(self, rows: Ints) -> bool:
        """Whether some runs follow those of a coarser level at the same points, or may do so."""
        data = self._data
        correlations = []
        for level in self.levels:
            places = places_among(data.points[rows], data.points[level.rows])
            if (places >= 0).sum() >= _FEWEST_ALONE:
                pair = data.values[rows[places >= 0]], data.values[level.rows[places[places >= 0]]]
                fine, coarse = (values - values.mean(axis=0) for values in pair)
                norms = np.linalg.norm(fine, axis=0) * np.linalg.norm(coarse, axis=0)
                correlations.append(
                    np.mean(((fine * coarse).sum(axis=0) / norms.clip(1e-300)) ** 2)
                )
        return bool(max(correlations, default=1.0) > _CORRELATED)

    def _alone(self, rank: int, rows: Ints) -> list[ChainLevel]:
        data = self._data.take(rows)
        constant = data.values.mean(axis=0)
        sizes = data.values.std(axis=0).clip(CONSTANT)
        noise = None if data.noise is None else data.noise * np.mean(sizes**-2.0)
        data = data._replace(values=(data.values - constant) / sizes, noise=noise)
        if self._is_quick:
            vector = learn_roughly(self._axes, data, self._advance, _QUICK_ROWS)[1]
        else:
            vector = learn(self._axes, data, self._advance)
        fit, vector = fit_group(
            self._axes, data, vector, self._references, self._advance, learns=not self._is_quick
        )
        weights = np.vstack([np.zeros((len(self.levels), len(sizes))), sizes])
        own_values = fit.process.values(self._references)
        return [*self.levels, ChainLevel(rank, rows, fit, vector, weights, constant, own_values)]

    def _linked(self, rank: int, rows: Ints) -> list[ChainLevel]:
        below = self.finest
        data = self._data.take(rows)
        processes = [level.fit.process for level in self.levels]
        # A function is held as its weights of a constant and of the processes, for each column.
        at_runs = np.array([np.ones_like(data.values), *(p.values(data.points) for p in processes)])
        own_values = [level.own_values for level in self.levels]
        at_references = np.array([np.ones_like(below.own_values), *own_values])
        base = self._terms(below)
        differences = data.values - np.einsum("kj,kij->ij", base, at_runs)
        sizes = self._sizes(differences)
        regressors, shares = self._regressors(at_references)

        errors = [p.error_variances(data.points) for p in processes]
        known = (np.einsum("kj,kij->ij", below.weights**2, errors) / sizes**2).mean(axis=1)
        noise = None
        if data.noise is None:
            noise = float(np.mean(below.fit.noise_variances * (below.weights[-1] / sizes) ** 2))
        else:
            known += data.noise * np.mean(sizes**-2.0)
        fit, coefficients, vector = fit_difference(
            self._axes,
            Differences(
                data.points,
                differences / sizes,
                np.einsum("pkj,kij->jip", regressors, at_runs),
                known,
            ),
            Inheritance(below.vector, noise, shares),
            self._references,
            np.einsum("pkj,kij->jip", regressors, at_references),
            self._advance,
            is_quick=self._is_quick,
        )
        terms = base + sizes * np.einsum("jp,pkj->kj", coefficients, regressors)
        weights = np.vstack([terms[1:], sizes])
        level = ChainLevel(
            rank, rows, fit, vector, weights, terms[0], fit.process.values(self._references)
        )
        return [*self._fed_back(level, np.array(errors)), level]

    def _fed_back(self, new: ChainLevel, errors: Floats) -> list[ChainLevel]:
        """The levels so far, once each run of a new one has mended that which explains its miss.

        `errors` has the variances of their processes at those runs.
        """
        fit = new.fit
        points = self._data.points[new.rows[fit.rows]]
        parts = errors[:, fit.rows] * new.weights[:-1, None] ** 2
        whole = np.outer(fit.variances, fit.process.amplitudes * new.weights[-1] ** 2)
        shares = (parts / np.maximum(whole, parts).clip(1e-300)).mean(axis=2)
        levels = list(self.levels)
        for k, (level, weights) in enumerate(zip(self.levels, new.weights, strict=False)):
            rows = (shares.argmax(axis=0) == k) & (shares[k] > _WORTH_FEEDING_BACK)
            if rows.any() and weights.all():
                misses = fit.residuals[rows] * new.weights[-1] / weights
                # The new level's own error at a run is at least about that at a query.
                least = fit.reference_variances.mean(axis=0) * new.weights[-1] ** 2
                noise = least + fit.noise_variances * new.weights[-1] ** 2
                noise = noise + parts[:, rows].sum(axis=0) - parts[k, rows]
                mended = with_observations(
                    level.fit, points[rows], misses, noise / weights**2, self._references
                )
                own_values = mended.process.values(self._references)
                levels[k] = level._replace(fit=mended, own_values=own_values)
        return levels

    def _terms(self, level: ChainLevel) -> Floats:
        """A level's constant, and its weights for all processes so far."""
        missing = len(self.levels) - len(level.weights)
        return np.pad(np.vstack([level.constant, level.weights]), [(0, missing), (0, 0)])

    def _regressors(self, at_references: Floats) -> tuple[Floats, Floats]:
        """The terms of each, scaled to a mean square of 1, and their prior shares."""
        last = [self._terms(level) for level in self.levels[::-1][: _DIFFERENCES + 1]]
        constant = np.zeros_like(last[0])
        constant[0] = 1.0
        variation = last[0] - constant * means_of(self.levels).mean(axis=0)
        regressors = np.array([constant, variation, *(-np.diff(last, axis=0))])
        squares = (np.einsum("pkj,kij->pij", regressors, at_references) ** 2).mean(axis=1)
        errors = np.array([level.fit.reference_variances.mean(axis=0) for level in self.levels])
        squares += (regressors[:, 1:] ** 2 * errors).sum(axis=1)
        # One that is only rounding must not be magnified.
        regressors /= np.where(squares > CONSTANT**2, np.sqrt(squares), np.inf)[:, None]
        if len(regressors) == 2:
            return regressors, np.full(2, 0.5)
        return regressors, np.where(np.arange(len(regressors)) == 2, 1.0, _MINOR_SHARE)

    def _sizes(self, differences: Floats) -> Floats:
        """For each column, the RMS of the next difference, from its values and from the last ones.

        A single run may lie where the difference happens to vanish.
        """
        means = [means_of(self.levels[: k + 1]) for k in range(len(self.levels))[-3:]]
        earlier = np.sqrt((np.diff(means, axis=0) ** 2).mean(axis=1)).clip(CONSTANT)
        if len(earlier) == 0:
            forecast = _FIRST_DIFFERENCE * means[0].std(axis=0)
        elif len(earlier) == 1:
            forecast = _USUAL_RATIO * earlier[0]
        else:
            forecast = earlier[1] * min(np.median(earlier[1] / earlier[0]), 1.0)
        seen = np.sqrt((differences**2).mean(axis=0)).clip(CONSTANT)
        share = _WEIGHT_OF_THE_FORECAST / (_WEIGHT_OF_THE_FORECAST + len(differences))
        return np.asarray(seen * np.maximum(forecast / seen, 1.0) ** share)


def places_among(points: Floats, others: Floats) -> Ints:
    """For each point, its row among the others; -1 if it has none."""
    places = {row.tobytes(): k for k, row in enumerate(others + 0.0)}
    return np.array([places.get(row.tobytes(), -1) for row in points + 0.0], dtype=np.int64)
