"""The paper's convergence rates, and the weights that attain them."""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions, plain_grid_space
from kernelgrid._base.arrays import Floats, brief, finite_array, real_array, whole_number
from kernelgrid._base.facade import plain_signature
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._kernels.families import radial
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import SmolyakRule

Strategy = Literal["accuracy", "dof", "cost-benefit"]

_TIE = 1e-9
"""Rates that agree to this relative difference count as equal. It absorbs rounding errors."""


class Bound(NamedTuple):
    """C * base^T * T^power, for an unknown constant C."""

    base: float
    power: float
    multiplicity: int
    """How many directions attain the base: the paper's P for the error, and R for the size."""


class CostBound(NamedTuple):
    """C * N^-rate * log(N)^log_power, for an unknown constant C."""

    rate: float
    log_power: float


def checked_weights(weights: ArrayLike, count: int) -> Floats:
    """Positive weights, scaled so that the least is 1."""
    array = finite_array(weights, "weights")
    if array.shape != (count,):
        raise ValueError(
            f"weights must be {count} numbers, one for each direction; got {array.tolist()}"
        )
    if (array <= 0).any():
        j = int(np.argmin(array))
        raise ValueError(
            f"weights must be positive, got {array[j]:g} for direction {j}. "
            "A larger weight refines a direction less."
        )
    return np.asarray(array / array.min())


