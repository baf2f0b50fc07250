"""The rule of a question with a fidelity: the question says where to run, and this how finely.

The first runs are spread as the question likes: many coarse ones, and finer ones at some of their
points. Then two kinds of rounds take turns. In a *search*, the question goes on with the carried
runs as it would with any, and its points are run coarsely. In a *check*, it names the points at
which the doubt about the difference matters most to its answer, and those are run at the finest.
The searches end first. If the coarse runs do not help, the question goes on at the finest alone.
"""

import math
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._designs.greedy import fewest_to_judge
from kernelgrid._designs.mixed_runs import MixedRuns
from kernelgrid._designs.rule import Planning, Proposal, RunsSoFar
from kernelgrid._questions.answer import Answer
from kernelgrid._questions.fidelity.carried import Carrier
from kernelgrid._questions.question import AnsweringRule, Question
from kernelgrid._regression.fidelity.chain import places_among
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape

_COARSE_SHARE = 0.25
_COARSE_SHARE_OF_THE_RUNS = 0.6
"""The coarse levels share so much of `max_cost`, and of `max_points`, beside the runs that come
with a check."""
_COARSE_PER_AXIS = 15
_COARSE_PER_FINEST = 3
"""The coarsest has at most so many runs times the axes plus one, or so many for each finest run
that the budget could buy if that is more. Each finer level has at most half of those before."""
_FIRST_SHARE = 0.4
_FIRST_SHARE_OF_THE_FINEST = 0.3
"""The first round makes this share of each coarse level's runs, and this one of the finest's. So a
useless cheap model takes a tenth of the cost."""
_FINEST_SHARE_OF_THE_RUNS = 0.2
"""Without `max_cost`, the budget is taken to buy this share of `max_points` at the finest."""
_SEARCHES = 6
"""The other coarse runs take so many rounds, each of which learns from the one before."""
_LEAD = 0.5
"""The searches are ahead of the checks by this share, so that the last checks have all of them."""
_GROWTH = 0.1
"""A check adds at least this share to the finest runs, so that a long study learns less often."""


class QuestionWithFidelities(AnsweringRule):
    """Chooses the runs of all fidelities for a question, and has it answered by them."""

    def __init__(self, question: Question, order: FidelityOrder, max_cost: float | None) -> None:
        """It refuses a `max_cost` that cannot pay for the first runs."""
        self._question = question
        self.seed = question.seed
        self._order = order
        order.require_budget(max_cost)

    def require_shape(self, shape: Shape) -> None:
        self._question.require_shape(shape)

    def propose(self, planning: Planning) -> Proposal | None:
        return _MixedPlanner(self._question, self._order, planning).proposal()

    def on_runs(self, runs: RunsSoFar, model: Model) -> Answer:
        """The question's answer for the finest fidelity."""
        mixed = MixedRuns(runs, self._order)
        finest = mixed.at(self._order.finest)
        carrier = None
        if self._question.answers_by_carried_runs:
            carrier = Carrier.of(mixed, self._question.needed_outputs(runs), is_quick=False)
        return replace(
            self._question.on_runs(carrier.for_finest() if carrier else finest, model),
            runs=Runs(finest.points, finest.values),
            mixed_runs=Runs(runs.points, runs.values),
        )


