"""Simulators that are not Python functions. Each takes a point with its run's id at the end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.losses import Remark
from kernelgrid._surrogate.value_layout import ValueLayout


class TriedStudy(NamedTuple):
    """Where the study stands for which a run is tried."""

    takes_sites: bool
    """Whether its curve has only the ends of a range so far."""
    has_convention: bool
    """Whether it has finished runs, whose names and units this one must have too."""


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
    def trial(self, point: list[float], show: Callable[[str], object], study: TriedStudy) -> Values:
        """Make a run that is no part of the study, and show what went in and what came out."""

    def sites_from_run(self, point: list[float], run: int) -> Floats:
        """Make a run of a study to come, for the sites of a curve that has only its two ends.

        The study will not make that run again.
        """
        raise ValueError(
            "an UM-Bridge model gives no axis to take the sites from. List them as a cloud."
        )

    def keep_gaps(self, keeps_gaps: bool) -> None:  # noqa: B027 (most have no curves)
        """Say whether the study can use a run that lacks some of a field's sites."""

    def remarks(self, finished: Sequence[int]) -> list[Remark]:
        """What the curves of some runs have lost on their way to the sites."""
        return []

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
