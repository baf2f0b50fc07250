"""Regressions of a study's runs at the measurements.

One fit of all runs spends itself on the far ones, which often vary far more. So further fits have
ever fewer runs, those that come nearest to the measurements. Each point is judged by the fit that
expects the smallest error there.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._questions.calibration.component_process import ComponentProcess
from kernelgrid._questions.calibration.likelihood import Assessment, Predictor, Residuals
from kernelgrid._questions.calibration.measurements import FlatObservations
from kernelgrid._questions.calibration.readout import Readout
from kernelgrid._regression.axes import Axes

_MOST_COMPONENTS = 31
"""It limits the cost. What further ones hold counts as the fit's error."""
_SLIGHT_BESIDE_NOISE = 0.01
_SLIGHT_BESIDE_FIRST = 1e-7
"""A principal component is left out if its standard deviation is below this share of a known noise,
or of the first component's."""
_NEAR_SHARE = 0.6
_FEWEST_NEAR_PER_AXIS = 4
"""Each further fit has this share of the runs of the last, down to so many times the axes plus one.
"""
_MOST_RUNS = 400
"""No fit has more runs, which limits the cost."""
_FAILED_NEIGHBOURS = 2
"""A point is in a region of failure if so many of the nearest runs have all failed. One alone may
have done so by chance."""


class _ComponentFit:
    """A regression of the principal components of one group's residuals."""

    def __init__(self, unit: Floats, residuals: Floats, least: float, doubted: Floats) -> None:
        """Components with a standard deviation below `least` are left out.

        The runs themselves may err by some amount of each row of `doubted`.
        """
        mean = residuals.mean(axis=0)
        left, strengths, right = np.linalg.svd(residuals - mean, full_matrices=False)
        deviations = strengths / np.sqrt(len(unit))
        count = int((deviations > max(least, _SLIGHT_BESIDE_FIRST * deviations[0])).sum())
        count = int(np.clip(count, 1, _MOST_COMPONENTS))
        self._patterns = right[:count]
        self._mean = mean
        self._mean_along = self._patterns @ mean
        self._rest = float(((mean - self._mean_along @ self._patterns) ** 2).sum())
        self._rest_variance = float((deviations[count:] ** 2).sum() / max(len(mean) - count, 1))
        self._process = ComponentProcess(unit, left[:, :count] * strengths[:count])
        self._doubts_along = (doubted @ self._patterns.T) ** 2
        beside = (doubted**2).sum(axis=1) - self._doubts_along.sum(axis=1)
        self._doubts_beside = beside.clip(0) / max(len(mean) - count, 1)

    def predict(self, unit: Floats) -> Floats:
        return np.asarray(self._mean + self._process(unit)[0] @ self._patterns)

    def residuals(self, unit: Floats, doubts: Floats) -> Residuals:
        """`doubts` has the variance of the amount of each doubted row, at each point."""
        means, variances = self._process(unit)
        along = means + self._mean_along
        variances = variances + doubts @ self._doubts_along
        rest_variances = self._rest_variance + doubts @ self._doubts_beside
        return Residuals.of(along, variances, self._rest, rest_variances, len(self._mean))


