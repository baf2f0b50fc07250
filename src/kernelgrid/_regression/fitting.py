"""The regression model of some runs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, Values
from kernelgrid._base.memory import TooLargeError, require_memory
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.approximant import Regression
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.columns import OutputBasis
from kernelgrid._regression.hyperparameters import Hyperparameters
from kernelgrid._regression.learning import Advance, learn
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.screening import are_outliers, is_far_beyond, suspects
from kernelgrid._regression.solving import ValidatedProcess, solve
from kernelgrid._surrogate.metadata import Metadata, SampleRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.tiny_outputs import is_rounding_noise

FEWEST_RUNS = 3
"""With fewer, leaving one out leaves nothing to learn from."""
_MOST_RUNS = 1_000_000
_MOST_AXES = 100
_MOST_NAMES = 300
"""Limits that keep a fit to some minutes."""
_NO_SKILL = 0.95
"""A principal component is dropped if its left-out runs keep this share of its variance."""
_KEPT_NUMBERS = 1 << 18
_KEPT_RUNS = 30, 2000
"""A model keeps the cross-validated values of as many runs as have this many numbers, within these
bounds. They are for pictures."""
_LEAST_SIGNAL = 0.01
"""The function counts as having at least this share of the variance of the noisy values."""


class TrainingSet(NamedTuple):
    """Unit points and the real outputs there, with any known standard deviations of their noise."""

    unit: Floats
    outputs: Floats
    noise: Floats | None
    """It has a column for each output, and a row for each run or one for all."""

    @classmethod
    def of(
        cls, unit: Floats, values: Values, noise: Floats | None, outputs: OutputMap
    ) -> "TrainingSet":
        """From the user's units. The noise of a complex value is that of its modulus."""
        rows = values.reshape(len(unit), -1)
        if noise is not None and not outputs.warp.is_linear:
            noise = noise / outputs.warp.slope(rows)
        elif noise is not None and outputs.is_complex:
            noise = np.hstack([noise, noise]) / np.sqrt(2)
        return cls(unit, outputs.encode(rows), noise)

    def without(self, rows: Ints) -> "TrainingSet":
        is_shared = self.noise is None or len(self.noise) == 1
        noise = self.noise if is_shared or self.noise is None else np.delete(self.noise, rows, 0)
        return TrainingSet(np.delete(self.unit, rows, 0), np.delete(self.outputs, rows, 0), noise)


def require_within_limits(space: InputSpace, runs: int) -> None:
    names = max((item.extent.upper[0] + 1 for item in space.inputs if item.is_unordered), default=0)
    for count, most, what, advice in (
        (runs, _MOST_RUNS, "runs", "Average the repeated ones, or take a random part."),
        (space.unit_dim, _MOST_AXES, "coordinates", "Drop those that matter least."),
        (int(names), _MOST_NAMES, "names in a choice", "Group the rare ones."),
    ):
        if count > most:
            raise TooLargeError(
                f"a regression takes at most {most:,} {what}, got {count:,}. {advice}"
            )


