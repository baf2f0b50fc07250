"""The model of some runs, after those that would mislead a fit are left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, Values, brief
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.censoring import uncensored
from kernelgrid._regression.estimate import estimate_errors
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.fidelity.order import without_doubtful_order
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.input_scales import scale_findings, with_logarithms
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.outliers import without_outliers
from kernelgrid._regression.training import TrainingSet
from kernelgrid._regression.warp_choice import choose_warp
from kernelgrid._surrogate.approximant import ALL_RUNS_EQUAL
from kernelgrid._surrogate.metadata import Metadata, SampleRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import Warp

_KEPT_NUMBERS = 1 << 18
_KEPT_RUNS = 30, 4000
"""A model keeps the cross-validated values of as many runs as have this many numbers, within these
bounds. It limits the size of the file."""
_MANY_COPIES = 0.03
"""Above this share, copies bring a warning. A few come by chance, and are only noted."""


class RowNames(NamedTuple):
    """How messages speak of the rows: as such from 0, or as a file's lines or a study's runs."""

    word: str = "row"
    numbers: Ints | None = None

    def __call__(self, rows: Sequence[int] | Ints) -> str:
        shown = [int(row if self.numbers is None else self.numbers[row]) for row in rows]
        shown.sort()
        if len(shown) == 1:
            return f"{self.word} {shown[0]}"
        listed = str(shown) if len(shown) <= 30 else brief(shown)
        return f"the {self.word}s {listed}"

    def of(self, rows: Ints) -> "RowNames":
        """The names of some of the rows, by their positions among those."""
        return RowNames(self.word, rows if self.numbers is None else self.numbers[rows])


class GivenRuns(NamedTuple):
    """Runs in the user's units, and what the user has fixed of their warps."""

    unit: Floats
    values: Values
    """A row for each run, with NaN for what it lacks."""
    noise: Floats | None
    """As in a `TrainingSet`."""
    request: WarpRequest
    relative_noise: Floats | None = None
    are_components: bool = False
    ranks: Ints | None = None
    """These three are as in a `TrainingSet`."""

    def of_rank(self, rank: int | None = None) -> "GivenRuns":
        """Those of one fidelity, by default of the one that has most. All keep their numbers."""
        if self.ranks is None:
            return self
        rank = int(np.bincount(self.ranks).argmax()) if rank is None else rank
        return self.without(np.flatnonzero(self.ranks != rank))._replace(ranks=None)

    def unwarped(self) -> TrainingSet:
        """The values as they are and without their noise, for what is decided before the warp."""
        return TrainingSet.of(self.unit, self.values, None, OutputMap.of(self.values))

    def chosen_warp(self, space: InputSpace) -> Warp:
        rows = self.values.reshape(len(self.values), -1)
        if np.iscomplexobj(rows):
            return self.request.fixed(rows.shape[1])
        if self.ranks is not None:
            warp = self.of_rank().chosen_warp(space)
            return warp if self.allows(warp) else self.request.fixed(rows.shape[1])
        return choose_warp(space, self.unit, np.asarray(rows, dtype=float), self.request)

    def allows(self, warp: Warp) -> bool:
        """Whether a warp of fewer runs takes all these values, and is as the user has asked."""
        rows = self.values.reshape(len(self.values), -1)
        wishes = self.request.wishes(rows.shape[1])
        warps = [wish or warp.of_output(k).unbounded for k, wish in enumerate(wishes)]
        return self.request.with_bounds(warps) == warp and warp.first_misfit(rows) is None

    def without(self, rows: Ints) -> "GivenRuns":
        """The runs with the values of some left out. All keep their numbers."""
        values = self.values.copy()
        values[rows] = np.nan
        return self._replace(values=values)

    def prepared(self, space: InputSpace, warp: Warp, advance: Advance) -> tuple[TrainingSet, Ints]:
        """What a regression learns from under a warp, and the runs that only repeat another."""
        runs = TrainingSet.of(self.unit, self.values, self.noise, OutputMap.of(self.values, warp))
        runs = runs._replace(relative_noise=self.relative_noise, are_components=self.are_components)
        runs, copies = without_copies(runs._replace(ranks=self.ranks))
        # The values behind a bound would differ by fidelity, so such a model is only clipped.
        return uncensored(space, runs, advance) if self.ranks is None else runs, copies


