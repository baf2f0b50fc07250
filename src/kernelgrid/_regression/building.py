"""The model of some runs, after those that would mislead a fit are left out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Ints, brief
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.estimate import estimate_errors
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.outliers import without_outliers
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.metadata import Metadata, SampleRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap

_KEPT_NUMBERS = 1 << 18
_KEPT_RUNS = 30, 4000
"""A model keeps the cross-validated values of as many runs as have this many numbers, within these
bounds. It limits the size of the file."""


class RowNames(NamedTuple):
    """How messages speak of the rows: as such from 0, or as a file's lines or a study's runs."""

    word: str = "row"
    numbers: Ints | None = None

    def __call__(self, rows: Sequence[int] | Ints) -> str:
        shown = [int(row if self.numbers is None else self.numbers[row]) for row in rows]
        if len(shown) == 1:
            return f"{self.word} {shown[0]}"
        listed = str(shown) if len(shown) <= 30 else brief(shown)
        return f"the {self.word}s {listed}"

    def of(self, rows: Ints) -> "RowNames":
        """The names of some of the rows, by their positions among those."""
        return RowNames(self.word, rows if self.numbers is None else self.numbers[rows])


class ScreenedFit(NamedTuple):
    """A fit, and the runs that it has left out."""

    fitted: OutputProcesses
    copies: Ints
    outliers: Ints
    """They are in the fit after all, if that must pass through the runs."""

    @classmethod
    def of(cls, space: InputSpace, runs: TrainingSet, advance: Advance) -> "ScreenedFit":
        runs, copies = without_copies(runs)
        fitted, outliers = without_outliers(OutputProcesses(space, runs, advance), advance)
        return cls(fitted, copies, outliers)

    def model(
        self, outputs: OutputMap, metadata: Metadata, rows: Ints, count: int, left_out: int
    ) -> Model:
        """`rows` has the place of each of the fit's runs among the `count` that the user has.

        Of those, `left_out` had NaN.
        """
        fitted = self.fitted
        estimate = estimate_errors(fitted, outputs)
        kept = slice(int(np.clip(_KEPT_NUMBERS // outputs.width, *_KEPT_RUNS)))
        actual = fitted.runs.outputs[fitted.judged[kept]]
        record = SampleRecord(
            noise=estimate.noise,
            left_out=left_out,
            outliers=[] if fitted.runs.is_exact else rows[self.outliers].tolist(),
            actual=actual,
            predicted=actual - fitted.residuals[kept] * fitted.basis.scales,
            spreads=np.sqrt(fitted.residual_variances()[kept]) * fitted.basis.scales,
            rows=rows[fitted.judged[kept]],
            count=count,
            copies=len(self.copies),
            left_out_errors=estimate.left_out,
        )
        metadata = replace(metadata, error_estimates=estimate.errors, samples=record)
        return Model(fitted.regression, outputs, metadata)

    def warnings(self, named: RowNames) -> Iterator[str]:
        """What to say of the runs that were left out."""
        if len(self.copies):
            yield (
                f"{named(self.copies)} duplicate{'s' if len(self.copies) == 1 else ''} earlier "
                "ones in inputs and values, as if pasted twice. Each run counts once."
            )
        if len(self.outliers):
            is_one = len(self.outliers) == 1
            subject = "It is" if is_one else "They are"
            outcome = "kept, as noise is 0" if self.fitted.runs.is_exact else "left out"
            yield (
                f"there {'is an outlier' if is_one else 'are outliers'} in {named(self.outliers)}, "
                f"far from what all other runs predict. {subject} {outcome}. If such a value is "
                "right, add runs near it."
            )


def without_copies(runs: TrainingSet) -> tuple[TrainingSet, Ints]:
    """The runs without those that repeat another, and those; unless too few would be left."""
    copies = runs.copies()
    distinct = runs.without(copies)
    if len(copies) and (~np.isnan(distinct.outputs)).sum(axis=0).min() < FEWEST_RUNS:
        return runs, copies[:0]
    return distinct, copies