class _MixedPlanner:
    """Plans one round. Its *levels* are the ranks that it may use, and the last is the finest."""

    def __init__(self, question: Question, order: FidelityOrder, planning: Planning) -> None:
        assert planning.costs is not None
        self._question = question
        self._order = order
        self._planning = planning
        self._costs = planning.costs
        self._mixed = MixedRuns(planning.runs, order)
        self._runs = self._mixed.usable_levels()
        self._finest = self._runs[order.finest]
        self._prices = self._costs.at(order.levels)
        self._levels = list(self._runs)

    def _counts(self) -> Ints:
        return np.array([len(self._runs[rank].all_points) for rank in self._levels])

    def _affordable(self, ranks: list[int]) -> int:
        """At how many more points the budget allows a run of each of these ranks."""
        by_cost = self._costs.left / self._prices[ranks].sum()
        return int(min(by_cost, self._planning.room // len(ranks)))

    def _quotas(self) -> tuple[Ints, Ints]:
        """For each level: its runs in the first round, and those by the end of the searches."""
        prices = self._prices[self._levels]
        limit = self._costs.limit
        budget = self._planning.budget
        axes = self._mixed.space.unit_dim
        finest = min(limit / prices[-1], _FINEST_SHARE_OF_THE_RUNS * budget)
        halvings = 0.5 ** np.arange(len(prices) - 1)
        most = min(
            max(_COARSE_PER_AXIS * (axes + 1), _COARSE_PER_FINEST * finest),
            _COARSE_SHARE_OF_THE_RUNS * budget / max(halvings.sum(), 1),
        )
        by_cost = _COARSE_SHARE * limit / max(len(halvings), 1) / prices[:-1]
        totals = np.minimum(most * halvings, by_cost).astype(np.int64)
        # A linear difference takes d + 1 runs, and its error shows in two more.
        first_finest = int(np.clip(_FIRST_SHARE_OF_THE_FINEST * finest, FEWEST_RUNS, axes + 3))
        firsts = np.maximum((_FIRST_SHARE * totals).astype(np.int64), first_finest)
        return np.append(firsts, first_finest), np.append(totals, first_finest)

    def proposal(self) -> Proposal | None:
        finest = self._order.finest
        if self._costs.is_measured and self._planning.room == self._planning.budget:
            return self._spread(self._counts() + 1)  # To time each level. Known runs have no time.
        if self._costs.is_measured and not all(self._runs[k].ended for k in self._levels):
            return self._spread(np.ones(len(self._levels), dtype=np.int64))
        if not self._affordable([finest]):
            return None
        firsts, totals = self._quotas()
        # A level that cannot have more runs than the finest's first ones would tell nothing new.
        while len(self._levels) > 1 and totals[-2] <= firsts[-1]:
            del self._levels[-2]
            firsts, totals = self._quotas()
        if len(self._levels) > 1 and (first := self._spread(firsts)):
            return first
        runs = self._planning.runs
        if len(self._levels) > 1 and len(runs.open_points) and self._finest.ended < FEWEST_RUNS:
            return None  # The first round will tell whether the coarse runs help.
        carrier = None
        if len(runs.points):
            self._question.require_shape(runs.values.shape[1:])
            carrier = Carrier.of(self._mixed, self._question.needed_outputs(runs), is_quick=True)
        if carrier is None:
            return self._at_the_finest_alone()
        self._levels = [rank for rank in self._levels if rank in carrier.ranks]
        return self._search(carrier) or self._check(carrier)

    def _for(self, runs: RunsSoFar, room: int, least: int) -> Planning:
        """The question's planning, with `room` for more runs and for a round of `least` or more."""
        budget = len(runs.all_points) + room
        return replace(self._planning, runs=runs, budget=budget, room=room, least=least, costs=None)

    def _at_the_finest_alone(self) -> Proposal | None:
        """The question's own round. It is cut short while a few more runs may yet show a link."""
        finest = self._order.finest
        least = self._planning.least
        proposal = self._question.propose(
            self._for(self._finest, self._affordable([finest]), least)
        )
        if proposal is None:
            return None
        points = proposal.points
        are_few = len(self._finest.all_points) < fewest_to_judge(self._mixed.space)
        if len(self._levels) > 1 and are_few:
            points = points[: max(least, 1)]
        return proposal._replace(points=self._joined(points, finest))

    def _joined(self, points: Floats, rank: int) -> Floats:
        return self._order.fidelities.joined(points, self._order.levels[rank])

    def _nested(self, points: Floats, counts: Ints, kept: int = 0) -> Floats:
        """Runs of each level at the first so many points that it lacks, as far as the budget goes.

        The dearest come first, as they take longest. Room is `kept` for so many finest runs.
        """
        left = self._costs.left - kept * self._prices[-1]
        room = self._planning.room - kept
        parts = []
        for rank, count in zip(self._levels[::-1], counts[::-1], strict=True):
            runs = self._runs[rank]
            affordable = left / self._prices[rank]
            if self._costs.is_measured and not len(runs.all_points):
                affordable = max(affordable, 1)  # Only a run tells what it costs.
            lacking = points[places_among(points, runs.all_points) < 0]
            chosen = lacking[: max(int(min(count, affordable, room)), 0)]
            parts.append(self._joined(chosen, rank))
            left -= self._prices[rank] * len(chosen)
            room -= len(chosen)
        return np.vstack(parts)

    def _spread(self, wanted: Ints) -> Proposal | None:
        """The runs that bring each level to a count, at the question's first points."""
        lacking = (wanted - self._counts()).clip(0)
        if not lacking.any():
            return None
        points = self._question.first_points(
            self._mixed.space, self._planning.search, int(wanted.max())
        )
        runs = self._nested(points, lacking)
        return Proposal(runs) if len(runs) else None

    def _search(self, carrier: Carrier) -> Proposal | None:
        """A round of coarse runs, if it is their turn."""
        if len(self._levels) == 1:
            return None
        firsts, totals = self._quotas()
        counts = self._counts()
        checks = max(counts[-1] - firsts[-1], 0)
        planned = max(totals[0] - firsts[0], 1)
        done = (counts[0] - checks - firsts[0]) / planned
        checked = checks / max(checks + self._affordable(self._levels), 1)
        room = int(totals[0] + checks - counts[0])
        if room <= 0 or done >= _LEAD + checked:
            return None
        count = min(room, max(math.ceil(planned / _SEARCHES), self._planning.least))
        planning = self._for(carrier.for_coarsest(self._levels[0]), room, count)
        # What the question has noted of the values is out of date since the last check.
        notes = list(planning.notes)
        since = max((k + 1 for k, entry in enumerate(notes) if not entry), default=0)
        proposal = self._question.propose(replace(planning, notes=notes[since:]))
        if proposal is None:
            return None
        count = len(proposal.points)
        # The finer levels keep step, at the points that the question has named first.
        due = firsts + checks + np.ceil((done + count / planned) * (totals - firsts))
        lacking = np.array([count, *(due - counts)[1:-1], 0], dtype=np.int64)
        runs = self._nested(proposal.points, lacking, kept=1)
        return proposal._replace(points=runs) if len(runs) else None

    def _check(self, carrier: Carrier) -> Proposal:
        """A round of finest runs. Coarse ones at the same points give the differences exactly."""
        room = self._affordable([self._order.finest])
        growth = int(_GROWTH * len(self._finest.all_points))
        count = min(room, max(self._planning.least, growth, 1))
        planning = replace(self._for(carrier.for_finest(), count, count), notes=[])
        points = self._question.checking_points(planning)
        return Proposal(self._nested(points, np.full(len(self._levels), count)))
