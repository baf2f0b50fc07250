"""A study's runs as the search sees them, and what they show of noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._questions.fidelity.carried import CarriedRuns, DifferenceDoubt, doubt_of
from kernelgrid._questions.optimum.criteria import Criteria, spreads_of
from kernelgrid._questions.optimum.failures import FailureClassifier
from kernelgrid._questions.optimum.process import OutputSample
from kernelgrid._questions.optimum.search_space import SearchSpace

TWIN_DISTANCE = 1e-7
"""Two runs this near in every unit coordinate are *twins*. Only noise sets their values apart."""
_TWIN_AGREEMENT = 1e-5
"""The values of twins agree within this share of their spread, if there is no noise."""
_BOLD_ODDS = -0.5
_SAFE_ODDS = -3.0
_MANY_FAILURES = 0.6
"""A run may have the first log odds to fail. It must keep to the second while there are more than
so many failures for each finished run, since a study stops if they prevail."""
_MOST_CLASSIFIED = 200
"""The latest so many runs of each outcome are classified. It limits the cost."""


@dataclass(frozen=True, eq=False)
class Trials:
    """The runs that gave every output of the criteria, and the places of those that did not."""

    criteria: Criteria
    space: SearchSpace
    points: Floats
    unit: Floats
    values: Floats
    """A row of flat outputs for each run."""
    failed: Floats
    """In unit coordinates."""
    given_noise: Floats | None
    """The user's standard deviation for each output."""
    doubt: DifferenceDoubt | None
    """That of the runs that were carried from coarser fidelities."""
    is_certain: Bools
    """Which runs are free of that doubt, and so may be the answer."""

    @classmethod
    def of(cls, runs: RunsSoFar, criteria: Criteria) -> "Trials":
        """There must be a run with values."""
        require_real(np.iscomplexobj(runs.values))
        space = SearchSpace(runs.space, at_sites=True)
        values = np.asarray(runs.values, dtype=float).reshape(len(runs.points), -1)
        is_whole = np.isfinite(values[:, criteria.outputs]).all(axis=1)
        points = runs.points[is_whole]
        failed = space.unit(np.vstack([runs.failed_points, runs.points[~is_whole]]))
        noise = runs.to_fit().noise
        given = None if noise is None else noise[0]
        is_certain = np.ones(len(points), dtype=np.bool_)
        if isinstance(runs, CarriedRuns):
            # Twins of different fidelities would differ without any noise.
            given = np.zeros(values.shape[1]) if given is None else given
            is_certain = runs.is_finest[is_whole] if runs.doubt else is_certain
        unit = space.unit(points)
        doubt = doubt_of(runs)
        return cls(
            criteria, space, points, unit, values[is_whole], failed, given, doubt, is_certain
        )

    @cached_property
    def terms(self) -> Floats:
        return self.criteria.terms(self.values)

    @cached_property
    def spreads(self) -> Floats:
        """Those of the terms at the earliest runs, as later ones crowd together."""
        return spreads_of(self.terms[: 4 * (self.unit.shape[1] + 2)])

    @cached_property
    def twins(self) -> Ints:
        """A row for each pair, with the earlier run first."""
        from scipy.spatial import cKDTree

        return np.asarray(cKDTree(self.unit).query_pairs(2 * TWIN_DISTANCE, np.inf, 0, "ndarray"))

    @cached_property
    def is_noisy(self) -> bool | None:
        """Whether the criteria have noise; None if neither the user nor any twins have told."""
        if self.given_noise is not None:
            return bool(self.given_noise[self.criteria.outputs].any())
        if not len(self.twins):
            return None
        earlier, later = self.terms[self.twins.T]
        return bool((np.abs(later - earlier) > _TWIN_AGREEMENT * self.spreads).any())

    @cached_property
    def informative(self) -> Ints:
        """The runs to fit. Without noise, a twin says nothing new."""
        rows = np.arange(len(self.unit))
        return rows if self.is_noisy else np.setdiff1d(rows, self.twins[:, 1])

    @cached_property
    def failures(self) -> FailureClassifier:
        latest = slice(-_MOST_CLASSIFIED, None)
        return FailureClassifier(self.space, self.unit[latest], self.failed[latest])

    def excess_risk(self, unit: Floats) -> Floats:
        """By how much the log odds of a failure exceed what is allowed."""
        if not len(self.failed):
            return np.full(len(unit), -np.inf)
        are_many = len(self.failed) > _MANY_FAILURES * len(self.unit)
        return self.failures.log_odds(unit) - (_SAFE_ODDS if are_many else _BOLD_ODDS)

    def observations(self, output: int, rows: Ints) -> OutputSample:
        """Exact runs also get a learned noise, which takes up what is too fine to model."""
        given = 0.0 if self.given_noise is None else float(self.given_noise[output])
        sign = self.criteria.sign if output == self.criteria.output else 0.0
        return OutputSample(self.unit[rows], self.values[rows, output], given or None, sign)


def require_real(is_complex: bool) -> None:
    if is_complex:
        raise ValueError(
            "got complex values, which have no order. Have the function return a real number, such "
            "as the magnitude."
        )
