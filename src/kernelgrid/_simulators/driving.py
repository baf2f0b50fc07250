"""Running a study to its end with a simulator, and keeping watch on what that gives."""

import hashlib
import sqlite3
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, brief, whole_number
from kernelgrid._base.caller import worded
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.runner import Runner
from kernelgrid._study import handover
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.provenance import note_source
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.scheduler import Scheduler
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers import workers_for

MOST_THREADS = 10_000
"""The most runs at a time on one machine. It is a safety limit."""
_TRIES_FOR_SITES = 3
"""If so many first runs give no sites, the fault is likely the study's, and not the points'."""
_FEWEST_ALIKE = 3
"""An output that has one value in at least so many runs, and in all, brings a warning."""


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Refuse a folder of runs that is in use. SQLite's lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(folder / ".lock", timeout=0, isolation_level=None)
    with closing(connection) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            more = worded(python="workers", command_line="--jobs")
            raise OSError(
                f"another kernelgrid run is at work in {folder}. Wait for it, or give that one "
                f"more {more}. Jobs that you submit yourself can share a study by ask and tell."
            ) from None
        yield


def drive(
    study: SharedStudy,
    runner: Runner,
    executor: object,
    workers: int | None,
    progress: bool | None,
    show: Callable[[str], None] | None = None,
) -> None:
    """Make all open runs of a study, and leave no process behind.

    Without an executor, `workers` threads each wait for one run. `show` is told where the
    outputs of the first run were read, and what resampling has cost.
    """

    def describe_first(ids: Ints) -> None:
        with suppress(RunError, OSError):
            if show and (lines := runner.readings(int(ids[0]))):
                show("\n".join([f"{runner.run_name.capitalize()} {ids[0]} gave:", *lines]))

    function = CheckedFunction(runner, study.state.design.space.dim, False, numbered=True)
    with ExitStack() as stack:
        runner.keep_gaps(study.state.design.takes_gaps)
        _warn_of_changes(study, runner)
        runner.resume(study.state.runs.having(FINISHED).tolist())
        _retract_misread(study, runner)
        stack.callback(_retract_misread, study, runner)
        if executor is None and workers is not None:
            threads = whole_number(workers, "workers", 1, MOST_THREADS)
            executor = stack.enter_context(ThreadPoolExecutor(threads)) if threads > 1 else None
            workers = None
        pool = workers_for(executor, function, workers)
        stack.callback(pool.call_on_each, runner.stop)
        stack.callback(runner.stop)
        Scheduler(study, function, pool, describe_first).run(progress)
    _warn_of_constants(study, runner.outputs.names)
    for text, is_warning in runner.remarks(study.state.runs.with_values().tolist()):
        if is_warning:
            warnings.warn(text, RuntimeWarning, stacklevel=1)
        elif show:
            show(text)


def first_sites(plan: SharedStudy, runner: Runner) -> Floats:
    """The sites for a range, from the first of a study's runs that succeeds.

    The `plan` is that study in memory, with the ends of the range as its sites.
    """
    runner.keep_gaps(plan.state.design.takes_gaps)
    ids, points = handover.hand_out(plan, _TRIES_FOR_SITES)
    if fidelities := Fidelities.of(plan.state.design.space):  # A finer run has more sites.
        ids = np.arange(max(plan.state.runs.round_starts[1], len(ids)))
        totals = fidelities.levels(plan.state.runs.points(ids)).sum(axis=1)
        ids = np.argsort(-totals, kind="stable")[:_TRIES_FOR_SITES]
        points = plan.state.runs.points(ids)
    errors = []
    try:
        for run, point in zip(ids.tolist(), points.tolist(), strict=True):
            try:
                return runner.sites_from_run(point, run)
            except RunError as error:
                errors.append(error)
    finally:
        runner.stop()
    raise errors[0]


def _warn_of_changes(study: SharedStudy, runner: Runner) -> None:
    digest = hashlib.sha256(ascii(runner.signature).encode()).hexdigest()
    is_changed, files = note_source(study, digest, runner.sources())
    if is_changed or files:
        warnings.warn(
            "the simulator has changed, and the finished runs are kept. "
            + (f"These files differ: {brief(files)}. " if files else "")
            + f"If it now computes something else, delete {study.file or 'the study'} and run "
            "again.",
            RuntimeWarning,
            stacklevel=1,
        )


def _retract_misread(study: SharedStudy, runner: Runner) -> None:
    if misread := runner.misread(study.state.runs.having(FINISHED).tolist()):
        study.retract(misread)


def _warn_of_constants(study: SharedStudy, names: list[str]) -> None:
    finished = study.state.runs.finished().values
    if len(finished) < _FEWEST_ALIKE:
        return
    values = finished.reshape(len(finished), -1, len(names))
    where = worded(
        python="With folder=, each run's input and output are kept.",
        command_line="kernelgrid run --try shows one run.",
    )
    for k in np.flatnonzero((values == values[0]).all(axis=(0, 1))):
        warnings.warn(
            f"{names[k]} is {values[0, 0, k]:g} in all {len(values):,} runs. Check that its name "
            "is spelt as the simulator prints it, and that the inputs reach the simulator. "
            + where,
            RuntimeWarning,
            stacklevel=1,
        )
