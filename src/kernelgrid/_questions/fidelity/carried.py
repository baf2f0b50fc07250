"""Runs of several fidelities as a question sees them: all carried to the finest.

A coarse run is *carried* by adding the difference that the joint regression predicts. A question
then treats it as any run, and so keeps its own models of kinks, ridges and narrow valleys. What
those cannot see is the *doubt* about that difference, which comes with the runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.mixed_runs import MixedRuns
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._regression.fidelity.chain import places_among
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet

_REACH_OF_A_RUN = 0.3
"""A finest run that has no value yet is taken to remove the doubt within about this distance, in
unit coordinates. That only keeps the runs of a batch apart."""
_MOST_APART = 4
"""More outputs than these are fitted by their principal components, which is quicker."""
_CLEAR_HELP = 5.0
"""Coarse runs are carried only if the variance that they explain of the finest is so many times
that of the doubt. A few finest runs agree with any cheap model a little, by chance."""


class FittedOutputs(NamedTuple):
    """The outputs of a joint fit: their `places` among `width` flat ones, and their divisors."""

    places: Ints
    width: int
    scales: Floats


class DifferenceDoubt:
    """The error of the predicted difference: independent amounts of some patterns of outputs."""

    def __init__(self, joint: JointProcesses, base: int, outputs: FittedOutputs) -> None:
        """That of the ranks above `base`."""
        self._joint = joint
        parts = [part for part in joint.level_processes if part.level.rank > base]
        self._processes = [part.level.fit.process for part in parts]
        mixing = np.vstack([np.empty((0, len(outputs.places))), *(part.mixing for part in parts)])
        self.patterns = np.zeros((len(mixing), outputs.width))
        """A row of flat outputs for each pattern, in the user's units."""
        self.patterns[:, outputs.places] = mixing * joint.basis.scales * outputs.scales

    def variances(self, unit: Floats, open_unit: Floats | None = None) -> Floats:
        """That of each pattern's amount (column), once finest runs at `open_unit` have ended."""
        points = self._joint.axes.map(unit)
        parts = [x.error_variances(points) for x in self._processes]
        variances = np.hstack([np.empty((len(unit), 0)), *parts]).clip(0)
        if open_unit is None or not len(open_unit):
            return variances
        squares = ((unit[:, None] - open_unit) ** 2).sum(axis=2).min(axis=1, keepdims=True)
        return np.asarray(-np.expm1(-squares / _REACH_OF_A_RUN**2) * variances)

    def deviations(self, unit: Floats, open_unit: Floats | None = None) -> Floats:
        """The standard deviation of each flat output (column)."""
        return np.asarray(np.sqrt(self.variances(unit, open_unit) @ self.patterns**2))


@dataclass(frozen=True, eq=False)
class CarriedRuns(RunsSoFar):
    """One run for each point, with its value at the finest fidelity or an estimate of that."""

    is_finest: Bools
    """Which of the `points` have a run at the finest."""
    doubt: DifferenceDoubt | None
    """None where runs are planned that are too coarse to lower it."""


def doubt_of(runs: RunsSoFar) -> DifferenceDoubt | None:
    """The error that a fit of these runs does not know of, if there is any."""
    return runs.doubt if isinstance(runs, CarriedRuns) else None


