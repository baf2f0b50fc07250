"""The choice of runs for a probability: most refine the limit, and some look for other regions."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri

from kernelgrid._base.arrays import Floats
from kernelgrid._designs.acquisition import choose
from kernelgrid._designs.greedy import lacking_at_first
from kernelgrid._designs.rule import Planning, Proposal
from kernelgrid._designs.variance_reduction import VarianceFalls
from kernelgrid._inputs.drawing import SobolSequence
from kernelgrid._inputs.normal_map import NormalMap
from kernelgrid._questions.probability.fitting import OutputRuns, limit_state_of
from kernelgrid._questions.probability.limit import Limit, LimitState, in_deviations
from kernelgrid._questions.probability.sampling import WeightedScores, adapted_mixture, tempered
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses

FARTHEST_SCORE = 6.0
"""No run explores farther from the origin. A plane at this distance has the probability 1e-9."""
_FIRST_WIDTH = 1.6
"""The first runs are spread so many times wider than the inputs, to see into the tails."""
_FIRST_RUNS = 2, 6
"""They are 2d + 6 for d scores, and at most half the budget."""
_GROWTH = 0.06
"""A round adds this share to the runs. Larger ones refine a limit that has since moved."""
_LARGEST_ROUND = 256
_MOST_KNOWN = 512
"""Limits on the cost: the runs of a round, and the open and failed ones that it allows for."""
_EXPLORING_PERIOD = 4
_EXPLORING_UNTIL = 0.75
"""Every fourth run explores, in this share of the budget. The rest can refine what those find."""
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
_ROUNDING = 1e-12
"""A variance below this share of the prior's is rounding."""


class RoundPlanner:
    """Plans one round."""

    def __init__(self, planning: Planning, output: int, limit: Limit, seed: int) -> None:
        self._planning = planning
        self._runs = OutputRuns(planning.runs, output)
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
            return Proposal(self._filled(self._spread(lacking), lacking))
        growth = math.ceil(_GROWTH * len(self._earlier))
        count = min(planning.room, max(planning.least, min(growth, _LARGEST_ROUND)))
        if not self._runs.can_be_fitted:
            return Proposal(self._filled(self._exploring(FARTHEST_SCORE, [], count), count))

        key = f"limit_fit_{self._runs.output}"
        fitted, notes = self._runs.fit(self._limit, [x[key] for x in planning.notes if key in x])
        state = limit_state_of(fitted, self._limit)
        failing = self._runs.where_runs_fail()
        sample = self._sample(state)
        points = self._map(sample.scores)
        probability = sample.weights @ (state.excess(points) > 0)
        reach = min(_BEYOND + abs(ndtri(min(probability, 0.5))), FARTHEST_SCORE)
        avoided = [state, failing] if failing else [state]
        exploring = self._exploring(reach, avoided, self._exploring_count(count))
        refining = self._refining(fitted, failing, sample, exploring, count - len(exploring))
        return Proposal(self._filled(np.vstack([refining, exploring]), count), {key: notes})

    def _spread(self, count: int) -> Floats:
        """The next points of one wide Sobol sequence."""
        size = 1 << (2 * (len(self._earlier) + count)).bit_length()
        scores = _FIRST_WIDTH * ndtri(SobolSequence(self._map.dim, self._seed).take(size))
        points = self._map(scores)
        return points[self._planning.search.are_new(points, self._earlier)][:count]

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

    def _exploring_count(self, count: int) -> int:
        """How many of the next runs explore."""
        planning = self._planning
        numbers = planning.budget - planning.room + np.arange(count)
        is_early = numbers < _EXPLORING_UNTIL * planning.budget
        return int((is_early & (numbers % _EXPLORING_PERIOD == 0)).sum())

    def _exploring(self, reach: float, avoided: list[LimitState], count: int) -> Floats:
        """The points within `reach` that are farthest from all runs, of those that seem safe."""
        from scipy.spatial.distance import cdist

        search = self._planning.search
        if not count:
            return self._earlier[:0]
        scores = self._rng.standard_normal((_SAMPLE, self._map.dim)) * reach
        scores /= (np.linalg.norm(scores, axis=1, keepdims=True) / reach).clip(min=1)
        points = self._map(scores)
        is_open = search.are_new(points, self._earlier)
        for state in avoided:
            is_open &= state.excess(points) <= 0
        unit = search.unit(points)
        scales = unit.std(axis=0).clip(1e-12)
        places = unit[is_open] / scales
        distances = cdist(places, search.unit(self._earlier) / scales).min(axis=1)
        chosen = []
        for _ in range(min(count, len(places))):
            chosen.append(int(np.argmax(distances)))
            distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return points[is_open][chosen]

    def _refining(
        self,
        fitted: OutputProcesses,
        failing: LimitState | None,
        sample: WeightedScores,
        exploring: Floats,
        count: int,
    ) -> Floats:
        """The runs that most lower the variance at the points that may be on the wrong side.

        A point counts by its probability, times the chance that it is misjudged, times the share of
        its variance that a run takes away. This is a stepwise reduction of uncertainty (Bect et
        al., 2012), to first order.
        """
        search = self._planning.search
        state = limit_state_of(fitted, self._limit)
        points = self._map(sample.scores)
        certainties = np.abs(in_deviations(state.excess(points), state.errors(points))) / _CAUTION
        masses = tempered(np.log(sample.weights) + log_ndtr(-certainties), _DOUBTFUL / 8)
        if failing:
            masses = np.where(failing.excess(points) > 0, 0.0, masses)
        rows = np.argsort(-masses, kind="stable")[: max(_DOUBTFUL, 2 * count)]
        rows = rows[masses[rows] > 0]
        if not count or not len(rows):
            return points[:0]

        known = np.vstack([exploring, self._planning.runs.open_points, self._runs.failed_points])
        known = known[:_MOST_KNOWN]
        candidates = np.vstack([known, points[rows]])
        places = fitted.axes.map(search.unit(candidates))
        doubtful = places[len(known) :]
        fit = fitted.fits[0]
        process = fit.process
        variances = process.variances(doubtful) + _ROUNDING * process.kernel.diagonal(doubtful)
        falls = VarianceFalls(
            process,
            float(np.median(fit.noise)),
            places,
            doubtful,
            masses[rows] / variances,
            len(known) + count,
        )
        is_open = search.are_new(candidates, self._earlier)
        return candidates[choose(falls, is_open, len(known), count)]
