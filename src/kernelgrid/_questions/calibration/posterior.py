"""The answer of a calibration, in words, tables and charts."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.answer import Answer, Panel, Series
from kernelgrid._questions.calibration.diagnosis import Diagnosis
from kernelgrid._questions.calibration.likelihood import RARE, is_plausible
from kernelgrid._questions.calibration.measurements import FlatObservations

_LEVEL = 0.95
"""That of the printed intervals."""
_SLIGHT_ERROR = 0.5
"""An error below this share of the noise is not worth a word."""
_SPARE_MEASUREMENTS = 3
"""It takes so many more measurements than parameters to infer the noise. With fewer, the posterior
is a t distribution without a variance."""
_CROWDED = 0.1
"""Abscissae are drawn in the logarithm if half of them lie below this share of the largest."""
_SHOWN_MODES = 8
_NAMED_OUTPUTS = 6
"""So many names fit along an axis."""
_SHOWN_OUTPUTS = 4
_SHOWN_PAIRS = 6
_SHOWN_SAMPLES = 500


class BestFit(NamedTuple):
    """The highest point of the posterior, and how it compares with the measurements."""

    point: Floats
    predicted: Floats
    """A value for each observation."""
    band: Floats
    """The ends (row) of an interval of those over the posterior."""
    sigma: Floats
    """For each observation, the standard deviation of its noise, given or inferred."""
    chi_square: float
    """With the model's own error allowed for."""
    error: float
    """The RMS of that error over the posterior, in units of the noise."""


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationAnswer(Answer):
    """Equally weighted samples of the parameters."""

    space: InputSpace
    """The parameters."""
    names: list[str]
    """One for each of their coordinates."""
    condition_names: list[str]
    observations: FlatObservations
    samples: Floats
    best: BestFit
    diagnosis: Diagnosis
    doubts: list[str]
    """The cautions that only the maker of the answer can know of."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The central one for each coordinate. Its ends are values that samples have."""
        shares = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(self.samples, shares, axis=0, method="inverted_cdf")
        return low, high

    @property
    def undetermined(self) -> list[str]:
        """The directions that are left open, alone or in combination."""
        diagnosis = self.diagnosis
        return [self.space.names[j] for j in sorted(diagnosis.undetermined + diagnosis.combined)]

    @property
    def noise_levels(self) -> Floats:
        """The RMS of the noise in each group of measurements."""
        sigma = self.best.sigma
        return np.array([np.sqrt(np.mean(sigma[g] ** 2)) for g in self.observations.groups])

    @property
    def headline(self) -> str:
        count = len(self.observations.values)
        data = "1 measurement" if count == 1 else f"{count:,} measurements"
        source = "the surrogate" if self.runs is None else f"{len(self.runs.points):,} runs"
        return f"The parameters that fit {data}, by {source}."

    def table(self) -> list[list[str]]:
        low, high = self.interval(_LEVEL)
        rows = [["parameter", "best", "mean", "std", f"{_LEVEL:.0%} interval"]]
        for c, (name, column) in enumerate(zip(self.names, self.samples.T, strict=True)):
            mean, spread = self._shown(c, column.mean()), f"{column.std():.2g}"
            interval = f"{self._shown(c, low[c])} to {self._shown(c, high[c])}"
            if self._is_named(c):
                mean = spread = ""
                values, counts = np.unique(column, return_counts=True)
                shares = [(counts[k] / len(column), values[k]) for k in np.argsort(-counts)]
                interval = ", ".join(
                    f"{self._shown(c, value)} {share:.0%}" for share, value in shares[:_SHOWN_MODES]
                )
            best = self._shown(c, self.best.point[c])
            rows.append([self.model.columns.label(name), best, mean, spread, interval])
        return rows

    def _is_named(self, c: int) -> bool:
        return self.space.inputs[self.space.columns.searchsorted(c, "right") - 1].is_unordered

    def _shown(self, c: int, value: float) -> str:
        """A value of coordinate c, with enough digits to show its spread."""
        notation = self.space.notations[c]
        if notation.is_text:
            return str(notation.write(np.array([round(value) if self._is_named(c) else value]))[0])
        spread = self.samples[:, c].std()
        digits = np.log10(abs(value) / spread) + 3 if value and spread else 6
        return f"{value:.{int(np.clip(digits, 3, 10))}g}"

    def _listed(self, directions: list[int]) -> str:
        return ", ".join(self.space.names[j] for j in directions)

    @property
    def remarks(self) -> list[str]:
        said = []
        if not self.observations.is_noise_known:
            levels = ", ".join(f"{level:.2g}" for level in self.noise_levels)
            scope = "for all measurements" if len(self.noise_levels) == 1 else "by output"
            said.append(f"The inferred sigma is {levels}, {scope}.")
        if undetermined := self.diagnosis.undetermined:
            said.append(f"The data do not determine {self._listed(undetermined)}.")
        if combined := self.diagnosis.combined:
            said.append(
                f"The data do not determine {self._listed(combined)} separately, but only in "
                "combination."
            )
        if wrapping := self.diagnosis.wrapping:
            said.append(
                f"The samples of {self._listed(wrapping)} wrap around the period, so the mean and "
                "the interval mislead."
            )
        if len(modes := self.diagnosis.modes) > 1:
            said.append(f"There are {len(modes)} separate modes, and the mean may lie in none:")
            said += [self._mode_line(rows) for rows in modes[:_SHOWN_MODES]]
        return said

    def _mode_line(self, rows: Ints) -> str:
        centre = np.quantile(self.samples[rows], 0.5, axis=0, method="inverted_cdf")
        place = ", ".join(
            f"{name} = {self._shown(c, centre[c])}" for c, name in enumerate(self.names)
        )
        return f"  {len(rows) / len(self.samples):.0%} near {place}"

    @property
    def cautions(self) -> list[str]:
        said = [*self._misfit(), *self.doubts]
        if on_a_bound := self.diagnosis.on_a_bound:
            said.append(
                f"The best fit lies on a bound of {self._listed(on_a_bound)}. Widen the direction, "
                "unless that bound is certain."
            )
        count = len(self.observations.values)
        if not self.observations.is_noise_known:
            if count < self.space.dim + _SPARE_MEASUREMENTS:
                said.append(
                    f"There are too few measurements ({count}) to infer their noise, so the "
                    "intervals may be far too narrow or too wide. Give sigma."
                )
        elif self.best.error > 1:
            said.append(
                f"The model's own error is {self.best.error:.2g} times sigma, which widens the "
                "intervals. More runs would narrow them."
            )
        return said

    def _misfit(self) -> list[str]:
        """A known noise allows a χ² test. Otherwise only a pattern in the residuals shows one."""
        from scipy.special import ndtri

        residuals = (self.best.predicted - self.observations.values) / self.best.sigma
        count = len(residuals)
        if self.observations.is_noise_known:
            if is_plausible(self.best.chi_square, count):
                return []
            fault = f"by {np.sqrt(np.mean(residuals**2)):.3g} times sigma (RMS)"
            cause = "Either the model cannot fit them, or sigma is too small"
        else:
            correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals).clip(1e-300)
            if correlation * np.sqrt(count) < -ndtri(RARE) or self.best.error > _SLIGHT_ERROR:
                return []
            fault = f"in a pattern: neighbouring residuals have the correlation {correlation:.2f}"
            cause = "Either the model cannot fit them, or their noise is not independent"
        return [f"The best fit misses the data {fault}. {cause}, and the intervals are too narrow."]

    def panels(self) -> list[Panel]:
        return [*self._fit_panels(), *self._parameter_panels()]

    def _fit_panels(self) -> list[Panel]:
        """Curves along their one condition, or else each measurement apart."""
        observations, columns = self.observations, self.model.columns
        varying = np.flatnonzero(np.ptp(observations.conditions, axis=0) > 0)
        if len(varying) != 1:
            return [self._separate_panel(has_conditions=len(varying) > 0)]
        x = observations.conditions[:, varying[0]]
        x_label = columns.label(self.condition_names[varying[0]])
        panels = []
        for output in np.unique(observations.outputs)[:_SHOWN_OUTPUTS]:
            rows = np.flatnonzero(observations.outputs == output)
            y_label = columns.label(columns.outputs[output])
            panels.append(self._curve_panel(rows, x[rows], x_label, y_label))
        return panels

    def _fit_series(self, rows: Ints, x: Floats, *, is_curve: bool) -> list[Series]:
        low, high = self.best.band[:, rows]
        noise = 2 * self.best.sigma[rows]
        predicted = self.best.predicted[rows]
        lower = predicted - np.hypot(predicted - low, noise)
        upper = predicted + np.hypot(high - predicted, noise)
        return [
            Series("band" if is_curve else "bars", x, lower, f"{_LEVEL:.0%} with noise", upper),
            Series("line" if is_curve else "marker", x, predicted, "best fit"),
            Series("points", x, self.observations.values[rows], "measured"),
        ]

    def _separate_panel(self, *, has_conditions: bool) -> Panel:
        """Measurements that form no curve: by output, or in turn if they are many or differ."""
        columns = self.model.columns
        outputs, places = np.unique(self.observations.outputs, return_inverse=True)
        rows = np.arange(len(places))
        if has_conditions or len(outputs) > _NAMED_OUTPUTS:
            series = self._fit_series(rows, np.arange(1.0, len(rows) + 1), is_curve=False)
            return Panel("The fit to the data", "measurement", "value", series)
        names = [columns.label(columns.outputs[k]) for k in outputs]
        series = self._fit_series(rows, places.astype(np.float64), is_curve=False)
        return Panel("The fit to the data", "output", "value", series, x_names=names)

    def _curve_panel(self, rows: Ints, x: Floats, x_label: str, y_label: str) -> Panel:
        series = self._fit_series(rows, x, is_curve=True)
        # Frequencies and the like crowd at the low end, where their logarithms do not.
        is_wide = x.min() > 0 and np.median(x) < _CROWDED * x.max()
        return Panel("The fit to the data", x_label, y_label, series, has_log_x=bool(is_wide))

    def _parameter_panels(self) -> list[Panel]:
        """The most correlated pairs; or for one parameter, its distribution function."""
        labels = [self.model.columns.label(name) for name in self.names]
        shown = self.samples[:_SHOWN_SAMPLES]
        best = self.best.point
        if len(labels) == 1:
            shares = np.arange(1, len(shown) + 1) / len(shown)
            series = [
                Series("steps", np.sort(shown[:, 0]), shares, "samples"),
                Series("threshold", best, best[:0], "best fit"),
            ]
            return [Panel("The posterior", labels[0], "probability below", series)]
        centred = self.samples - self.samples.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
        ties = np.abs(centred.T @ centred)
        pairs = sorted(itertools.combinations(range(len(labels)), 2), key=lambda pair: -ties[pair])
        return [
            Panel(
                f"{self.names[b]} and {self.names[a]}",
                labels[a],
                labels[b],
                [
                    Series("points", shown[:, a], shown[:, b], "samples"),
                    Series("marker", best[[a]], best[[b]], "best fit"),
                ],
            )
            for a, b in pairs[:_SHOWN_PAIRS]
        ]

    def record(self) -> State:
        def by_name(point: Floats) -> State:
            parts = zip(self.names, self.space.notations, point[:, None], strict=True)
            return {name: notation.write(x)[0] for name, notation, x in parts}

        def of_numbers(point: Floats) -> State:
            return {x: float(point[c]) for c, x in enumerate(self.names) if not self._is_named(c)}

        low, high = map(of_numbers, self.interval(_LEVEL))
        return {
            "best": by_name(self.best.point),
            "mean": of_numbers(self.samples.mean(axis=0)),
            "std": of_numbers(self.samples.std(axis=0)),
            "level": _LEVEL,
            "interval": {name: [low[name], high[name]] for name in low},
            "sigma": self.noise_levels.tolist(),
            "undetermined": self.undetermined,
            "modes": len(self.diagnosis.modes),
        }
