"""The families of radial kernels: a thin public class for each, and what it stands for."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from kernelgrid._base.arrays import State, finite_number, whole_number
from kernelgrid._base.facade import public
from kernelgrid._kernels.profile import Profile


class RadialFunction(NamedTuple):
    """What the library needs to know of a kernel."""

    saved: State
    """The family's name under "kind", and its parameters, as files hold them for good."""
    profile: Callable[[int], Profile]
    """For a dimension, the kernel as a function of the distance over the support radius."""
    excess_order: float
    """The kernel reproduces H^σ in n dimensions, with σ = n/2 plus this."""
    smoothness: int
    """The number of continuous derivatives."""
    with_smoothness: Callable[[int], "Kernel | None"]
    """The roughest kernel of the family that has a given number of them."""
    reach: float = 1.0
    """The support radius, in units of the scale δ."""
    breadth: float = 1.0
    """The default scale, relative to that of a Wendland kernel."""


@dataclasses.dataclass(frozen=True)
class Kernel(ABC):
    """A positive definite radial function. A subclass is a frozen dataclass of plain numbers."""

    @abstractmethod
    def _radial(self) -> RadialFunction: ...


@functools.cache
def radial(kernel: Kernel) -> RadialFunction:
    """The function that a public kernel stands for."""
    return kernel._radial()  # noqa: SLF001 (this is the one way in)


@public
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

    Examples
    --------
    >>> from kernelgrid import Direction
    >>> Direction((0, 1), kernel=Wendland(1)).kernel.k
    1
    """

    k: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole_number(self.k, "Wendland's k", 0, 3))

    def _radial(self) -> RadialFunction:
        return RadialFunction(
            {"kind": "Wendland", "k": self.k},
            profile=lambda dim: _wendland(dim // 2 + self.k + 1, self.k),
            excess_order=self.k + 0.5,
            smoothness=2 * self.k,
            with_smoothness=_roughest_wendland,
        )


def _roughest_wendland(order: int) -> Kernel | None:
    return Wendland((order + 1) // 2) if order <= 6 else _roughest_matern(order)


@functools.cache
def _wendland(m: int, k: int) -> Profile:
    """The function φ_{m,k} of Wendland, scaled to 1 at the origin."""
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
"""The share of its peak at which a Matérn kernel is cut off; `benchmarks/matern.py` measures
what that costs."""
_SQUARINGS, _TAYLOR_DEGREE = 6, 11
"""With these, exp(-t) is right to rounding error up to the cut-off."""
_MATERN_BREADTH = 0.2
"""A Matérn kernel falls far more slowly than a Wendland kernel of the same scale, so its default
scale is smaller. `benchmarks/matern.py` measures the result."""


@public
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

    Examples
    --------
    >>> from kernelgrid import Direction
    >>> Direction((0, 1), kernel=Matern(2.5)).kernel.nu
    2.5
    """

    nu: float = 1.5

    def __post_init__(self) -> None:
        nu = finite_number(self.nu, "Matern's nu")
        if nu not in (0.5, 1.5, 2.5, 3.5, 4.5):
            raise ValueError(f"Matern's nu must be 0.5, 1.5, 2.5, 3.5 or 4.5, got {nu:g}")
        object.__setattr__(self, "nu", nu)

    def _radial(self) -> RadialFunction:
        profile, end = _matern(int(self.nu))
        return RadialFunction(
            {"kind": "Matern", "nu": self.nu},
            profile=lambda _: profile,
            excess_order=self.nu,
            smoothness=2 * int(self.nu),
            with_smoothness=_roughest_matern,
            reach=end / math.sqrt(2 * self.nu),
            breadth=_MATERN_BREADTH,
        )


def _roughest_matern(order: int) -> Kernel | None:
    return Matern((order + 1) // 2 + 0.5) if order <= 8 else None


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


_FAMILIES: dict[str, Callable[..., Kernel]] = {"Wendland": Wendland, "Matern": Matern}


def restore_kernel(saved: State) -> Kernel:
    """The kernel that a file holds."""
    return _FAMILIES[saved["kind"]](**{key: saved[key] for key in saved if key != "kind"})
