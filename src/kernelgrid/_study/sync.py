"""Keeping a study's state and its file in step."""

from collections.abc import Iterator

import numpy as np

from kernelgrid._base.arrays import Values
from kernelgrid._study.file import Result, Transaction
from kernelgrid._study.runs import RunTable
from kernelgrid._study.state import Change, StudyState

_PARTIAL_VERSION = 3
"""The version of the study file from which a result may have both an error and a value."""


class Synchroniser:
    """Remembers how much of one state is in the file, and moves the rest either way."""

    def __init__(self, state: StudyState, file_name: str) -> None:
        """The state has no runs yet."""
        self._state, self._file_name = state, file_name
        self._rounds = self._last_entry = 0
        self._has_shape = False

    def read(self, file: Transaction) -> None:
        """Bring into the state what the file has gained, from this process or from others."""
        runs = self._state.runs
        if rounds := file.rounds(self._rounds):
            self._state.replay(rounds)
        if not self._has_shape and (outputs := file.fact("outputs")):
            runs.set_shape(tuple(outputs["shape"]))
        finished: dict[int, bytes] = {}
        for run, _, value, error in file.results(self._last_entry):
            if not 0 <= run < runs.size:
                raise ValueError(f"{self._file_name} is damaged: it has a result for no run")
            if error is not None:
                runs.fail(run, error, None if value is None else self._decoded(value, len(value)))
            elif value is not None:
                finished[run] = value
            else:
                runs.hand_out(np.array([run]))
        if finished:
            self._finish(finished)
        for run, seconds in file.durations(self._last_entry):
            runs.seconds[run] = seconds
        self._mark(file)

    def _finish(self, finished: dict[int, bytes]) -> None:
        for size in set(map(len, finished.values())):
            alike = {run: value for run, value in finished.items() if len(value) == size}
            values = self._decoded(b"".join(alike.values()), size)
            self._state.runs.finish(np.array(list(alike)), values)

    def _decoded(self, values: bytes, size: int) -> Values:
        """The numbers of values of `size` bytes each. A complex one has twice the bytes."""
        width = self._state.runs.values.shape[1]
        kinds = {8 * width: "<f8", 16 * width: "<c16"}
        if size not in kinds:
            raise ValueError(f"{self._file_name} is damaged: a value has the wrong length")
        return np.frombuffer(values, kinds[size])

    def write(self, file: Transaction) -> None:
        """Add to the file what the state has gained since it was read."""
        state, runs = self._state, self._state.runs
        if runs.rounds > self._rounds:
            for number in range(self._rounds, runs.rounds):
                file.add_round(number, state.round_state(number))
            for name, fact in state.design.facts(self._rounds).items():
                file.set_fact(name, fact)
        if runs.shape is not None and not self._has_shape:
            file.set_fact("outputs", {"shape": runs.shape})
        file.require_version(state.format_version)
        for change in state.changes:
            if change.errors and change.values is not None:
                file.require_version(_PARTIAL_VERSION)
            file.add_results(_results(runs, change), change.seconds)
        self._mark(file)

    def _mark(self, file: Transaction) -> None:
        runs = self._state.runs
        self._rounds, self._has_shape = runs.rounds, runs.shape is not None
        self._last_entry = file.last_entry()


def _results(runs: RunTable, change: Change) -> Iterator[Result]:
    """The rows of the file's log for a change."""
    points = runs.points(change.ids).astype("<f8")
    for k, run in enumerate(change.ids.tolist()):
        value = None if change.values is None else _little_endian(change.values[k])
        # SQLite refuses text with lone surrogates, which a file name in an error can hold.
        error = change.errors[k].encode(errors="replace").decode() if change.errors else None
        yield run, points[k].tobytes(), value, error


def _little_endian(value: Values) -> bytes:
    return value.astype(value.dtype.newbyteorder("<")).tobytes()
