"""The processes of all outputs of runs of several fidelities. They stand for the finest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.native.threads import lazy
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.approximant import Regression
from kernelgrid._regression.fidelity.chain import Chain, ChainLevel, means_of, variances_of
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.solving import ValidatedProcess
from kernelgrid._regression.training import TrainingSet

_QUICK_REFERENCES = 512
"""A quick fit averages its errors over so many points."""
_FAR = 8.0
_FEWEST_TO_SUSPECT = 10
"""A level is searched for outliers if a run's miss is so many times the median of so many runs."""


class LevelProcess(NamedTuple):
    """A level's own process, and what it is to the finest."""

    level: ChainLevel
    mixing: Floats
    """What each of its columns (row) adds to each scaled output."""


class JointProcesses(OutputProcesses):
    """A chain of levels for each group of columns.

    The `regression` has the finest's mean and uncertainty, and `variances_by_rank` tells which
    levels that uncertainty comes from. The `fits` are those of the finest's runs.
    """

    def __init__(
        self, space: InputSpace, runs: TrainingSet, advance: Advance, *, is_quick: bool = False
    ) -> None:
        """The runs must have `ranks`. Each output needs enough of one rank, and one of the highest.

        A fit that `is_quick` serves to plan runs.
        """
        assert runs.ranks is not None
        self.ranks = runs.ranks
        self._lay_out(space, runs, None)
        if is_quick:
            self.references = self.references[:_QUICK_REFERENCES]
        references = self.axes.map(self.references)
        self.chains = [
            Chain(
                self.axes,
                self._columns(group),
                runs.ranks[group.rows],
                references,
                advance,
                is_quick=is_quick,
            )
            for group in self.basis.groups
        ]
        pairs = zip(self.basis.groups, self.chains, strict=True)
        self.fits = [self._in_all_rows(group, _of_finest(chain)) for group, chain in pairs]

    def with_learned_coordinates(self, advance: Advance) -> "JointProcesses":
        """The levels keep the inputs as their coordinates."""
        return self

    @property
    def level_processes(self) -> list[LevelProcess]:
        """Those on which the finest rests."""
        return [
            LevelProcess(level, weights[:, None] * self.basis.full_mixing(group))
            for group, chain in zip(self.basis.groups, self.chains, strict=True)
            for level, weights in chain.parts
        ]

    @property
    def rests_on_the_finest_alone(self) -> bool:
        """Whether the coarser runs have helped no output."""
        return bool(self.chains) and all(len(chain.parts) == 1 for chain in self.chains)

    def suspect_ranks(self) -> list[int]:
        """Those in which a run is missed by far more than the others are."""
        ranks = set()
        for level in (level for chain in self.chains for level in chain.levels):
            misses = np.abs(level.fit.residuals[:, 0]) / np.sqrt(level.fit.variances)
            if len(misses) >= _FEWEST_TO_SUSPECT and misses.max() > _FAR * np.median(misses):
                ranks.add(level.rank)
        return sorted(ranks)

    @lazy
    def regression(self) -> Regression:
        basis = self.basis
        means = basis.means.copy()
        for group, chain in zip(basis.groups, self.chains, strict=True):
            means += basis.scales * (chain.finest.constant @ basis.full_mixing(group))
        parts = self.level_processes
        processes = [part.level.fit.process for part in parts]
        mixing = np.vstack([np.empty((0, len(means))), *(part.mixing for part in parts)])
        linear_map = mixing, means, basis.scales, self.doubt
        return Regression(self.space, self.axes, processes, *linear_map, self.size)

    def variances_by_rank(self, unit: Floats) -> Floats:
        """The parts of the variance of the finest's error, with the axes rank, point and output.

        A run at a point removes the part of its rank there. The units are those of the `runs`.
        """
        points = self.axes.map(unit)
        variances = np.zeros((self.ranks.max() + 1, len(unit), len(self.basis.means)))
        for level, mixing in self.level_processes:
            of_columns = level.fit.process.error_variances(points)
            variances[level.rank] += of_columns @ (mixing * self.basis.scales) ** 2
        return variances

    def variances(self) -> Floats:
        """That of each of the finest's scaled outputs over the inputs, with that of its error."""
        variances: Floats = self.reference_variances().mean(axis=0)
        for group, chain in zip(self.basis.groups, self.chains, strict=True):
            means = means_of(chain.levels)
            variances += _mean_squares(means - means.mean(axis=0), self.basis.full_mixing(group))
        # The components of a field count by their sizes.
        return np.full_like(variances, variances.sum()) if self.runs.are_components else variances

    def contributions(self) -> dict[int, float]:
        """For each rank on which the finest rests, the RMS of what it adds to the one before.

        That is over the finest's standard deviation, for the output in which it is largest.
        """
        squares: dict[int, Floats] = {}
        for group, chain in zip(self.basis.groups, self.chains, strict=True):
            mixing = self.basis.full_mixing(group)
            used = np.flatnonzero(chain.finest.weights.any(axis=1))
            means = [means_of(chain.levels[: k + 1]) for k in used]
            for k, now, before in zip(used, means, [means[0].mean(axis=0), *means], strict=False):
                rank = chain.levels[k].rank
                squares[rank] = squares.get(rank, 0.0) + _mean_squares(now - before, mixing)
        weights = np.where(self.is_rounding_noise(), 0.0, 1 / self.variances().clip(1e-300))
        pooled = np.sum if self.runs.are_components else np.max
        return {rank: float(np.sqrt(pooled(x * weights))) for rank, x in squares.items()}


def _mean_squares(columns: Floats, mixing: Floats) -> Floats:
    """Those of the outputs that some columns make."""
    return np.asarray(((columns @ mixing) ** 2).mean(axis=0))


def _of_finest(chain: Chain) -> ValidatedProcess:
    """The finest level's own fit, but with the errors of the whole chain."""
    finest = chain.finest
    fit = finest.fit
    residuals, variances = chain.left_out()
    amplitudes = variances.mean(axis=0).clip(1e-300)
    return fit._replace(
        process=replace(fit.process, amplitudes=amplitudes),
        rows=finest.rows[fit.rows],
        residuals=residuals,
        variances=(variances / amplitudes).mean(axis=1),
        noise_variances=fit.noise_variances * finest.weights[-1] ** 2,
        reference_variances=variances_of(chain.levels),
    )


def processes_of(space: InputSpace, runs: TrainingSet, advance: Advance) -> OutputProcesses:
    """The fit of some runs, which is a joint one if they have ranks."""
    kind = OutputProcesses if runs.ranks is None else JointProcesses
    return kind(space, runs, advance)
