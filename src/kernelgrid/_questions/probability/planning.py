"""The choice of runs for a probability: most refine the limit, and some look for other regions."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._designs.acquisition import Scores, choose
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._designs.greedy import lacking_at_first
from kernelgrid._designs.rule import Planning, Proposal
from kernelgrid._designs.variance_reduction import SummedScores, VarianceFalls
from kernelgrid._inputs.drawing import SobolSequence
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._questions.fidelity.carried import doubt_of
from kernelgrid._questions.probability.envelope import Envelope
from kernelgrid._questions.probability.exploring import Explorer
from kernelgrid._questions.probability.fitting import RunsOfOutput
from kernelgrid._questions.probability.limit import FailureLimit, LimitState
from kernelgrid._questions.probability.sampling import WeightedScores, adapted_mixture, tempered
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses

FARTHEST_SCORE = 6.0
"""No run explores farther from the origin. A plane at this distance has the probability 1e-9."""
_FIRST_WIDTH = 1.6
"""The first runs are spread so many times wider than the inputs, to see into the tails."""
_FIRST_RUNS = 2, 6
"""They are 2d + 6 for d scores, and at most half the budget."""
_GROWTH = 0.13
"""A round adds this share to the runs. Larger ones refine a limit that has since moved."""
_LARGEST_ROUND = 256
_MOST_KNOWN = 512
"""Limits on the cost: the runs of a round, and the open and failed ones that it allows for."""
_TURNS = 5
_EXPLORING_UNTIL = 0.85
"""In this share of the budget, one run in five explores. One follows up a surprise, and one seeks
the edge of where runs fail, if there are such. The last runs refine what those have found."""
_SETTLED = 0.01
"""Twice as many explore and follow up once less than this share of the probability is in doubt."""
_SURPRISING = 0.1
"""A run is a surprise if it is nearer to failing than expected, by so many standard deviations of
all values."""
_EDGE = 0.2
"""A run may or may not fail if the fit of that is within this of one half."""
_BEYOND = 1.0
"""Exploring reaches so much farther than the plane that has the estimated probability. A region
beyond that adds at most a few per cent."""
_CAUTION = 2.0
"""In planning, the model's errors count so many times, as few runs make it too sure of itself."""
_SAMPLE = 2048
_ADAPTATIONS = 2
_DOUBTFUL = 384
"""The points of a round's samples, the samples that adapt the mixture, and the doubtful points
among which runs are chosen. They keep a round to about a tenth of a second."""
_FEWEST_DOUBTFUL = 48
"""The doubts are tempered until so many points share them, so that a round has a choice."""
_ROUNDING = 1e-12
"""A variance below this share of the prior's is rounding."""


def wide_points(
    mapping: NormalMap, search: CandidateSearch, seed: int, earlier: Floats, count: int
) -> Floats:
    """The next points of one wide Sobol sequence."""
    size = 1 << (2 * (len(earlier) + count)).bit_length()
    points = mapping(_FIRST_WIDTH * ndtri(SobolSequence(mapping.dim, seed).take(size)))
    return points[search.are_new(points, earlier)][:count]