class Emulator(Predictor):
    """Where runs fail, the likelihood is zero."""

    def __init__(self, space: InputSpace, readout: Readout, observations: FlatObservations) -> None:
        from scipy.spatial import cKDTree

        self.observations = observations
        self._space = space
        self._axes = Axes.of(space, space.to_unit(readout.points, "extrapolate", ROUNDING)[0])
        self._unit = self._to_unit(readout.points)
        self._residuals = (readout.values - observations.values) / observations.scales
        self._doubt = readout.doubt
        self._doubted = np.empty((0, len(observations.values)))
        if self._doubt:
            self._doubted = self._doubt.patterns[:, readout.flat_outputs] / observations.scales
        self._all_runs = cKDTree(np.vstack([self._unit, self._to_unit(readout.failed_points)]))
        misfits = self._misfits(self._residuals)
        order = np.argsort(misfits, kind="stable")
        self._fits = [self._fit(order[:: -(-len(order) // _MOST_RUNS)])]
        near = min(int(_NEAR_SHARE * len(order)), _MOST_RUNS)
        while near >= _FEWEST_NEAR_PER_AXIS * (space.unit_dim + 1):
            rows, far = order[:near], order[near:]
            fit = self._fit(rows)
            # A far run that this fit takes for a near one would become a false mode.
            is_mistaken = self._misfits(self._predicted(fit, self._unit[far])) < misfits[rows[-1]]
            if is_mistaken.any():
                fit = self._fit(np.append(rows, far[is_mistaken][:near]))
            self._fits.append(fit)
            near = int(_NEAR_SHARE * near)

    def _to_unit(self, points: Floats) -> Floats:
        """Unit coordinates, with a column for each name of a choice."""
        unit = self._space.to_unit(points, "extrapolate", ROUNDING)[0]
        return self._axes.with_indicators(np.where(self._axes.is_named, self._axes.map(unit), unit))

    def _misfits(self, residuals: Floats) -> Floats:
        """For each row, a number that falls as its likelihood rises, whatever the noise."""
        groups = self.observations.groups
        sums = ((residuals[:, group] ** 2).sum(axis=1).clip(1e-300) for group in groups)
        return np.asarray(sum(len(g) * np.log(x) for g, x in zip(groups, sums, strict=True)))

    def _fit(self, rows: Ints) -> list[_ComponentFit]:
        least = _SLIGHT_BESIDE_NOISE if self.observations.is_noise_known else 0.0
        return [
            _ComponentFit(
                self._unit[rows], self._residuals[rows][:, group], least, self._doubted[:, group]
            )
            for group in self.observations.groups
        ]

    def _predicted(self, fit: list[_ComponentFit], unit: Floats) -> Floats:
        residuals = np.empty((len(unit), len(self.observations.values)))
        for group, part in zip(self.observations.groups, fit, strict=True):
            residuals[:, group] = part.predict(unit)
        return residuals

    def _assessments(self, points: Floats, noise: Floats | None) -> tuple[list[Assessment], Ints]:
        """That of each fit, and for each point the fit with the smaller error."""
        unit = self._to_unit(points)
        doubts = np.empty((len(points), 0))
        if self._doubt:
            doubts = self._doubt.variances(self._space.to_unit(points, "extrapolate", ROUNDING)[0])
        by_fit = [
            Assessment.of([x.residuals(unit, doubts) for x in fit], noise) for fit in self._fits
        ]
        return by_fit, np.argmin([entry.error for entry in by_fit], axis=0)

    def predict(self, points: Floats) -> Floats:
        unit = self._to_unit(points)
        chosen = self._assessments(points, self.given_noise)[1]
        by_fit = np.array([self._predicted(fit, unit) for fit in self._fits])
        residuals = by_fit[chosen, np.arange(len(unit))]
        return np.asarray(self.observations.values + residuals * self.observations.scales)

    def assess(self, points: Floats, noise: Floats | None) -> Assessment:
        by_fit, chosen = self._assessments(points, noise)
        rows = np.arange(len(points))
        found = Assessment(*(np.array(parts)[chosen, rows] for parts in zip(*by_fit, strict=True)))
        found.log_likelihood[self.are_nearest_failed(points, _FAILED_NEIGHBOURS)] = -np.inf
        return found

    def are_nearest_failed(self, points: Floats, count: int) -> Bools:
        """For each point, whether so many of the nearest runs have all failed."""
        if self._all_runs.n == len(self._unit):
            return np.zeros(len(points), dtype=np.bool_)
        nearest = self._all_runs.query(self._to_unit(points), list(range(1, count + 1)))[1]
        return np.asarray((nearest >= len(self._unit)).all(axis=1))
