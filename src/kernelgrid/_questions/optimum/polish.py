"""Descent to a local optimum by sequential quadratic programming, on any domains.

Slopes are central differences from one batch of points, which costs little more than one point. A
point beyond a curved or slanted boundary has the terms of the nearest point inside.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._questions.optimum.criteria import ranking, violations
from kernelgrid._questions.optimum.search_space import SearchBox, SearchSpace

_STEP = 1e-5
"""That of the differences, as a share of the search box. It balances rounding and curvature."""
_CLEARANCE = 1e-8
"""A descent aims this share of a term's spread inside each limit, to end on the right side."""
_TOLERANCE = 1e-10
"""A descent ends when the cost changes by less than this share of its spread."""


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """The problem to lower the first of some terms, while the others stay at or below zero."""

    terms: Callable[[Floats], Floats]
    """From unit points to a row of terms for each."""
    spreads: Floats
    space: SearchSpace
    box: SearchBox
    iterations: int

    def polished(self, start: Floats) -> Floats:
        """The best point that descents from a start reach. It is never worse than the start.

        Ordered sites are first treated as continuous, and then the nearest are kept fixed.
        """
        space = self.space
        starts = [start]
        if (space.is_discrete & ~space.is_named).any():
            relaxed = self._descended(start, ~space.is_named)
            starts.append(space.projected(relaxed[None])[0])
        ends = [self._descended(x, ~space.is_discrete) for x in np.unique(starts, axis=0)]
        return self.best_of(np.array([start, *ends]))

    def with_fixed_sites(self, start: Floats) -> Floats:
        """The end of a descent in the continuous inputs alone."""
        return self._descended(start, ~self.space.is_discrete)

    def best_of(self, unit: Floats) -> Floats:
        return np.asarray(unit[ranking(self.terms(unit), self.spreads)[0]])

    def _descended(self, start: Floats, is_free: Bools) -> Floats:
        """If no feasible point is reached, the end of a descent of the violation."""
        end = self._solved(self.terms, self.spreads, start, is_free)
        if len(self.spreads) == 1 or (self.terms(end[None])[0, 1:] <= 0).all():
            return end

        def violation(unit: Floats) -> Floats:
            inside = self.terms(unit) + _CLEARANCE * self.spreads
            return violations(inside, self.spreads)[:, None]

        nearest = self._solved(violation, np.ones(1), self.best_of(np.array([start, end])), is_free)
        return self.best_of(np.array([end, nearest]))

    def _solved(
        self, terms: Callable[[Floats], Floats], spreads: Floats, start: Floats, is_free: Bools
    ) -> Floats:
        from scipy.optimize import Bounds, minimize

        lower, upper = self.box
        free = np.flatnonzero(is_free & (upper > lower))
        if not len(free):
            return start
        # The variables are the shares of the box along its free coordinates.
        lower = lower[free]
        widths = upper[free] - lower
        stencil = _STEP * np.vstack([np.zeros(len(free)), np.eye(len(free)), -np.eye(len(free))])
        known: dict[bytes, tuple[Floats, Floats]] = {}

        def unit_of(shares: Floats) -> Floats:
            unit = np.tile(start, (len(shares), 1))
            unit[:, free] = lower + widths * shares
            return unit

        def linearised(centre: Floats) -> tuple[Floats, Floats]:
            if (key := centre.tobytes()) not in known:
                shares = (centre + stencil).clip(0, 1)
                unit = unit_of(shares)
                inside = self.space.projected(unit, snaps=False)
                rows = terms(inside) / spreads
                rows[:, 0] += ((unit - inside) ** 2).sum(axis=1)  # This leads back to the domain.
                ahead, behind = slice(1, 1 + len(free)), slice(1 + len(free), None)
                steps = (shares[ahead] - shares[behind]).diagonal()
                known[key] = rows[0], np.ascontiguousarray((rows[ahead] - rows[behind]).T / steps)
            return known[key]

        limits = {
            "type": "ineq",
            "fun": lambda x: -linearised(x)[0][1:] - _CLEARANCE,
            "jac": lambda x: -linearised(x)[1][1:],
        }
        shares = minimize(
            lambda x: linearised(x)[0][0],
            ((start[free] - lower) / widths).clip(0, 1),
            jac=lambda x: linearised(x)[1][0].copy(),
            method="SLSQP",
            bounds=Bounds(0.0, 1.0),
            constraints=[limits] if len(spreads) > 1 else [],
            options={"maxiter": self.iterations, "ftol": _TOLERANCE},
        ).x
        if not np.isfinite(shares).all():
            return start
        return np.asarray(self.space.projected(unit_of(shares[None]), snaps=False)[0])
