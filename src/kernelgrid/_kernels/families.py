"""Radial kernels."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar

from kernelgrid._base.arrays import State, finite_number, whole_number
from kernelgrid._kernels.profile import Profile


@dataclasses.dataclass(frozen=True)
class Kernel(ABC):
    """A positive definite radial function. A subclass is a frozen dataclass of plain numbers."""

    _kinds: ClassVar[dict[str, type["Kernel"]]] = {}

    def __init_subclass__(cls) -> None:
        Kernel._kinds.setdefault(cls.__name__, cls)

    @abstractmethod
    def _profile(self, dim: int) -> Profile:
        """The kernel in `dim` dimensions, as a function of distance over support radius."""

    @abstractmethod
    def _sobolev_order(self, dim: int) -> float:
        """The paper's σ: the kernel reproduces H^σ in `dim` dimensions."""

    @property
    @abstractmethod
    def _smoothness(self) -> int:
        """The number of continuous derivatives."""

    @abstractmethod
    def _with_smoothness(self, order: int) -> "Kernel | None":
        """The roughest kernel of this family with that many."""

    @property
    def _reach(self) -> float:
        """The support radius, in units of the scale δ."""
        return 1.0

    @property
    def _breadth(self) -> float:
        """The default scale, relative to that of a Wendland kernel."""
        return 1.0

    def _state(self) -> State:
        return {"kind": type(self).__name__, **dataclasses.asdict(self)}

    @staticmethod
    def _restore(state: State) -> "Kernel":
        return Kernel._kinds[state["kind"]](**{k: v for k, v in state.items() if k != "kind"})


@dataclasses.dataclass(frozen=True)
class Wendland(Kernel):
    """Wendland's compactly supported kernel, with 2k continuous derivatives.

    Parameters
    ----------
    k : int
        0, 1, 2 or 3. Smoother kernels converge faster on smooth functions; rough data want a
        small k.

    Notes
    -----
    In n dimensions this is the piecewise polynomial of least degree that is positive definite
    there, and the scale δ is its support radius. For k = 1 it is (1 - r)^3 (3r + 1) on a line and
    (1 - r)^4 (4r + 1) in the plane and in space. It reproduces H^σ with σ = n/2 + k + 1/2.
    """

    k: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole_number(self.k, "Wendland's k", 0, 3))

    def _profile(self, dim: int) -> Profile:
        return _wendland(dim // 2 + self.k + 1, self.k)

    def _sobolev_order(self, dim: int) -> float:
        return dim / 2 + self.k + 0.5

    @property
    def _smoothness(self) -> int:
        return 2 * self.k

    def _with_smoothness(self, order: int) -> Kernel | None:
        return Wendland((order + 1) // 2) if order <= 6 else Matern()._with_smoothness(order)


@functools.cache
def _wendland(m: int, k: int) -> Profile:
    factor = [
        [1],
        [1, m + 1],
        [3, 3 * m + 6, m**2 + 4 * m + 3],
        [15, 15 * m + 45, 6 * m**2 + 36 * m + 45, m**3 + 9 * m**2 + 23 * m + 15],
    ][k]
    return Profile(
        (Fraction(1), Fraction(-1)), m + k, tuple(Fraction(c, factor[0]) for c in factor)
    )


_CUTOFF = 1e-12
_SQUARINGS, _TAYLOR_DEGREE = 6, 11


@dataclasses.dataclass(frozen=True)
class Matern(Kernel):
    """The Matérn kernel, cut off where it falls below 1e-12 of its peak.

    Parameters
    ----------
    nu : float
        1/2, 3/2, 5/2, 7/2 or 9/2. The kernel has 2ν - 1 continuous derivatives.

    Notes
    -----
    With t = sqrt(2ν) r / δ it is exp(-t) for ν = 1/2, (1 + t) exp(-t) for 3/2, and
    (1 + t + t²/3) exp(-t) for 5/2. The cut-off lies at 28, 18 and 15 times δ, so a support holds
    about ten times the sites of a Wendland kernel's in the plane. It reproduces H^σ with
    σ = n/2 + ν.
    """

    nu: float = 1.5

    def __post_init__(self) -> None:
        nu = finite_number(self.nu, "Matern's nu")
        if nu not in (0.5, 1.5, 2.5, 3.5, 4.5):
            raise ValueError(f"Matern's nu must be 0.5, 1.5, 2.5, 3.5 or 4.5, got {nu:g}")
        object.__setattr__(self, "nu", nu)

    def _profile(self, dim: int) -> Profile:
        return _matern(int(self.nu))[0]

    def _sobolev_order(self, dim: int) -> float:
        return dim / 2 + self.nu

    @property
    def _smoothness(self) -> int:
        return 2 * int(self.nu)

    def _with_smoothness(self, order: int) -> Kernel | None:
        return Matern((order + 1) // 2 + 0.5) if order <= 8 else None

    @property
    def _reach(self) -> float:
        return _matern(int(self.nu))[1] / math.sqrt(2 * self.nu)

    @property
    def _breadth(self) -> float:
        return 0.2


@functools.cache
def _matern(p: int) -> tuple[Profile, int]:
    """The profile for ν = p + 1/2, and the t at which it is cut off.

    exp(-t) is the 64th power of a Taylor polynomial of exp(-t / 64), which is right to 1e-15.
    """
    factor = [Fraction(math.comb(p, i) * 2**i, math.perm(2 * p, i)) for i in range(p + 1)]
    end = next(
        t
        for t in range(20, 64)
        if math.exp(-t) * sum(c * t**i for i, c in enumerate(factor)) < _CUTOFF
    )
    base = (
        Fraction(-end, 2**_SQUARINGS) ** i / math.factorial(i) for i in range(_TAYLOR_DEGREE + 1)
    )
    return Profile(tuple(base), 2**_SQUARINGS, tuple(c * end**i for i, c in enumerate(factor))), end