class Carrier:
    """The joint regression of the outputs that a question needs, and the runs that it carries."""

    def __init__(
        self, mixed: MixedRuns, joint: JointProcesses, outputs: FittedOutputs, rows: Ints
    ) -> None:
        """The fit is of these `rows` of the runs."""
        self._mixed = mixed
        self._joint = joint
        self._outputs = outputs
        self.ranks = sorted({part.level.rank for part in joint.level_processes})
        """Those on which the finest rests, which is the last."""
        self._doubt = DifferenceDoubt(joint, self.ranks[0], outputs)
        highest_first = np.argsort(-mixed.ranks[rows], kind="stable")
        useful = highest_first[np.isin(mixed.ranks[rows][highest_first], self.ranks)]
        self._points = mixed.points[rows[useful]]
        self._ranks = mixed.ranks[rows[useful]]
        self._table = self._carried(joint.runs.unit[useful], joint.runs.outputs[useful])

    @classmethod
    def of(
        cls, mixed: MixedRuns, outputs: Sequence[int] | None, *, is_quick: bool
    ) -> "Carrier | None":
        """For some flat outputs, or for all. None if coarse runs tell nothing of the finest."""
        runs = mixed.runs
        if not len(runs.points) or np.iscomplexobj(runs.values):  # The question refuses those.
            return None
        table = np.asarray(runs.values, dtype=float).reshape(len(runs.points), -1)
        columns = np.arange(table.shape[1]) if outputs is None else np.unique(outputs)
        if runs.field:  # A site that some runs lack is a gap in all carried ones.
            columns = columns[np.isfinite(table[:, columns]).all(axis=0)]
        rows = np.flatnonzero(np.isfinite(table[:, columns]).all(axis=1))
        ranks = mixed.ranks[rows]
        if not len(columns) or mixed.order.lack(ranks) or np.ptp(ranks) == 0:
            return None
        noise = None if runs.field else runs.to_fit().noise
        values = table[np.ix_(rows, columns)]
        # The small values of a field are mostly rounding, and must not be magnified.
        is_own_scale = (np.ptp(values, axis=0) > 0) & (runs.field is None)
        scales = np.where(is_own_scale, values.std(axis=0), 1.0)
        training = TrainingSet(
            mixed.unit(mixed.points[rows]),
            values / scales,
            None if noise is None else noise[:, columns] / scales,
            are_components=len(columns) > _MOST_APART,
            ranks=ranks,
        )
        joint = JointProcesses(mixed.space, training, ignore_steps, is_quick=is_quick)
        if not joint.chains or joint.rests_on_the_finest_alone:
            return None
        carrier = cls(mixed, joint, FittedOutputs(columns, table.shape[1], scales), rows)
        return carrier if carrier._help() > _CLEAR_HELP else None

    def _help(self) -> float:
        """The variance that the coarser levels explain of the finest, over that of its own error.

        Both are taken at the runs, which lie where the question needs them.
        """
        joint = self._joint
        unit = joint.runs.unit
        points = joint.axes.map(unit)
        explained = np.zeros(joint.runs.outputs.shape)
        for level, mixing in joint.level_processes:
            if level.rank < self.ranks[-1]:
                explained += level.fit.process.values(points) @ mixing * joint.basis.scales
        doubts = joint.variances_by_rank(unit)[-1].mean(axis=0)
        return float(explained.var(axis=0).sum() / max(doubts.sum(), 1e-300))

    def _means(self, rank: int, unit: Floats) -> Floats:
        """The regression's outputs at one rank."""
        basis = self._joint.basis
        points = self._joint.axes.map(unit)
        scaled = np.zeros((len(unit), len(basis.means)))
        for group, chain in zip(basis.groups, self._joint.chains, strict=True):
            level = next(level for level in chain.levels if level.rank == rank)
            pairs = zip(chain.levels, level.weights, strict=False)
            columns = level.constant + sum(x.fit.process.values(points) * w for x, w in pairs)
            scaled += columns @ basis.full_mixing(group)
        return np.asarray(basis.means + basis.scales * scaled)

    def _carried(self, unit: Floats, table: Floats) -> Floats:
        """The finest's mean m, plus what each run has beyond its own level's mean m'.

        That rest is multiplied by the slope of m against m', as a cheap model may have another
        scale. It keeps what the regression smooths over, such as a kink.
        """
        finest = self._means(self.ranks[-1], unit)
        carried = table.copy()
        for rank in self.ranks[:-1]:
            own = self._means(rank, unit)
            centred = own - own.mean(axis=0)
            slopes = (centred * finest).sum(axis=0) / (centred**2).sum(axis=0).clip(1e-300)
            is_own = self._ranks == rank
            carried[is_own] = (finest + slopes * (table - own))[is_own]
        return carried

    def for_finest(self) -> CarriedRuns:
        """The runs by which to answer, and to plan finest runs. No other run counts as made."""
        finest = self._mixed.at(self.ranks[-1])
        # Each point keeps its finest run. One at the finest itself stays as it is, even if failed.
        is_taken = places_among(self._points, np.vstack([finest.points, finest.failed_points])) >= 0
        rows = np.sort(np.unique(self._points, axis=0, return_index=True)[1])
        rows = rows[~is_taken[rows]]
        shape = finest.values.shape[1:]
        carried = np.full((len(rows), self._outputs.width), np.nan)
        carried[:, self._outputs.places] = self._table[rows] * self._outputs.scales
        points = np.vstack([self._points[rows], finest.points])
        values = np.concatenate([carried.reshape(-1, *shape), finest.values])
        # The questions take the earliest runs for those that are spread evenly.
        order = np.argsort(places_among(points, self._mixed.points), kind="stable")
        entries = self._mixed.entries(points[order], values[order])
        entries["finished"] = len(points)  # The outputs that are not carried are no failures.
        return CarriedRuns(
            open_points=finest.open_points,
            failed_points=finest.failed_points,
            all_points=finest.all_points,
            is_finest=order >= len(rows),
            doubt=self._doubt,
            **entries,
        )

    def for_coarsest(self, rank: int) -> CarriedRuns:
        """The runs by which to plan those of the coarsest useful rank."""
        runs = self.for_finest()
        coarse = self._mixed.at(rank)
        is_only_finest = places_among(runs.all_points, coarse.all_points) < 0
        return replace(
            runs,
            open_points=coarse.open_points,
            failed_points=np.vstack([coarse.failed_points, runs.failed_points]),
            all_points=np.vstack([coarse.all_points, runs.all_points[is_only_finest]]),
            doubt=None,
        )
