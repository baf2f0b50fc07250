"""The choice of the next runs.

Global steps take the run that is worth most by a forecast from all runs. Local steps refit the runs
near a *leader* and stay among them, which resolves an optimum to many digits. The leader is the
best run, until nothing more is to be gained there and it is *settled*. Then it is the best run of
another valley, so that the rest of the budget goes to finding a deeper one.
"""

import math
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, State
from kernelgrid._designs.rule import Planning, Proposal
from kernelgrid._questions.optimum.criteria import ranking, violations
from kernelgrid._questions.optimum.forecast import Forecast
from kernelgrid._questions.optimum.polish import LocalSearch
from kernelgrid._questions.optimum.search_space import SearchBox
from kernelgrid._questions.optimum.trials import TWIN_DISTANCE, Trials

_CANDIDATES = 256
"""So many random points of each kind are scored, before the best are polished."""
_ITERATIONS = 20
"""The most steps of a descent. It need not converge, as the next run's will go on from there."""
_NEIGHBOURS_TRIED = 2
"""At so many neighbouring sites of the discrete inputs, a descent adapts the continuous ones."""
_MOST_FITTED = 300
"""A forecast has at most so many runs: half are the best, and half are spread over the others."""
_RELEARN = 1.2
"""Hyperparameters are also learned from the prior whenever the runs have grown by this factor."""
_LOCAL_FROM = 0.3
"""Local steps begin after this share of the budget, and then take turns with global ones."""
_LAST_SHARE = 0.15
"""In this last share, all steps are local. A new valley would be found too late to descend it."""
_REACH_PER_AXIS = 2
"""A local step goes as far from the leader as its nearest runs do: so many for each coordinate."""
_STRONG_BEND = 2.0
"""From this bend on, the slope of the values' scale varies more than sevenfold."""
_CAUTION = 1.0
"""The forecast's own optimum is tried this many standard deviations inside the limits."""
_SUSPECT_NOISE = 3e-3
_SUSPECT_NOISE_LATE = 1e-4
_LATE = 0.65
"""If a forecast has this much noise, a twin of the best run is made to see if it is real. After
that share of the budget less will do, as the runs of a smooth function rule it out by then."""
_DIGITS = 1e-6
_DIGITS_NEAR_ZERO = 1e-9
"""A gain is negligible below this share of the best cost or of its spread, whichever is less; and
always below the second share of the spread."""
_HOPELESS = 0.01
"""In another valley, a gain is negligible below this share of what it lacks to be the best."""
_LOWEST_RIDGE = 1e-3
"""A ridge parts two valleys if it is higher than this share of the spread."""
_WORTH_A_JOURNEY = 1e-3
_JOURNEY = 0.1
"""If no gain is expected anywhere, a global step seeks one of at least this share of the spread, at
least this far from all runs."""
_NEAREST = 2e-6
"""No other step comes nearer to a run than this, as the forecast could not tell the two apart."""
_RIDGE_SAMPLES = np.linspace(0, 1, 7)[:, None, None]
"""Where a line between two runs is searched for a ridge that parts their valleys."""
_SHORTEST_REACH = 0.1
"""A local step may go at least this share as far along one coordinate as along any other."""


class _Pick(NamedTuple):
    """A point in the user's coordinates."""

    point: Floats
    log_worth: float