class RoundPlanner:
    """Plans one round."""

    def __init__(self, planning: Planning, output: int, limit: FailureLimit, seed: int) -> None:
        self._planning = planning
        self._runs = RunsOfOutput(planning.runs, output)
        self._limit = limit
        self._seed = seed
        self._map = NormalMap(planning.runs.space)
        self._earlier = planning.runs.all_points
        self._rng = np.random.default_rng([seed, len(self._earlier)])

    def proposal(self) -> Proposal:
        planning = self._planning
        per_score, extra = _FIRST_RUNS
        first = max(min(per_score * self._map.dim + extra, planning.budget // 2), FEWEST_RUNS)
        if lacking := lacking_at_first(planning, first, max(first // 2, FEWEST_RUNS)):
            points = wide_points(self._map, planning.search, self._seed, self._earlier, lacking)
            return Proposal(self._filled(points, lacking))
        growth = math.ceil(_GROWTH * len(self._earlier))
        # The last round must not be large, as nothing can follow up what it finds.
        count = planning.round_of(min(growth, planning.room // 2 + 2, _LARGEST_ROUND))
        if not self._runs.can_be_fitted:
            explorer = self._explorer(FARTHEST_SCORE, [])
            for _ in range(count):
                explorer.take()
            return Proposal(self._filled(explorer.taken, count))
        return Proposal(self._filled(self._by_fit(self._runs.fit(self._limit), count), count))

    def _by_fit(self, fitted: Envelope, count: int) -> Floats:
        state = self._runs.limit_state(fitted, self._limit)
        sample = self._sample(state)
        points = self._map(sample.scores)
        deviations = state.standard_excess(points)
        probability = float(sample.weights @ (deviations > 0))
        # For each point: its probability, times the chance that it is on the wrong side.
        log_doubts = np.log(sample.weights) + log_ndtr(-np.abs(deviations) / _CAUTION)
        is_settled = np.exp(log_doubts).sum() < _SETTLED * probability
        reach = min(_BEYOND + abs(ndtri(min(probability, 0.5))), FARTHEST_SCORE)
        # The inputs that have no part in a failure add about d to the square of its distance.
        is_near = (sample.scores**2).sum(axis=1) < reach**2 + 2 * self._map.dim
        doubts = np.zeros(len(points))
        doubts[is_near] = tempered(log_doubts[is_near], _FEWEST_DOUBTFUL)
        avoided = [state]
        borderline = points[:0]
        if failing := self._runs.where_runs_fail():
            avoided.append(failing)
            doubts[failing.excess(points) > 0] = 0.0
            borderline = self._borderline(failing, probability)
        border = Explorer(self._planning.search, borderline, self._earlier)

        explorer = self._explorer(reach, avoided)
        surprises = self._surprises(fitted)
        for number in self._planning.budget - self._planning.room + np.arange(count):
            if number >= _EXPLORING_UNTIL * self._planning.budget:
                break
            turn = number % _TURNS
            if turn == 0 or (turn == 1 and is_settled):
                explorer.take()
            elif surprises and (turn == 2 or (turn == 3 and is_settled)):
                explorer.take(near=surprises.pop(0))
            elif turn == 4:
                border.take()
        exploring = np.vstack([explorer.taken, border.taken])
        exploring = exploring[self._planning.search.are_new(exploring, self._earlier)]
        refining = self._refining(fitted, points, doubts, exploring, count - len(exploring))
        return np.vstack([refining, exploring])

    def checking_points(self) -> Floats:
        """The likely points near the limit at which carried runs leave most doubt.

        The square root of the density counts, as runs far apart tell more of a smooth difference.
        """
        count = self._planning.room
        search = self._planning.search
        doubt = doubt_of(self._planning.runs)
        chosen = self._earlier[:0]
        if doubt is None or not self._runs.can_be_fitted:
            return self._filled(chosen, count)
        state = self._runs.limit_state(self._runs.fit(self._limit), self._limit)
        scores = self._sample(state).scores
        points = self._map(scores)
        worth = log_ndtr(-np.abs(state.standard_excess(points)) / _CAUTION)
        worth -= (scores**2).sum(axis=1) / 4
        is_open = search.are_new(points, self._earlier)
        if failing := self._runs.where_runs_fail():
            is_open &= failing.excess(points) <= 0
        unit = search.unit(points)
        for _ in range(min(count, is_open.sum())):
            waiting = search.unit(np.vstack([self._planning.runs.open_points, chosen]))
            deviations = doubt.deviations(unit, waiting)[:, self._runs.output]
            best = np.argmax(np.where(is_open, worth + np.log(deviations + 1e-300), -np.inf))
            is_open[best] = False
            chosen = np.vstack([chosen, points[best]])
        return self._filled(chosen, count)

    def _filled(self, points: Floats, count: int) -> Floats:
        """The points and further ones, if choices have left too few that are new."""
        if len(points) >= count:
            return points
        others = self._planning.search.spread(np.vstack([self._earlier, points]), count)
        return np.vstack([points, others])[:count]

    def _sample(self, state: LimitState) -> WeightedScores:
        """One that is dense wherever a failure is both plausible and probable."""

        def log_chance(scores: Floats) -> Floats:
            return np.asarray(log_ndtr(state.standard_excess(self._map(scores)) / _CAUTION))

        mixture = adapted_mixture(log_chance, self._map.dim, _SAMPLE, _ADAPTATIONS, self._rng)
        return mixture.sample(_SAMPLE, self._rng)

    def _explorer(self, reach: float, avoided: list[LimitState]) -> Explorer:
        """One among the scores within `reach` that seem safe. Most are at that very distance."""
        search = self._planning.search
        scores = self._rng.standard_normal((_SAMPLE, self._map.dim)) * reach
        scores /= (np.linalg.norm(scores, axis=1, keepdims=True) / reach).clip(min=1)
        points = self._map(scores)
        is_open = search.are_new(points, self._earlier)
        for state in avoided:
            is_open &= state.excess(points) <= 0
        return Explorer(search, points[is_open], self._earlier)

    def _borderline(self, failing: LimitState, probability: float) -> Floats:
        """The likeliest points at the edge of where runs fail; none if that hardly matters."""
        sample = self._sample(failing)
        points = self._map(sample.scores)
        excess = failing.excess(points)
        if sample.weights @ (excess > -_EDGE) < _SETTLED * probability:
            return points[:0]
        rows = np.flatnonzero(np.abs(excess) < _EDGE)
        return points[rows[np.argsort((sample.scores[rows] ** 2).sum(axis=1))[:_FEWEST_DOUBTFUL]]]

    def _surprises(self, fitted: Envelope) -> list[Floats]:
        """The runs that the others take for safer than they are, the worst first.

        Such a run may be the first sign of another way to fail.
        """
        values = self._runs.values[self._runs.has_value]
        expected = self._limit.excess(fitted.left_out_values())
        gains = np.where(expected < 0, self._limit.excess(values) - expected, 0.0)
        rows = np.argsort(-gains, kind="stable")
        rows = rows[gains[rows] > _SURPRISING * values.std()]
        return list(self._planning.runs.points[self._runs.has_value][rows])

    def _refining(
        self, fitted: Envelope, points: Floats, doubts: Floats, exploring: Floats, count: int
    ) -> Floats:
        """The runs that most lower the variance at the points that may be on the wrong side.

        A point counts by its doubt, times the share of its variance that a run takes away. To first
        order, this is the stepwise uncertainty reduction of Bect and others (2012).
        """
        search = self._planning.search
        rows = np.argsort(-doubts, kind="stable")[: max(_DOUBTFUL, 2 * count)]
        rows = rows[doubts[rows] > 0]
        if not count or not len(rows):
            return points[:0]

        known = np.vstack([exploring, self._planning.runs.open_points, self._runs.failed_points])
        known = known[:_MOST_KNOWN]
        candidates = np.vstack([known, points[rows]])
        unit = search.unit(candidates)
        active = fitted.active(candidates)
        masses = np.append(np.zeros(len(known)), doubts[rows])
        parts: list[Scores] = [
            _BranchFalls(fitted.branches[k], unit, active == k, masses, len(known) + count)
            for k in np.unique(active[len(known) :])
            if fitted.branches[k].fits  # A constant branch has nothing to learn.
        ]
        if not parts:
            return points[:0]
        is_open = search.are_new(candidates, self._earlier)
        return candidates[choose(SummedScores(parts), is_open, len(known), count)]


class _BranchFalls(Scores):
    """What a run is worth to one branch. It shows that only where the branch is active."""

    def __init__(
        self, branch: OutputProcesses, unit: Floats, is_own: Bools, masses: Floats, room: int
    ) -> None:
        fit = branch.fits[0]
        places = branch.axes.map(unit[is_own])
        variances = fit.process.variances(places) + _ROUNDING * fit.process.kernel.diagonal(places)
        noise = float(np.median(fit.noise))
        weights = masses[is_own] / variances
        self._falls = VarianceFalls(fit.process, noise, places, places, weights, room)
        self._is_own = is_own

    @property
    def values(self) -> Floats:
        values = np.zeros(len(self._is_own))
        values[self._is_own] = self._falls.values
        return values

    def take(self, candidate: int) -> None:
        if self._is_own[candidate]:
            self._falls.take(int(self._is_own[:candidate].sum()))
