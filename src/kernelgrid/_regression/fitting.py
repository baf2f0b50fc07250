"""The processes of all outputs of some runs, and what they say of their own error."""

import copy
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.memory import TooLargeError, require_memory
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.approximant import Regression
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.columns import KernelColumns, OutputBasis
from kernelgrid._regression.coordinates import search
from kernelgrid._regression.covariances.smooth import SmoothTerm
from kernelgrid._regression.hyperparameters import Hyperparameters
from kernelgrid._regression.learning import Advance, learn, learn_all, learn_roughly
from kernelgrid._regression.likelihood import TrainingColumns
from kernelgrid._regression.one_group import fit_group
from kernelgrid._regression.solving import ValidatedProcess
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.tiny_outputs import is_rounding_noise

FEWEST_RUNS = 3
"""With fewer, leaving one out leaves nothing to learn from."""
_MOST_RUNS = 1_000_000
_MOST_AXES = 100
_MOST_NAMES = 300
"""Limits that keep a fit to some minutes."""
NO_SKILL = 0.95
"""A fit has no skill if its left-out runs keep this share of the variance."""
_REFERENCES_PER_RUN = 4
_REFERENCES = 1024, 4096
"""The error is averaged over so many points of the inputs' measure, within these bounds. With more
runs, it lies in smaller places."""
_REFERENCE_NUMBERS = 1 << 23
_FEWEST_REFERENCES = 64
"""With many outputs, the points are as few as have this many in all. That limits the memory."""
_CUBIC = 1e-6
"""Runs are of a cubic if the noise and all higher degrees have less than this share of the
variance."""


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

    axes: Axes

    def __init__(
        self,
        space: InputSpace,
        runs: TrainingSet,
        advance: Advance,
        hyperparameters: Floats | None = None,
        *,
        learns: bool = True,
        rough_on: Axes | None = None,
    ) -> None:
        """Earlier `hyperparameters` are where learning starts. Without `learns`, they are kept.

        A fit that is `rough_on` some axes takes those, and finds its hyperparameters in few steps.
        """
        self._lay_out(space, runs, rough_on)
        groups = self.basis.groups
        columns = [self._columns(group) for group in groups]
        if rough_on is not None:
            vectors = [learn_roughly(self.axes, data, advance)[1] for data in columns]
        elif hyperparameters is None or len(hyperparameters) != len(groups):
            vectors = learn_all(self.axes, columns, advance, shares=not self.basis.are_components)
        elif learns:
            pairs = zip(columns, hyperparameters, strict=True)
            vectors = [learn(self.axes, data, advance, vector) for data, vector in pairs]
        else:
            vectors = list(hyperparameters)
        self.hyperparameters = np.array(vectors)
        """A row for each group of columns."""
        if all(_is_cubic(Hyperparameters(self.axes, vector)) for vector in self.hyperparameters):
            self.axes = self.axes.with_cubics()
        references = self.axes.map(self.references)
        self.fits: list[ValidatedProcess] = []
        for k, (group, data) in enumerate(zip(groups, columns, strict=True)):
            fit, self.hyperparameters[k] = fit_group(
                self.axes, data, self.hyperparameters[k], references, advance, learns=learns
            )
            self.fits.append(self._in_all_rows(group, fit))

    def _lay_out(self, space: InputSpace, runs: TrainingSet, axes: Axes | None) -> None:
        """Set all that needs no fit: the columns, the axes and the references."""
        require_memory(64 * runs.outputs.size, "a regression of these values", "Use fewer outputs.")
        self.space = space
        self.runs = runs
        self.size = int(runs.is_used.sum())
        self.basis = OutputBasis.of(runs.outputs, runs.are_components)
        wanted = int(np.clip(_REFERENCES_PER_RUN * self.size, *_REFERENCES))
        affordable = max(_REFERENCE_NUMBERS // runs.outputs.shape[1], _FEWEST_REFERENCES)
        self.references = unit_sample(space, min(wanted, affordable))
        """Unit points that stand for the inputs' measure."""
        self.axes = axes or Axes.of(space, runs.unit[runs.is_used])
        self.points = self.axes.map(runs.unit)
        self.findings: dict[int, str] = {}
        """For the groups that have learned coordinates: what those have found, in words."""
        self.doubt = np.zeros(len(self.basis.means))
        """For each scaled output, the variance of an error that the processes do not know of."""

    def with_doubt(self, variances: Floats) -> "OutputProcesses":
        """The same, with these variances added to those of the scaled outputs' errors."""
        other = copy.copy(self)
        vars(other).pop("regression", None)
        other.doubt = self.doubt + variances
        return other

    @staticmethod
    def _in_all_rows(group: KernelColumns, fit: ValidatedProcess) -> ValidatedProcess:
        """A group's fit, with its rows counted among all runs and not only among its own."""
        return fit._replace(rows=group.rows[fit.rows])

    def roughly_refitted(self, runs: TrainingSet, advance: Advance) -> "OutputProcesses":
        """A quick fit of some of the same runs.

        It keeps the axes, so that it can doubt an input which only the other runs vary.
        """
        return OutputProcesses(self.space, runs, advance, learns=False, rough_on=self.axes)

    @property
    def is_rough(self) -> bool:
        """Whether learned coordinates may well be far better."""
        has_large_errors = any(fit.rms > search.LARGE for fit in self.fits)
        return self.size >= 2 * search.FEWEST_RUNS and has_large_errors

    def with_learned_coordinates(self, advance: Advance) -> "OutputProcesses":
        """The same, with other coordinates for each group that is clearly smoother in them."""
        fits = list(self.fits)
        findings = {}
        references = self.axes.map(self.references)
        counts = ~self.is_rounding_noise()
        for k, (group, fit) in enumerate(self.parts):
            shares = (group.mixing**2 * counts[group.outputs]).mean(axis=1)
            error = np.sqrt((fit.residuals**2).mean(axis=0) @ shares)
            if len(group.rows) < search.FEWEST_RUNS or error < search.WORTH_TRYING:
                continue
            plain = fit._replace(rows=np.searchsorted(group.rows, fit.rows))
            if found := search.with_coordinates(plain, self._columns(group), references, advance):
                fits[k] = self._in_all_rows(group, found[0])
                findings[k] = found[1]
        if not findings:
            return self
        other = copy.copy(self)
        for derived in ("residuals", "regression"):
            vars(other).pop(derived, None)
        other.fits = fits
        other.findings = findings
        return other

    def _columns(self, group: KernelColumns) -> TrainingColumns:
        runs = self.runs
        noise = None if runs.noise is None else self.basis.noise_of(group, runs.noise)
        relative = None if runs.relative_noise is None else runs.relative_noise[group.rows]
        return TrainingColumns(self.points[group.rows], group.values, noise, relative)

    @property
    def parts(self) -> list[tuple[KernelColumns, ValidatedProcess]]:
        """Each group of columns with its process."""
        return list(zip(self.basis.groups, self.fits, strict=True))

    @lazy
    def judged(self) -> Ints:
        """The runs that were left out in turn: all, unless they are very many."""
        rows = [fit.rows for fit in self.fits] or [np.flatnonzero(self.runs.is_used)]
        return np.unique(np.concatenate(rows))

    def _of_judged_runs(self, by_group: list[Floats], power: int) -> Floats:
        """Numbers for the columns as those for the scaled outputs; NaN where there are none.

        The `power` is 1 for values, and 2 for variances.
        """
        mixed = np.where(np.isnan(self.runs.outputs[self.judged]), np.nan, 0.0)
        for (group, fit), numbers in zip(self.parts, by_group, strict=True):
            by_column = np.full((len(self.judged), numbers.shape[1]), np.nan)
            by_column[np.searchsorted(self.judged, fit.rows)] = numbers
            mixed[:, group.outputs] += by_column @ group.mixing**power
        return mixed

    @lazy
    def residuals(self) -> Floats:
        """For each judged run and scaled output: the value less its prediction from the others."""
        return self._of_judged_runs([fit.residuals for fit in self.fits], 1)

    def residual_variances(self) -> Floats:
        """The variances that the model expects of the `residuals`, with the noise."""
        return self._of_judged_runs([fit.residual_variances for fit in self.fits], 2)

    def left_out_predictions(self) -> Floats:
        """The outputs of each judged run as the other runs predict them. They are not scaled."""
        return np.asarray(self.runs.outputs[self.judged] - self.residuals * self.basis.scales)

    def misses_of_all_runs(self) -> Floats:
        """The `residuals`, and for the other runs, which are too many to pull, the plain misses."""
        misses = np.full(self.runs.outputs.shape, np.nan)
        if len(self.judged) < self.size:
            misses = (
                self.runs.outputs - self.regression.values(self.runs.unit)
            ) / self.basis.scales
        misses[self.judged] = np.where(
            np.isnan(self.residuals), misses[self.judged], self.residuals
        )
        return misses

    def reference_variances(self) -> Floats:
        """For each of the `references` and scaled output, the variance of the model's error."""
        variances = np.tile(self.doubt, (len(self.references), 1))
        for group, fit in self.parts:
            variances[:, group.outputs] += fit.reference_variances @ group.mixing**2
        return variances

    def noise_variances(self) -> Floats:
        """For each scaled output, the mean variance of its noise."""
        if self.runs.noise is not None:
            return np.asarray(np.nanmean((self.runs.noise / self.basis.scales) ** 2, axis=0))
        variances = np.zeros(len(self.basis.means))
        for group, fit in self.parts:
            variances[group.outputs] += fit.noise_variances.clip(max=1) @ group.mixing**2
        return variances

    def is_rounding_noise(self) -> Bools:
        """Which outputs are tiny beside others, and cannot be predicted."""
        sizes = np.nanmax(np.abs(self.runs.outputs), axis=0)
        return is_rounding_noise(sizes, np.nanmean(self.residuals**2, axis=0))

    def importances(self) -> list[float]:
        """For each group: the factor from its kernel's variances to the outputs' relative ones."""
        counts = ~self.is_rounding_noise()
        return [
            float(fit.process.amplitudes @ group.mixing**2 @ counts[group.outputs])
            for group, fit in self.parts
        ]

    @lazy
    def regression(self) -> Regression:
        """The approximant. It leaves out the principal components that cannot be predicted."""
        basis = self.basis
        processes = []
        mixings = [np.empty((0, len(basis.means)))]
        unmodelled = self.doubt.copy()
        is_noisy = self.runs.noise is None or self.runs.noise.all()
        for group, fit in self.parts:
            mixing = basis.full_mixing(group)
            is_kept = np.ones(len(mixing), dtype=np.bool_)
            if group.are_components and is_noisy:
                is_kept = (fit.residuals**2).mean(axis=0) < NO_SKILL
            unmodelled += fit.reference_variances.mean(axis=0)[~is_kept] @ mixing[~is_kept] ** 2
            if is_kept.any():
                coefficients = fit.process.coefficients[:, is_kept]
                amplitudes = fit.process.amplitudes[is_kept]
                processes.append(
                    replace(fit.process, coefficients=coefficients, amplitudes=amplitudes)
                )
                mixings.append(mixing[is_kept])
        linear_map = np.vstack(mixings), basis.means, basis.scales, unmodelled
        return Regression(self.space, self.axes, processes, *linear_map, self.size)


def _is_cubic(hyperparameters: Hyperparameters) -> bool:
    """Whether the runs show a polynomial of degree 3 or less along every axis."""
    kernel = hyperparameters.covariance().truncated(_CUBIC)
    sizes = np.array([len(spectrum) for spectrum in kernel.term(SmoothTerm).spectra])
    return bool((sizes[~kernel.axes.is_named] <= 4).all() and hyperparameters.noise < _CUBIC)
