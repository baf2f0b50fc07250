"""One point at a time, as an optimiser asks, where the calls cost more than the arithmetic."""

from collections.abc import Callable
from typing import NamedTuple

from kernelgrid._base.arrays import Floats


class Binding(NamedTuple):
    """Compiled calls with their arguments and buffers."""

    point: Floats
    result: Floats
    calls: list[Callable[[], int]]
    """Each adds to `result`, or gives zero if its buffers are too small."""
    admit: Callable[[], int] | None = None
    """Comes before them, and says whether the point is one for them."""


class BindingPool:
    """Keeps bindings between calls. Each serves one thread at a time."""

    def __init__(self, bind: Callable[[], Binding]) -> None:
        self._bind = bind
        self._idle: list[Binding] = []

    def __call__(self, point: Floats) -> Floats | None:
        """The result for a batch of one point, or None if that must take the general way."""
        try:
            binding = self._idle.pop()
        except IndexError:
            binding = self._bind()
        own, result, calls, admit = binding
        own[...] = point
        value = None
        if admit is None or admit():
            result.fill(0.0)
            for call in calls:
                if not call():
                    return None  # The general way enlarges the buffers of later bindings.
            value = result.copy()
        self._idle.append(binding)
        return value
