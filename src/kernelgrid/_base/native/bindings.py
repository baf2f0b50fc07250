"""A fast path for evaluating one point at a time, as an optimiser does.

For one point, allocating buffers and dispatching a compiled call cost more than the arithmetic. So
both are done once, and reused.
"""

from collections.abc import Callable
from typing import NamedTuple

from kernelgrid._base.arrays import Floats


class Binding(NamedTuple):
    """Compiled calls whose arguments are fixed. They read `point` and write `result`."""

    point: Floats
    result: Floats
    calls: list[Callable[[], int]]
    """Each adds its share to `result`, or returns zero if its buffers are too small."""
    admit: Callable[[], int] | None = None
    """If given, it runs first, and returns zero for a point that the calls cannot take."""


class BindingPool:
    """Bindings that are kept for reuse. `bind` makes a new one whenever all are in use, so that two
    threads never share buffers.
    """

    def __init__(self, bind: Callable[[], Binding]) -> None:
        self._bind = bind
        self._idle: list[Binding] = []

    def __call__(self, point: Floats) -> Floats | None:
        """The result for a batch of one point, or None if the caller must use the batch path."""
        try:
            binding = self._idle.pop()
        except IndexError:
            binding = self._bind()
        point_buffer, result, calls, admit = binding
        point_buffer[...] = point
        value = None
        if admit is None or admit():
            result.fill(0.0)
            for call in calls:
                if not call():
                    # Drop this binding. The batch path enlarges the buffers of later ones.
                    return None
            value = result.copy()
        self._idle.append(binding)
        return value