class OutputProcesses:
    """The processes of some runs: one for each group of columns."""

    def __init__(
        self,
        space: InputSpace,
        runs: TrainingSet,
        advance: Advance,
        hyperparameters: Floats | None = None,
        *,
        learns: bool = True,
    ) -> None:
        """Earlier `hyperparameters` are where learning starts. Without `learns`, they are kept."""
        require_memory(64 * runs.outputs.size, "a regression of these values", "Use fewer outputs.")
        self.space, self.runs = space, runs
        self.axes, self.columns = Axes.of(space, runs.unit), OutputBasis.of(runs.outputs)
        self.points = self.axes.map(runs.unit)
        self.fits: list[ValidatedProcess] = []
        vectors = []
        has_earlier = hyperparameters is not None and len(hyperparameters) == len(
            self.columns.groups
        )
        for k, group in enumerate(self.columns.groups):
            noise = None if runs.noise is None else self.columns.noise_of(group, runs.noise)
            data = TrainingColumns(self.points, self.columns.values[:, group], noise)
            vector = hyperparameters[k] if hyperparameters is not None and has_earlier else None
            vectors.append(
                learn(self.axes, data, advance, vector) if learns or vector is None else vector
            )
            self.fits.append(solve(Hyperparameters(self.axes, vectors[-1]), data, advance))
        self.hyperparameters = np.array(vectors)
        """A row for each group of columns."""

    def importances(self) -> list[float]:
        """For each group: the factor from its kernel's variances to the outputs' relative ones."""
        pairs = zip(self.fits, self.columns.groups, strict=True)
        shares = self.columns.mixing**2 @ ~self._is_rounding_noise()
        return [float(fit.process.amplitudes @ shares[group]) for fit, group in pairs]

    def _is_rounding_noise(self) -> Bools:
        """Which outputs are tiny beside others, and cannot be predicted."""
        sizes = np.abs(self.runs.outputs).max(axis=0)
        return is_rounding_noise(sizes, (self._residuals() ** 2).mean(axis=0))

    def suspects(self) -> Ints:
        """The runs whose values may be outliers. Of principal components, the first ones tell."""
        fits = self.fits[:2] if self.columns.are_components else self.fits
        return np.unique(np.concatenate([np.empty(0, np.int64), *map(suspects, fits)]))

    def outliers_among(self, unit: Floats, outputs: Floats) -> Ints:
        """Which of some other runs are outliers."""
        columns, points = self.columns, self.axes.map(unit)
        standard = (outputs - columns.means) / columns.scales
        if columns.are_components:
            misses = np.abs(self.regression().values(unit) - outputs) / columns.scales
            usual = np.abs(self._residuals()).max(axis=0)
            return np.flatnonzero(is_far_beyond(misses, usual).any(axis=1))
        found = [
            are_outliers(fit, points, standard @ columns.mixing[group].T)
            for fit, group in zip(self.fits, columns.groups, strict=True)
        ]
        is_constant = ~columns.mixing.any(axis=0)
        found.append(
            np.flatnonzero(is_far_beyond(np.abs(standard[:, is_constant]), 0.0).any(axis=1))
        )
        return np.unique(np.concatenate(found))

    def _of_outputs(self, by_group: list[Floats]) -> Floats:
        """Numbers for each judged run and column, mixed into those for the scaled outputs."""
        by_column: Floats = np.hstack([np.empty((len(self._judged), 0)), *by_group])
        return by_column @ self.columns.mixing

    @property
    def _judged(self) -> Ints:
        return self.fits[0].rows if self.fits else np.arange(len(self.points))

    def _residuals(self) -> Floats:
        return self._of_outputs([fit.residuals for fit in self.fits])

    def regression(self) -> Regression:
        columns, processes, rows = self.columns, [], [np.empty(0, np.int64)]
        unmodelled = np.zeros(len(columns.means))
        may_drop = columns.are_components and (self.runs.noise is None or self.runs.noise.all())
        for fit, group in zip(self.fits, columns.groups, strict=True):
            is_kept = ((fit.residuals**2).mean(axis=0) < _NO_SKILL) | (not may_drop)
            unmodelled += (fit.errors**2).mean(axis=0)[~is_kept] @ columns.mixing[group][
                ~is_kept
            ] ** 2
            if is_kept.any():
                process, amplitudes = fit.process, fit.process.amplitudes[is_kept]
                coefficients = process.coefficients[:, is_kept]
                processes.append(replace(process, coefficients=coefficients, amplitudes=amplitudes))
                rows.append(group.start + np.flatnonzero(is_kept))
        linear = columns.mixing[np.concatenate(rows)], columns.means, columns.scales, unmodelled
        return Regression(self.space, self.axes, processes, *linear, len(self.points))

    def _noise_variances(self) -> Floats:
        """For each scaled output, the mean variance of its noise."""
        if self.runs.noise is not None:
            return np.asarray(((self.runs.noise / self.columns.scales) ** 2).mean(axis=0))
        by_column = np.concatenate([np.empty(0), *(fit.noise_variances for fit in self.fits)])
        return np.asarray(by_column.clip(max=1) @ self.columns.mixing**2)

    def errors_and_noise(self, outputs: OutputMap) -> tuple[Floats, Floats]:
        """For each of the user's outputs: the error without the noise, over the standard deviation
        of the function; and the standard deviation of the noise, in the user's units.
        """
        scales, known = self.columns.scales, self.runs.outputs[self._judged]
        known = outputs.warp.invert(known)
        sizes = np.tile(
            np.abs(known).reshape(len(known), -1, outputs.count).max(axis=(0, 1)),
            outputs.norm.parts,
        )
        sizes = np.where(sizes > 0, sizes, scales)
        slopes = scales * outputs.warp.slope(known) / sizes
        squares, residuals = (
            outputs.norm.pooled(np.mean((slopes * x) ** 2, axis=0))
            for x in (self._of_outputs([fit.errors for fit in self.fits]), self._residuals())
        )
        noise = outputs.norm.pooled(self._noise_variances() * np.mean(slopes**2, axis=0))
        variances = outputs.norm.pooled((known / sizes).var(axis=0))
        signal = np.maximum(variances - noise, _LEAST_SIGNAL * variances)
        errors = np.sqrt(squares / np.where(squares > 0, signal.clip(1e-300), 1))
        # With no skill at all, the runs cannot show that the function is a constant.
        errors = np.where(
            residuals > _NO_SKILL * variances.clip(1e-300), np.maximum(errors, 1), errors
        )
        sizes = sizes[: outputs.count]
        errors[is_rounding_noise(sizes, residuals, variances)] = 0.0
        return errors, sizes * np.sqrt(outputs.norm.parts * noise)

    def model(
        self, outputs: OutputMap, metadata: Metadata, left_out: int, outliers: list[int]
    ) -> Model:
        """`left_out` counts the rows with NaN, and `outliers` names the outliers."""
        errors, noise = self.errors_and_noise(outputs)
        kept = slice(int(np.clip(_KEPT_NUMBERS // outputs.width, *_KEPT_RUNS)))
        actual = self.runs.outputs[self._judged[kept]]
        predicted = actual - self._residuals()[kept] * self.columns.scales
        record = SampleRecord(noise, left_out, outliers, actual, predicted)
        return Model(
            self.regression(), outputs, replace(metadata, error_estimates=errors, samples=record)
        )


def fit_robustly(
    space: InputSpace, runs: TrainingSet, advance: Advance
) -> tuple[OutputProcesses, Ints]:
    """The fit, and the outliers. Those are left out, unless all must be reproduced."""
    fitted = OutputProcesses(space, runs, advance)
    if not len(rows := fitted.suspects()) or len(runs.unit) - len(rows) < FEWEST_RUNS:
        return fitted, rows[:0]
    sound = OutputProcesses(space, runs.without(rows), advance)
    outliers = rows[sound.outliers_among(runs.unit[rows], runs.outputs[rows])]
    if not len(outliers) or (runs.noise is not None and not runs.noise.any()):
        return fitted, outliers
    return sound if len(outliers) == len(rows) else OutputProcesses(
        space, runs.without(outliers), advance
    ), outliers