@plain_signature
class Rates:
    """What the paper's theorems say about a set of directions.

    Each argument but `q` is one number for all directions, or one for each.

    Parameters
    ----------
    sigma : array_like
        The smoothness σ: the function and the kernel belong to H^σ.
    n : array_like
        The dimension of the domain.
    mu : array_like
        The refinement μ.
    tau : array_like
        The order τ of the derivatives in which the error is measured.
    q : float
        The error's norm, from 1 to infinity.
    epsilon : array_like
        The loss of order ε that absorbs the constant of a level. Zero is the limiting case, which
        the paper's experiments use.

    Examples
    --------
    >>> rates = Rates(sigma=[2, 3.5, 4], n=[1, 2, 3], mu=[1 / 2, 3 / 4, 3 / 4])
    >>> rates.weights("dof").round(2).tolist(), round(rates.best_rate, 4)
    ([1.2, 1.0, 1.5], 0.8333)
    """

    def __init__(
        self,
        sigma: ArrayLike,
        n: ArrayLike,
        mu: ArrayLike,
        *,
        tau: ArrayLike = 0,
        q: float = math.inf,
        epsilon: ArrayLike = 0,
    ) -> None:
        given = {"sigma": sigma, "n": n, "mu": mu, "tau": tau, "epsilon": epsilon}
        arrays = [np.atleast_1d(finite_array(value, name)) for name, value in given.items()]
        if len({a.shape for a in arrays} - {(1,)}) > 1 or any(
            a.ndim > 1 or not a.size for a in arrays
        ):
            shapes = {name: a.shape for name, a in zip(given, arrays, strict=True)}
            raise ValueError(
                f"expected one number, or one for each direction; got the shapes {shapes}"
            )
        self._sigma, self._n, self._mu, self._tau, self._epsilon = np.broadcast_arrays(*arrays)
        self._q = float(real_array(q, "q"))
        if not self._q >= 1:
            raise ValueError(f"the theorems assume 1 ≤ q ≤ ∞, got q = {q}")
        embedded = self._sigma - self._n * max(0.0, 0.5 - 1 / self._q)
        self._order = embedded - self._tau - self._epsilon
        self._check_assumptions(embedded)
        # Each level divides the error by exp(gain) = 1/α, and multiplies the sites by exp(growth).
        self._gain = -self._order * np.log(self._mu)
        self._growth = -self._n * np.log(self._mu)

    def _check_assumptions(self, embedded: Floats) -> None:
        """Raise unless the theorems apply. `embedded` is σ - n (1/2 - 1/q)₊."""
        sigma, n, tau, q = self._sigma, self._n, self._tau, self._q
        sharp = (sigma % 1 == 0) & ((q == 2) | ((q > 2) & (embedded % 1 == 0)))
        highest = np.where(sharp, embedded, np.ceil(embedded) - 1)
        assumptions = {
            "n is a positive whole number": (n >= 1) & (n % 1 == 0),
            "0 < μ < 1": (self._mu > 0) & (self._mu < 1),
            "σ > n/2": sigma > n / 2,
            "τ ≥ 0": tau >= 0,
            "τ is a whole number if q = ∞": (tau % 1 == 0) | (q < math.inf),
            "ε ≥ 0": self._epsilon >= 0,
            "σ - τ - n (1/2 - 1/q)₊ > ε": self._order > 0,
            "τ is at most the largest order that the sampling inequality allows, σ̃": tau <= highest,
        }
        for assumption, holds in assumptions.items():
            if not holds.all():
                j = int(np.argmin(holds))
                raise ValueError(
                    f"the theorems assume that {assumption}, but direction {j} has "
                    f"σ = {sigma[j]:g}, n = {n[j]:g}, μ = {self._mu[j]:g}, τ = {tau[j]:g}, "
                    f"ε = {self._epsilon[j]:g} and q = {q:g}"
                )

    @classmethod
    def from_directions(
        cls,
        directions: Directions,
        *,
        tau: ArrayLike = 0,
        q: float = math.inf,
        epsilon: ArrayLike = 0,
    ) -> "Rates":
        """Take σ from the kernels, n from the domains and μ from the levels.

        Parameters
        ----------
        directions : list or dict
        tau, q, epsilon
            As for the class.
        """
        return cls(
            *_sigma_n_mu(plain_grid_space(directions, "Rates")), tau=tau, q=q, epsilon=epsilon
        )

    @property
    def contraction(self) -> Floats:
        """The paper's α: the factor by which a level lowers the error, in each direction."""
        return np.asarray(np.exp(-self._gain))

    def weights(self, strategy: Strategy) -> Floats:
        """The weights that balance the directions' "accuracy", "dof" or "cost-benefit" ratio.

        Parameters
        ----------
        strategy : {"accuracy", "dof", "cost-benefit"}
        """
        if strategy not in get_args(Strategy):
            raise ValueError(
                f"weights must be numbers or one of {get_args(Strategy)}, got {brief(strategy)}"
            )
        weights = {
            "accuracy": self._gain,
            "dof": self._growth,
            "cost-benefit": self._gain + self._growth,
        }[strategy]
        return np.asarray(weights / weights.min())

    def _scaled(self, weights: ArrayLike | Strategy) -> Floats:
        """Given or named weights, scaled so that the least is 1."""
        if isinstance(weights, str):
            return self.weights(weights)  # type: ignore[arg-type]
        return checked_weights(weights, len(self._n))

    def size_bound(self, weights: ArrayLike | Strategy) -> Bound:
        """The bound on the number of points at threshold T.

        Parameters
        ----------
        weights : sequence of float, or the name of a strategy
        """
        growth = self._growth / self._scaled(weights)
        count = int((growth >= growth.max() * (1 - _TIE)).sum())
        return Bound(math.exp(growth.max()), count - 1.0, count)

    def error_bound(self, weights: ArrayLike | Strategy) -> Bound:
        """The bound on the error at threshold T.

        Parameters
        ----------
        weights : sequence of float, or the name of a strategy
        """
        gain = self._gain / self._scaled(weights)
        count = int((gain <= gain.min() * (1 + _TIE)).sum())
        return Bound(math.exp(-gain.min()), (count - 1) / 2, count)

    def rate(self, weights: ArrayLike | Strategy) -> float:
        """The paper's β: the error falls like N^-β, up to a power of log N.

        Parameters
        ----------
        weights : sequence of float, or the name of a strategy
        """
        scaled = self._scaled(weights)
        return float((self._gain / scaled).min() / (self._growth / scaled).max())

    def cost_bound(self, weights: ArrayLike | Strategy) -> CostBound:
        """The bound on the error in terms of the number of points N.

        Parameters
        ----------
        weights : sequence of float, or the name of a strategy
        """
        rate = self.rate(weights)
        return CostBound(
            rate, self.error_bound(weights).power + rate * self.size_bound(weights).power
        )

    @property
    def best_rate(self) -> float:
        """The paper's β*, which no weights exceed."""
        return float((self._order / self._n).min())

    def weight_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest ω_j / ω_k with which weights attain β*.

        Here k is a direction that limits the rate; both of its entries are 1.
        """
        k = np.argmin(self._order / self._n)
        return self._growth / self._growth[k], self._gain / self._gain[k]

    def __repr__(self) -> str:
        return (
            f"Rates(sigma={self._sigma.tolist()}, n={self._n.astype(int).tolist()}, "
            f"mu={self._mu.tolist()}, tau={self._tau.tolist()}, q={self._q}, "
            f"epsilon={self._epsilon.tolist()})"
        )


def _sigma_n_mu(space: GridSpace) -> tuple[list[float], list[int], list[float]]:
    """Each direction's smoothness σ, dimension n and refinement μ."""
    n = [item.intrinsic_dim for item in space.inputs]
    excess = [radial(hierarchy.kernel).excess_order for hierarchy in space.hierarchies]
    sigma = [dim / 2 + order for dim, order in zip(n, excess, strict=True)]
    return sigma, n, [direction.refinement for direction in space.directions]


def smolyak_rule(space: GridSpace, level: int, weights: ArrayLike | Strategy | None) -> SmolyakRule:
    """The rule for a user's level and weights, which may be left out or name a strategy."""
    if isinstance(weights, str):
        if Fidelities.of(space):
            raise ValueError(
                f"weights={weights!r} needs the rate of each direction, and that of a Fidelity is "
                "not known. Give the weights as numbers, or max_cost for an adaptive grid."
            )
        weights = Rates(*_sigma_n_mu(space)).weights(weights)  # type: ignore[arg-type]
    scaled = checked_weights(np.ones(len(space)) if weights is None else weights, len(space))
    return SmolyakRule(scaled, whole_number(level, "level"))
