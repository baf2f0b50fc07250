"""Simulators that are not Python functions. Each takes a point with its run's id at the end."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._simulators.errors import RunError
from kernelgrid._surrogate.value_layout import ValueLayout


class Runner(ABC):
    """A simulator that is tried up to `tries` times, until it gives finite values.

    If no try gives them all, the one with the most counts.
    """

    run_name = "run"
    """What messages call one of its runs."""
    signature: list[str]
    """What decides the results, as far as the study file can tell."""

    def __init__(self, outputs: ValueLayout, timeout: float | None, tries: int) -> None:
        self.outputs = outputs
        self._timeout = timeout
        self._tries = tries

    def __call__(self, numbered: Floats) -> Values:
        *point, run = numbered.tolist()
        best: Values | None = None
        for left in reversed(range(max(self._tries, 1))):
            try:
                values = self._try(point, int(run))
            except RunError:
                if not left and (best is None or not np.isfinite(best).any()):
                    raise
                continue
            if best is None or np.isfinite(values).sum() >= np.isfinite(best).sum():
                best = values
            if np.isfinite(best).all():
                break
        assert best is not None
        return best

    def _try(self, point: list[float], run: int) -> Values:
        self._require_not_stopped()
        return self.outputs.read(self._run(point, run))[0, ...]

    def _require_not_stopped(self) -> None:
        if not self._tries:
            raise RunError("the study was stopped")

    def stop(self) -> None:
        """End the runs under way in this process, and begin no more."""
        self._tries = 0

    @abstractmethod
    def _run(self, point: list[float], run: int) -> list[float]: ...

    @abstractmethod
    def trial(self, point: list[float]) -> Iterator[str]:
        """Make a run that is no part of the study, and tell what went in and what came out."""

    def sources(self) -> dict[str, str]:
        """A digest of each file that decides the results, by its name."""
        return {}

    def resume(self, finished: Sequence[int]) -> None:  # noqa: B027 (most need nothing)
        """Prepare for a study that has these finished runs."""

    def for_check_runs(self) -> "Runner":
        """The same simulator for a study's check runs, whose ids also start from 0."""
        return self

    def readings(self, run: int) -> list[str]:
        """For each output of a finished run, a line that says where it was read."""
        return []

    def misread(self, finished: Sequence[int]) -> dict[int, str]:
        """Those of some finished runs whose values later runs have shown to be none; and why."""
        return {}
