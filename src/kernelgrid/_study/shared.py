"""A study that threads and processes can use at the same time."""

import dataclasses
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kernelgrid._base.arrays import State
from kernelgrid._study.design import Design
from kernelgrid._study.file import StudyFile, Transaction
from kernelgrid._study.goal import Goal, Method, missing_goal
from kernelgrid._study.state import StudyState
from kernelgrid._study.sync import Synchroniser
from kernelgrid._surrogate.metadata import ColumnNames

Facts = Callable[[str], State | None]
"""Gives what a study file holds under a name, if anything."""


class SharedStudy:
    """A study's state behind a lock, and the file that keeps it, if there is one.

    Every change happens inside `session`, which first reads what other processes have added to the
    file, and commits at its end.
    """

    def __init__(
        self,
        make_design: Callable[[Goal, Facts], Design],
        goal: Goal | None,
        file: StudyFile | None,
        method: Method | None = None,
    ) -> None:
        """Without a goal, that of the file is taken, and the file is only read.

        What the `method` chooses is put into the goal, whether that is given or stored.
        """
        self.file = file
        self._lock = threading.RLock()
        self._transaction: Transaction | None = None
        self._facts: dict[str, State] = {}
        """Those of a study without a file."""
        self._is_ahead = False
        """Whether the state may hold what the file does not, as after a refused commit."""
        if goal is None and not (file and file.exists()):
            raise missing_goal()
        is_changed = goal is not None or method not in (None, Method())
        with self._open(write=is_changed) as transaction:
            stored = self.fact("goal")
            columns = ColumnNames.restore(self.fact("columns"))
            goal = goal or Goal.restore(stored or {})
            method = (method or Method()).over(goal.method)
            method = method.in_study(stored, columns.outputs if columns else None)
            goal = dataclasses.replace(goal, method=method)
            self.state = StudyState(make_design(goal, self.fact))
            self._sync = Synchroniser(self.state, str(file))
            with self._in_step(transaction):
                if is_changed:
                    self.set_fact("goal", goal.state())
                    for name, fact in self.state.design.first_facts().items():
                        if self.fact(name) is None:
                            self.set_fact(name, fact)
                    self._start(transaction)
        if not is_changed and self.state.design.renewed_facts:
            with self.session():
                self._start(self._transaction)

    def _start(self, transaction: Transaction | None) -> None:
        """Store the directions if they were renewed, and add the runs that the goal now needs."""
        for name, fact in self.state.design.renewed_facts.items():
            assert transaction is not None
            transaction.set_fact(name, fact)
        self.state.start()

    @contextmanager
    def _open(self, *, write: bool) -> Iterator[Transaction | None]:
        if self.file is None:
            yield None
            return
        try:
            with self.file.transaction(write=write) as self._transaction:
                yield self._transaction
        finally:
            self._transaction = None

    @contextmanager
    def _in_step(self, transaction: Transaction | None) -> Iterator[None]:
        if transaction:
            self._sync.read(transaction)
        yield
        if transaction:
            self._sync.write(transaction)
        self.state.changes.clear()

    @contextmanager
    def session(self, *, write: bool = True) -> Iterator[StudyState]:
        """Yield the state, up to date and locked. A session within another is part of it."""
        with self._lock:
            if self._transaction is not None:
                yield self.state
                return
            if self._is_ahead:
                self.state.reset()
                self._sync = Synchroniser(self.state, str(self.file))
            self._is_ahead = self.file is not None
            with self._open(write=write) as transaction, self._in_step(transaction):
                yield self.state
            self._is_ahead = False

    def retract(self, errors: dict[int, str]) -> None:
        """Make finished runs failed ones, as their values have proved to be none.

        Other processes that have the study open do not learn of it.
        """
        if self.file is None:
            with self.session() as state:
                state.retract(errors)
            return
        with self._lock, self._open(write=True) as transaction:
            assert transaction is not None
            transaction.retract(errors)
            self._is_ahead = True
        with self.session(write=False):
            pass

    def fact(self, name: str) -> State | None:
        """Within a session: what the file holds under a name."""
        return self._transaction.fact(name) if self._transaction else self._facts.get(name)

    def set_fact(self, name: str, fact: State) -> None:
        """Within a session: keep plain values in the file under a name, if they are new."""
        if self.file is None:
            self._facts[name] = fact
        elif self._transaction and fact != self.fact(name):
            self._transaction.set_fact(name, fact)
