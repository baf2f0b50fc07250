"""The search for the next points of a sequential design, among candidates that are drawn anew.

A search depends on nothing but its arguments, which is what lets a resumed study repeat an unbroken
one.
"""

import itertools
import math

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._designs.acquisition import Acquisition, References, choose
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.drawing import Drawing, with_faces
from kernelgrid._inputs.space import ROUNDING, InputSpace
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet

_CANDIDATES = 2048
_REFERENCES = 2048
"""The points from which a round is chosen, and those at which its effect is measured."""
_MOST_OPEN = 1024
"""The most runs without a result that a plan allows for. It limits the cost."""
_LISTED = 4096
"""A space of given sites with at most this many points has them all as candidates."""
_FEWEST_FAILURES = 3
"""From so many failed runs on, a model of where they fail is fitted."""
_RISKY = 0.15
"""A point's error does not count if its chance to fail is above this. It gets no run if that chance
may well be."""
_SEQUENCES = 1 << 32
"""Each seed has so many sequences of its own."""
_UNLIMITED = 1 << 62


def _rows_as_keys(points: Floats) -> list[bytes]:
    return [row.tobytes() for row in points + 0.0]


class CandidateSearch:
    """Chooses points of one space, in the user's coordinates."""

    def __init__(self, space: InputSpace, seed: int = 0) -> None:
        self._space = space
        self._drawing = Drawing(space)
        self._seed = seed
        sites = [
            x.extent.points[x.extent.thinning.rows]
            for x in space.inputs
            if isinstance(x.extent, SiteSet)
        ]
        self.size = math.prod(map(len, sites)) if len(sites) == len(space) else _UNLIMITED
        """The number of points at which a run can be made."""
        self._listed = None
        if self.size <= _LISTED:
            self._listed = np.array([np.concatenate(row) for row in itertools.product(*sites)])

    def draw(self, number: int, count: int) -> Floats:
        """The first points of one of the search's numbered Sobol sequences."""
        return self._drawing(self._seed * _SEQUENCES + number, count)

    def candidates(self, number: int, count: int) -> Floats:
        """So many points of a numbered sequence, or all those of a small space of given sites."""
        return self.draw(number, count) if self._listed is None else self._listed

    def unit(self, points: Floats) -> Floats:
        return self._space.to_unit(points, "extrapolate", ROUNDING)[0]

    def are_new(self, points: Floats, earlier: Floats) -> Bools:
        """Which points are inside, and neither among the earlier ones nor repeated."""
        seen, is_new = set(_rows_as_keys(earlier)), np.zeros(len(points), dtype=np.bool_)
        for k, key in enumerate(_rows_as_keys(points)):
            is_new[k] = key not in seen
            seen.add(key)
        if (outside := self._space.to_unit(points, "nan", ROUNDING)[1]) is not None:
            is_new[outside] = False
        return is_new

    def spread(self, earlier: Floats, count: int) -> Floats:
        """The first points of one Sobol sequence that are not among the earlier ones."""
        points = self.draw(0, 2 * (len(earlier) + count) + 64)
        points = points if self._listed is None else np.vstack([points, self._listed])
        return points[self.are_new(points, earlier)][:count]

    def best(
        self,
        acquisition: Acquisition,
        fitted: OutputProcesses,
        earlier: Floats,
        open_runs: Floats,
        failed: Floats,
        count: int,
    ) -> Floats:
        """The new points that a rule scores highest.

        `earlier` has the points of all runs. Of those, the fit has not seen the `open_runs`, whose
        values are still to come, nor the `failed` ones.
        """
        if not fitted.fits:
            return self.spread(earlier, count)
        seed = 2 * len(earlier)
        candidates = self.candidates(seed + 1, _CANDIDATES)
        known = np.vstack([open_runs, failed])[:_MOST_OPEN]
        candidates = np.vstack([known, with_faces(self._space, candidates)])
        unit = self.unit(candidates)
        references = References(self.unit(self.draw(seed + 2, _REFERENCES)), np.ones(_REFERENCES))
        is_open = self.are_new(candidates, earlier)
        if len(failed) >= _FEWEST_FAILURES:
            both = np.vstack([unit, references.unit])
            risks, doubts = self._risks(fitted.runs.unit, self.unit(failed), both)
            is_safe = is_open & ((risks + doubts)[: len(unit)] < _RISKY)
            if is_safe.sum() >= count:
                is_open = is_safe
                references.weights[risks[len(unit) :] >= _RISKY] = 0.0
        scores = acquisition.scores(fitted, unit, references, len(known) + count)
        return candidates[choose(scores, is_open, len(known), count)]

    def _risks(self, finished: Floats, failed: Floats, unit: Floats) -> tuple[Floats, Floats]:
        """At some unit points: the chance that a run fails, and the standard deviation of that.

        Both are less their values in the safest places, as runs may also fail anywhere by chance.
        """
        outcomes = np.repeat([0.0, 1.0], [len(finished), len(failed)])[:, None]
        runs = TrainingSet(np.vstack([finished, failed]), outcomes, None)
        model = OutputProcesses(self._space, runs, ignore_steps).regression
        chances, doubts = model.values(unit)[:, 0].clip(0), model.uncertainties(unit)[:, 0]
        return chances - np.quantile(chances, 0.1), doubts - np.quantile(doubts, 0.1)
