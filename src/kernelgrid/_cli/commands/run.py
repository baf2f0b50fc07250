"""`kernelgrid run` drives a study's simulator."""

import argparse
import hashlib
import sqlite3
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np

from kernelgrid._base.arrays import Ints, brief, whole_number
from kernelgrid._base.extras import require
from kernelgrid._cli.commands.studies import save
from kernelgrid._cli.config import Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._inputs.drawing import Drawing
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.simulators import Simulator
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.provenance import note_source
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.scheduler import Scheduler
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers import workers_for

_FEWEST_ALIKE = 3
"""An output that has one value in at least so many runs, and in all, brings a warning."""


@contextmanager
def _sole_runner(config: Config) -> Iterator[None]:
    """Refuse to run a study that another process runs. SQLite's lock ends with its process."""
    config.runs_folder.mkdir(exist_ok=True)
    connection = sqlite3.connect(config.runs_folder / ".lock", timeout=0, isolation_level=None)
    with closing(connection) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise OSError(
                f"another kernelgrid run is at work on {config.path}. Wait for it, or give that "
                "one more --jobs. Jobs that you submit yourself can share a study by ask and tell."
            ) from None
        yield


def _warn_of_changes(study: SharedStudy, config: Config, simulator: Simulator) -> None:
    digest = hashlib.sha256(ascii(simulator.signature).encode()).hexdigest()
    is_changed, files = note_source(study, digest, simulator.sources())
    if is_changed or files:
        warnings.warn(
            f"the simulator in {config.path} has changed, and the finished runs are kept. "
            + (f"These files differ: {brief(files)}. " if files else "")
            + f"If it now computes something else, delete {config.study_file} and run again.",
            RuntimeWarning,
            stacklevel=1,
        )


def _retract_misread(study: SharedStudy, simulator: Simulator) -> None:
    if misread := simulator.misread(study.state.runs.having(FINISHED).tolist()):
        study.retract(misread)


def _warn_of_constants(study: SharedStudy, config: Config) -> None:
    runs, names = study.state.runs.finished(), config.outputs.names
    if len(runs.values) >= _FEWEST_ALIKE:
        values = runs.values.reshape(len(runs.values), -1, len(names))
        for k in np.flatnonzero((values == values[0]).all(axis=(0, 1))):
            warnings.warn(
                f"{names[k]} is {values[0, 0, k]:g} in all {len(values):,} runs. Check that its "
                "name is spelt as the simulator prints it, and that the inputs reach the "
                f"simulator: kernelgrid run {config.path} --try",
                RuntimeWarning,
                stacklevel=1,
            )


def run(options: argparse.Namespace) -> None:
    """Run the simulator until the study is done, and save the model."""
    config, jobs = Config(options.study), whole_number(options.jobs, "--jobs", 1, 10_000)
    simulator = config.simulator(options.timeout, options.retries)
    if options.trial:
        with writing(None) as write:
            for line in simulator.trial(Drawing(config.space)(0, 1)[0].tolist()):
                write(f"{line}\n")
        return
    function = CheckedFunction(simulator, config.space.dim, vectorized=False, numbered=True)
    with ExitStack() as stack:
        stack.enter_context(_sole_runner(config))
        study = config.open_study()
        _warn_of_changes(study, config, simulator)
        simulator.resume(study.state.runs.having(FINISHED).tolist())
        _retract_misread(study, simulator)
        stack.callback(_retract_misread, study, simulator)
        executor = None
        if options.scheduler:
            executor = stack.enter_context(require("distributed", "dask").Client(options.scheduler))
            stack.callback(executor.run, simulator.stop, on_error="ignore")
        elif jobs > 1:
            executor = stack.enter_context(ThreadPoolExecutor(jobs))
        stack.callback(simulator.stop)

        def show_first(ids: Ints) -> None:
            with suppress(RunError, OSError):
                if lines := simulator.readings(int(ids[0])):
                    say("\n".join([f"Run {ids[0]} gave:", *lines]))

        limit = jobs if options.scheduler and jobs > 1 else None
        Scheduler(study, function, workers_for(executor, function, limit), show_first).run(None)
    with study.session(write=False) as state:
        say(state)
    _warn_of_constants(study, config)
    save(study, config, options.out)