class OptimumPlanner:
    """Plans one round."""

    def __init__(self, planning: Planning, trials: Trials, seed: int) -> None:
        self._planning = planning
        self._trials = trials
        self._space = trials.space
        self._taken = planning.runs.all_points
        self._open = self._space.unit(planning.runs.open_points[-_MOST_FITTED:])
        self._rng = np.random.default_rng([seed, len(self._taken)])
        notes = next((x["optimum"] for x in planning.notes[::-1] if "optimum" in x), None)
        self._recall(notes if notes and notes["criteria"] == self._criteria_key() else {})

    def _criteria_key(self) -> list[float]:
        criteria = self._trials.criteria
        return [*criteria.outputs, *criteria.signs.tolist(), *criteria.bounds.tolist()]

    def _recall(self, notes: State) -> None:
        """Fit the forecast from all runs, going on from the last round's notes."""
        trials = self._trials
        self._settled = np.reshape(notes.get("settled", []), (-1, trials.unit.shape[1]))
        self._learned_from = notes.get("learned_from", 0)
        anew = len(trials.unit) >= _RELEARN * self._learned_from
        if anew:
            self._learned_from = len(trials.unit)
        starts = {output: np.array(start) for output, start in notes.get("hyperparameters", [])}
        self._rows = _thinned(trials)
        self._forecast = Forecast(trials, self._rows, starts, anew=anew)
        self._allow_for_others(self._forecast)

    def _allow_for_others(
        self, forecast: Forecast, centre: Floats | float = 0.0, radius: float = math.inf
    ) -> None:
        """Tell a forecast of the failed and the open runs that lie within a ball."""
        for unit, are_open in (self._trials.failed[-_MOST_FITTED:], False), (self._open, True):
            is_near = np.linalg.norm(unit - centre, axis=1) < radius
            forecast.believe(unit[is_near], are_open=are_open)

    def _notes(self) -> State:
        processes = self._forecast.processes.items()
        return {
            "criteria": self._criteria_key(),
            "settled": self._settled.tolist(),
            "learned_from": self._learned_from,
            "hyperparameters": [[output, x.hyperparameters.tolist()] for output, x in processes],
        }

    def round(self, count: int) -> Proposal:
        first = len(self._taken)
        for _ in range(count):
            point = self._twin() if len(self._taken) == first else None
            if point is None and self._is_local_turn():
                point = self._local_step()
            if point is None:
                point = self._global_step()
            if point is None:
                break
            self._take(point)
        return Proposal(self._taken[first:], {"optimum": self._notes()})

    def checking_points(self, count: int) -> Floats:
        """The finest runs that gain most on the best so far, sought from the best carried run."""
        trials = self._trials
        first = len(self._taken)
        centre = trials.unit[ranking(trials.terms, trials.spreads)[0]]
        for _ in range(count):
            cost = _cost_to_beat(self._standings()[1][0])
            pick = self._best(self._forecast, self._space.box, centre, cost, trials.unit)
            is_gain = cost is None or self._gains(pick, cost, cost)
            point = pick.point if pick and is_gain else self._global_step()
            if point is None:
                break
            self._take(point)
        return self._taken[first:]

    def _take(self, point: Floats) -> None:
        unit = self._space.unit(point[None])
        self._taken = np.vstack([self._taken, point])
        self._open = np.vstack([self._open, unit])
        self._forecast.believe(unit, are_open=True)

    def _is_local_turn(self) -> bool:
        """Noise is best averaged over all runs, so it has no local steps."""
        made = len(self._taken)
        is_due = made >= min(_LOCAL_FROM * self._planning.budget, 2 * self._local_count())
        left = len(self._planning.runs.all_points) + self._planning.room - made
        is_last = left <= _LAST_SHARE * self._planning.budget
        return is_due and not self._trials.is_noisy and (made % 2 == 0 or is_last)

    def _local_count(self) -> int:
        """A local forecast has enough runs for a quadratic, and some to spare."""
        dim = self._trials.unit.shape[1]
        return min(_MOST_FITTED, math.comb(dim + 2, 2) + 2 * dim + 4)

    def _standings(self) -> tuple[Floats, Floats]:
        """The unit points of the fitted and the open runs, best first, and their terms."""
        trials = self._trials
        rows = np.flatnonzero(trials.is_certain) if trials.doubt else self._rows
        unit = np.vstack([trials.unit[rows], self._open])
        terms = self._forecast.criteria_terms(unit)
        if not trials.is_noisy:
            terms[: len(rows)] = trials.terms[rows]
        order = ranking(terms, trials.spreads)
        return unit[order], terms[order]

    def _twin(self) -> Floats | None:
        """A run next to the best one, if it is time to tell noise from a rough function."""
        trials = self._trials
        is_late = len(self._taken) >= _LATE * self._planning.budget
        suspect = _SUSPECT_NOISE_LATE if is_late else _SUSPECT_NOISE
        if trials.is_noisy is not None or self._forecast.noise < suspect:
            return None
        if (np.abs(self._open[:, None] - trials.unit).max(axis=2) < 2 * TWIN_DISTANCE).any():
            return None
        best = trials.unit[ranking(trials.terms, trials.spreads)[0]]
        twin = self._space.points(best[None] - np.copysign(TWIN_DISTANCE, best))
        return twin[0] if self._planning.search.are_new(twin, self._taken)[0] else None

    def _is_settled(self, unit: Floats) -> bool:
        return bool((self._settled == unit).all(axis=1).any())

    def _global_forecast(self) -> Forecast:
        """That of all runs, but for every other global step without a strong bend.

        Such a bend suits the runs as a whole, and yet may hide a valley that is a polynomial.
        """
        trials = self._trials
        bend = self._forecast.processes[trials.criteria.output].scale.bend
        if len(self._taken) % 4 != 3 or abs(bend) < _STRONG_BEND or trials.is_noisy:
            return self._forecast
        starts = {k: process.hyperparameters for k, process in self._forecast.processes.items()}
        del starts[trials.criteria.output]
        plain = Forecast(trials, self._rows, starts, anew=False, is_plain=True)
        self._allow_for_others(plain)
        return plain

    def _global_step(self) -> Floats | None:
        unit, terms = self._standings()
        cost = _cost_to_beat(terms[0])
        search = self._planning.search
        drawn = self._space.unit(search.draw(1 + len(self._taken), _CANDIDATES))
        spacing = _JOURNEY if cost is None and self._is_settled(unit[0]) else _NEAREST
        pick = self._best(self._global_forecast(), self._space.box, unit[0], cost, drawn, spacing)
        if cost is not None and not self._trials.is_noisy and not self._gains(pick, cost, cost):
            cost -= _WORTH_A_JOURNEY * self._trials.spreads[0]
            pick = self._best(self._forecast, self._space.box, unit[0], cost, drawn, _JOURNEY)
        return pick.point if pick else next(iter(search.spread(self._taken, 1)), None)

    def _local_step(self) -> Floats | None:
        """None if the leader turns out to be settled, or there is none."""
        trials = self._trials
        unit, terms = self._standings()
        if (leader := self._leader(unit, terms)) is None:
            return None
        centre = unit[leader]
        distances = np.linalg.norm(trials.unit[trials.informative] - centre, axis=1)
        nearest = np.argsort(distances, kind="stable")[: self._local_count()]
        rows = trials.informative[nearest]
        radius = distances[nearest[-1]]
        forecast = Forecast(trials, rows, {}, anew=True)
        self._allow_for_others(forecast, centre, 2 * radius)
        reach = np.abs(trials.unit[rows[: 2 + _REACH_PER_AXIS * len(centre)]] - centre).max(axis=0)
        reach = np.maximum(reach, _SHORTEST_REACH * reach.max())
        box = SearchBox(*np.clip([centre - reach, centre + reach], *self._space.box))
        cost = _cost_to_beat(terms[leader])
        pick = self._best(forecast, box, centre, cost, np.empty((0, len(centre))))
        if pick and cost is None:
            # The chance of a feasible run says little far from one, so the violation is lowered.
            descent = LocalSearch(forecast.terms, forecast.spreads, self._space, box, _ITERATIONS)
            end = descent.polished(centre)
            before, after = violations(forecast.terms(np.array([centre, end])), forecast.spreads)
            point = self._space.points(end[None])
            if after < before - _DIGITS and self._are_apart(point, _NEAREST)[0]:
                return np.asarray(point[0])
        elif pick and self._gains(pick, terms[leader, 0], terms[0, 0]):
            return pick.point
        if not (self._open == centre).all(axis=1).any():
            self._settled = np.vstack([self._settled, centre])
        return None

    def _gains(self, pick: _Pick | None, cost: float, best: float) -> bool:
        """Whether a pick is expected to gain on a cost by more than is negligible."""
        spread = float(self._trials.spreads[0])
        negligible = max(
            _DIGITS * min(abs(best), spread), _DIGITS_NEAR_ZERO * spread, _HOPELESS * (cost - best)
        )
        return pick is not None and pick.log_worth > math.log(negligible)

    def _are_apart(self, points: Floats, spacing: float) -> Bools:
        """Which points are inside, and at least this far from all runs in unit coordinates."""
        from scipy.spatial import cKDTree

        distances = cKDTree(self._space.unit(self._taken)).query(self._space.unit(points))[0]
        return np.asarray(
            (distances >= spacing) & self._planning.search.are_new(points, points[:0])
        )

    def _leader(self, unit: Floats, terms: Floats) -> int | None:
        """The first of the standings that a ridge parts from every better run that is settled."""
        is_free = np.ones(len(unit), dtype=np.bool_)
        for k in range(len(unit)):
            if not is_free[k]:
                continue
            if not self._is_settled(unit[k]):
                return k
            is_free &= self._are_parted(unit[k], unit)
        return None

    def _are_parted(self, bottom: Floats, unit: Floats) -> Bools:
        """For each run: whether the forecast gets worse somewhere on the way to a bottom."""
        spreads = self._forecast.spreads
        lines = unit + _RIDGE_SAMPLES * (bottom - unit)
        terms = self._forecast.terms(self._space.projected(lines.reshape(-1, len(bottom))))
        costs = (terms[:, 0] / spreads[0]).reshape(lines.shape[:2])
        excesses = violations(terms, spreads).reshape(lines.shape[:2])
        ridges = [x[1:-1].max(axis=0) - np.maximum(x[0], x[-1]) for x in (costs, excesses)]
        return np.asarray(np.maximum(*ridges) > _LOWEST_RIDGE)

    def _best(
        self,
        forecast: Forecast,
        box: SearchBox,
        centre: Floats,
        cost: float | None,
        drawn: Floats,
        spacing: float = _NEAREST,
    ) -> _Pick | None:
        """The new point of a box that is worth most; None if no new one is found."""
        space, rng = self._space, self._rng

        def cautious_terms(unit: Floats) -> Floats:
            return forecast.terms(unit, _CAUTION)

        def loss(unit: Floats) -> Floats:
            """Far from any gain, the logarithm falls so steeply that a descent would stumble."""
            return np.asarray(np.arcsinh(peak - forecast.log_worth(unit, cost))[:, None])

        # Where limits meet, the worth has a peak too narrow to find. The means lead there.
        on_means = LocalSearch(cautious_terms, forecast.spreads, space, box, _ITERATIONS)
        neighbours = space.neighbours(centre)
        optima = [on_means.polished(centre)]
        optima += [
            on_means.with_fixed_sites(x) for x in rng.permutation(neighbours)[:_NEIGHBOURS_TRIED]
        ]
        near = np.vstack([optima, neighbours, space.around(centre, box, _CANDIDATES, rng)])
        far = np.vstack([drawn, space.uniform(box, _CANDIDATES, rng)])
        unit = np.vstack([near, far])
        worth = forecast.log_worth(unit, cost)
        peak = worth.max()
        on_worth = LocalSearch(loss, np.ones(1), space, box, _ITERATIONS)
        starts = [np.argmax(worth[: len(near)]), len(near) + np.argmax(worth[len(near) :])]
        ends = np.array([on_worth.polished(unit[start]) for start in starts])
        worth = np.append(worth, forecast.log_worth(ends, cost))
        unit = np.vstack([unit, ends])
        points = space.points(unit)
        new = np.flatnonzero(self._are_apart(points, spacing))
        if not len(new):
            return None
        best = new[np.lexsort([worth[new], self._trials.excess_risk(unit[new]) <= 0])[-1]]
        return _Pick(points[best], float(worth[best]))


def _cost_to_beat(terms: Floats) -> float | None:
    return float(terms[0]) if (terms[1:] <= 0).all() else None


def _thinned(trials: Trials) -> Ints:
    rows = trials.informative
    if len(rows) <= _MOST_FITTED:
        return rows
    half = _MOST_FITTED // 2
    best = rows[ranking(trials.terms[rows], trials.spreads)[:half]]
    others = np.setdiff1d(rows, best)
    return np.union1d(best, others[np.arange(half) * len(others) // half])