class ScreenedFit(NamedTuple):
    """A fit, and the runs that it has left out."""

    fitted: OutputProcesses
    copies: Ints
    outliers: Ints
    """They are in the fit after all, if that must pass through the runs."""
    contributions: Mapping[int, float] = {}
    """For runs of several fidelities, what each rank adds."""

    @classmethod
    def of(cls, space: InputSpace, given: GivenRuns, advance: Advance) -> "ScreenedFit":
        """The fit on the scales and in the coordinates that suit the runs best."""
        if given.ranks is not None:
            return cls._joint(space, given, advance)
        space, unit = with_logarithms(space, given.unwarped(), advance)
        fit = cls._under_best_warp(space, given._replace(unit=unit), advance)
        return fit._replace(fitted=fit.fitted.with_learned_coordinates(advance))

    @classmethod
    def _joint(cls, space: InputSpace, given: GivenRuns, advance: Advance) -> "ScreenedFit":
        """The fit of several fidelities; or that of the finest, if the others do not help."""
        joint, copies = _best_joint(space, given, advance)
        # Each fidelity is screened by itself, as a plain fit would screen it.
        found = [
            cls._under(joint.runs.warp, space, given.of_rank(rank), advance).outliers
            for rank in joint.suspect_ranks()
        ]
        outliers = np.concatenate([copies[:0], *found])
        if len(outliers) and not joint.runs.is_exact:
            given = given.without(outliers)
            joint, copies = _best_joint(space, given, advance)
        fit = cls(joint, copies, outliers)
        if joint.rests_on_the_finest_alone:
            fit = cls.of(space, given.of_rank(joint.ranks.max()), advance)
        outliers = np.union1d(outliers, fit.outliers)
        return fit._replace(outliers=outliers, contributions=joint.contributions())

    @classmethod
    def _under_best_warp(
        cls, space: InputSpace, given: GivenRuns, advance: Advance
    ) -> "ScreenedFit":
        """An outlier can mislead the choice of the warp, which is made again if there is one."""
        warp = given.chosen_warp(space)
        fit = cls._under(warp, space, given, advance)
        if not len(fit.outliers) or fit.fitted.runs.is_exact:
            return fit
        other = given.without(fit.outliers).chosen_warp(space)
        if other.name == warp.name:
            return fit
        misfits = np.flatnonzero(other.misfits(given.values.reshape(len(given.unit), -1)).any(1))
        fit = cls._under(other, space, given.without(misfits), advance)
        return fit._replace(outliers=np.union1d(fit.outliers, misfits))

    @classmethod
    def _under(
        cls, warp: Warp, space: InputSpace, given: GivenRuns, advance: Advance
    ) -> "ScreenedFit":
        runs, copies = given.prepared(space, warp, advance)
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
        most = int(np.clip(_KEPT_NUMBERS // outputs.width, *_KEPT_RUNS))
        judged, actual, predicted, spreads = _cross_validated(fitted, most)
        record = SampleRecord(
            noise=estimate.noise,
            left_out=left_out,
            outliers=[] if fitted.runs.is_exact else sorted(rows[self.outliers].tolist()),
            actual=actual,
            predicted=predicted,
            spreads=spreads,
            rows=rows[judged],
            count=count,
            copies=len(self.copies),
            left_out_errors=estimate.left_out,
            findings=list(_findings(fitted, outputs, metadata)) or None,
        )
        metadata = replace(metadata, error_estimates=estimate.errors, samples=record)
        if not fitted.fits:
            unknown = np.full_like(estimate.errors, np.nan)
            metadata = replace(metadata, error_estimates=unknown, unknown_because=ALL_RUNS_EQUAL)
        regression = fitted.regression
        if fitted.runs.set_aside is not None:
            regression = replace(regression, runs=int(fitted.runs.is_known.sum()))
        return Model(regression, outputs, without_doubtful_order(metadata))

    def warnings(self, named: RowNames) -> Iterator[str]:
        """What to say of the runs that were left out."""
        is_exact = self.fitted.runs.is_exact
        return screening_warnings(
            named, self.fitted.size, self.copies, self.outliers, is_exact=is_exact
        )


def _best_joint(
    space: InputSpace, given: GivenRuns, advance: Advance
) -> tuple[JointProcesses, Ints]:
    """The fit of several fidelities, and the runs that only repeat another.

    The fidelity with the most runs suggests the scales and the warp. But a warp may spoil the
    relation between the fidelities, and so must beat the fit without it.
    """
    space, unit = with_logarithms(space, given.of_rank().unwarped(), advance)
    given = given._replace(unit=unit)
    fixed = given.request.fixed(given.values[0].size)
    chosen = given.chosen_warp(space)
    trials = []
    for warp in [fixed] if chosen == fixed else [fixed, chosen]:
        runs, copies = given.prepared(space, warp, advance)
        joint = JointProcesses(space, runs, advance)
        errors = estimate_errors(joint, OutputMap.of(given.values, warp)).errors
        trials.append((np.log(errors.clip(1e-300)).mean(), joint, copies))
    return min(trials, key=lambda trial: trial[0])[1:]


def screening_warnings(
    named: RowNames, runs: int, copies: Ints, outliers: Ints, *, is_exact: bool
) -> Iterator[str]:
    """What to say of the copies and the outliers among so many runs."""
    if len(copies) > max(1, _MANY_COPIES * runs):
        yield (
            f"{named(copies)} duplicate earlier "
            "ones in inputs and values, as if pasted twice. Each run counts once."
        )
    if len(outliers):
        is_one = len(outliers) == 1
        subject = "It is" if is_one else "They are"
        outcome = "kept, as noise is 0" if is_exact else "left out"
        yield (
            f"there {'is an outlier' if is_one else 'are outliers'} in {named(outliers)}, "
            f"far from what all other runs predict. {subject} {outcome}. If such a value is "
            "right, add runs near it."
        )


def _cross_validated(fitted: OutputProcesses, most: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Some runs, their outputs, what the others predict, and the spread of the difference."""
    runs = fitted.runs
    scales = fitted.basis.scales
    judged = fitted.judged[:most]
    predicted = fitted.left_out_predictions()[:most]
    spreads = np.sqrt(fitted.residual_variances()[:most]) * scales
    if runs.set_aside is None:
        return judged, runs.outputs[judged], predicted, spreads
    # The model has not seen the values that are set aside, so it predicts them as it is.
    rows = np.union1d(judged, np.flatnonzero(runs.is_known & ~runs.is_used)[:most])
    unit = runs.unit[rows]
    noise = np.sqrt(fitted.noise_variances()) * scales
    unseen = fitted.regression.values(unit), np.hypot(fitted.regression.uncertainties(unit), noise)
    tables = np.where(np.isnan(runs.set_aside[rows]), np.nan, unseen)
    places = np.searchsorted(rows, judged)
    tables[:, places] = np.where(np.isnan(predicted), tables[:, places], [predicted, spreads])
    return rows, runs.known[rows], tables[0], tables[1]


def _findings(fitted: OutputProcesses, outputs: OutputMap, metadata: Metadata) -> Iterator[str]:
    """What a fit has learned of its inputs' scales, its coordinates and its noise, in words."""
    space = fitted.space
    yield from scale_findings(space)
    said = []
    for k, (group, fit) in enumerate(fitted.parts):
        subject = ""
        if outputs.count > 1 and len(group.outputs) == 1:
            output = int(group.outputs[0]) % outputs.count
            name = repr(metadata.columns.outputs[output]) if metadata.columns else output
            subject = f" for output {name}"
        if k in fitted.findings:
            said.append(f"It has learned coordinates{subject}, which follow {fitted.findings[k]}.")
        if profile := fit.process.profile:
            inputs = np.searchsorted(space.unit_columns, profile.along, side="right") - 1
            listed = ", ".join(space.names[j] for j in np.unique(inputs))
            ratio = np.exp(np.ptp(profile.limits) / 2)
            said.append(f"The noise{subject} varies with {listed}, by a factor of {ratio:.1f}.")
    yield from dict.fromkeys(said)


def without_copies(runs: TrainingSet) -> tuple[TrainingSet, Ints]:
    """The runs without those that repeat another, and those; unless too few would be left."""
    copies = runs.copies()
    distinct = runs.without(copies)
    if len(copies) and distinct.fewest_values < FEWEST_RUNS:
        return runs, copies[:0]
    return distinct, copies
