"""A model's errors, estimated and measured, in its outputs' own units."""

from functools import cached_property

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.display import TextTable
from kernelgrid._report.wording import percent
from kernelgrid._surrogate.approximant import CONSTANT
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.sections import drawn
from kernelgrid._surrogate.validation import Comparison, cross_validation

_TOO_CLOSE = 1e-6
"""A model that holds a run's value to this share of its estimated error has probably seen it."""
_CHANCE = 0.25
"""Rounded or constant values may agree by chance, for up to this share of the held-out runs."""


class Accuracy:
    """What is known of each output's error. The `variations` are what estimates are shares of."""

    def __init__(self, model: Model, variations: Floats, held_out: Comparison | None) -> None:
        self.model = model
        self.variations = variations
        self.held_out = held_out
        self.cross_validated = None if model.approximant.interpolates else cross_validation(model)
        self.seen_before = self._seen_before()
        """A note if some held-out runs seem to be among those that the model was built from."""

    @cached_property
    def measured(self) -> Floats:
        """The RMS errors on the held-out runs, less their noise; NaN where there are none."""
        if self.held_out is None:
            return np.full(len(self.variations), np.nan)
        rms = self.held_out.rms()
        sizes = np.where(self.held_out.is_used, np.abs(self.held_out.actual), 0).max(axis=0)
        samples = self.model.metadata.samples
        noise = np.maximum(samples.noise if samples else 0.0, CONSTANT * sizes)
        return np.asarray(np.sqrt((rms - noise).clip(0)) * np.sqrt(rms + noise))

    @cached_property
    def estimated(self) -> Floats:
        """The model's own estimates of those errors; NaN where it has none."""
        estimates = self.model.error_estimates
        return np.where(np.isfinite(estimates), estimates, np.nan) * self.variations

    @cached_property
    def errors(self) -> Floats:
        """The larger of the two."""
        return np.asarray(np.fmax(self.estimated, self.measured))

    @cached_property
    def relative(self) -> Floats:
        """That over the output's variation. It is infinite if a constant misses the runs."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(self.errors == 0, 0.0, self.errors / self.variations)
        estimates = self.model.error_estimates  # They may doubt a constant too.
        return np.asarray(np.fmax(shares, np.where(np.isfinite(estimates), estimates, np.nan)))

    def table(self, count: int) -> TextTable:
        """A row for each of the first outputs."""
        model = self.model
        names = model.columns
        estimates = zip(model.error_estimates[:count], self.variations, strict=False)
        columns = {
            "Output": list(map(names.label, names.outputs[:count])),
            "Estimated RMS error": [
                f"{share * variation:.2g} ({percent(share)})" if np.isfinite(share) else "unknown"
                for share, variation in estimates
            ],
        }
        if held_out := self.held_out:
            runs = f"{held_out.runs_used:,} held-out run{'s' * (held_out.runs_used > 1)}"
            columns[f"RMS error on {runs}"] = _cells(held_out.rms()[:count])
            columns["Largest error on them"] = _cells(_largest(held_out)[:count])
        if self.cross_validated:
            largest = _largest(self.cross_validated)
            columns["Largest error in cross-validation"] = _cells(largest[:count])
        if samples := model.metadata.samples:
            columns["Noise in a run"] = _cells(samples.noise[:count])
        return TextTable([list(columns), *zip(*columns.values(), strict=True)])

    def _seen_before(self) -> str:
        held_out = self.held_out
        model = self.model
        if held_out is None or held_out.sites:  # Whole stretches of two curves may well agree.
            return ""
        worst = int(np.argmax(model.error_estimates))
        pairs = held_out.pairs(worst)
        if not len(pairs[0]):
            return ""
        nearest, actual = (drawn(x, 0) for x in pairs)
        if self.cross_validated:  # It does not pass through its runs, but lists them.
            known = np.sort(drawn(self.cross_validated.actual, worst))  # Gaps come last.
            nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, actual)]
        spread = np.ravel(model.statistics.standard_deviation())[worst]
        is_seen = np.abs(nearest - actual) < _TOO_CLOSE * model.error_estimates[worst] * spread
        if not is_seen.mean() > _CHANCE:
            return ""
        return (
            f"Of the {len(actual):,} held-out runs, {is_seen.sum():,} have values that the model "
            "already holds. If it was built from them, they understate its error."
        )


def _largest(comparison: Comparison) -> Floats:
    return np.where(comparison.is_used.any(axis=0), comparison.errors().max(axis=0), np.nan)


def _cells(errors: Floats) -> list[str]:
    return ["no values" if np.isnan(error) else f"{error:.2g}" for error in errors]
