"""What a user may choose about a direction's levels."""

import dataclasses
from typing import Any

from kernelgrid._base.arrays import State, brief, finite_number, positive_number, whole_number
from kernelgrid._inputs.measure import Measure
from kernelgrid._kernels.families import Kernel, radial, restore_kernel
from kernelgrid._sparse.levels.recipe import TrendOption, checked_trend

_MOST_WARMUP = 64
"""A safety limit: no machine holds a level that far down."""

_PLAIN_KEYS = ("sites", "refinement", "overlap", "neighbors", "trend", "warmup")
"""The keys under which files hold the options that are plain values. They never change."""


@dataclasses.dataclass(frozen=True)
class Options:
    """The keywords of `Direction`, checked. Files leave out those that have these defaults."""

    kernel: Kernel | None = None
    sites: str = "auto"
    refinement: float | None = None
    overlap: float | None = None
    neighbors: float | None = None
    trend: TrendOption = "auto"
    warmup: int = 0
    distribution: Measure | None = None

    def chosen(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {k: v for k, v in vars(self).items() if v != getattr(Options, k)}

    def state(self) -> State:
        """The chosen options, as files hold them."""
        chosen = self.chosen()
        state: State = {"kernel": dict(radial(self.kernel).saved)} if self.kernel else {}
        state |= {key: chosen[key] for key in _PLAIN_KEYS if key in chosen}
        if self.distribution:
            state["distribution"] = self.distribution.state()
        return state

    @classmethod
    def restore(cls, state: State, unit_dim: int) -> "Options":
        """The options of a direction with that many unit coordinates, from their `state`."""
        plain = dict(state)
        kernel, measure = plain.pop("kernel", None), plain.pop("distribution", None)
        return cls(
            kernel=restore_kernel(kernel) if kernel else None,
            distribution=Measure.restore(measure, unit_dim) if measure else None,
            **plain,
        )


def checked_kernel(kernel: object) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a kernel such as Wendland(2), got {brief(kernel)}")
    return kernel


def checked_options(given: Options) -> Options:
    """The same options as plain numbers, or an error that names the bad one."""
    refinement, overlap, neighbors = given.refinement, given.overlap, given.neighbors
    if refinement is not None and not 0 < finite_number(refinement, "refinement") < 1:
        raise ValueError(
            f"refinement must lie between 0 and 1, got {refinement}. It is the factor by which "
            "the spacing shrinks, such as 0.5."
        )
    if overlap is not None and neighbors is not None:
        raise ValueError(
            f"give overlap or neighbors, not both; got {overlap} and {neighbors}. "
            "Each sets the width of the support."
        )
    return dataclasses.replace(
        given,
        kernel=None if given.kernel is None else checked_kernel(given.kernel),
        refinement=None if refinement is None else float(refinement),
        overlap=_checked_support(overlap, "overlap", least=1),
        neighbors=_checked_support(neighbors, "neighbors", least=2),
        trend=checked_trend(given.trend),
        warmup=whole_number(given.warmup, "warmup", 0, _MOST_WARMUP),
    )


def _checked_support(value: float | None, name: str, least: int) -> float | None:
    """An option that sets the width of the support, which must be above `least`."""
    if value is None:
        return None
    number = positive_number(value, name)
    if number <= least:
        raise ValueError(
            f"{name} must be above {least}, got {number:g}: the supports would leave gaps "
            "between the sites. Try 8."
        )
    return number
