"""Getting values from a builder's `f`, which is a Python function or a `Simulator`."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kernelgrid._api.simulator import Simulator
from kernelgrid._base.arrays import Floats, Values
from kernelgrid._base.facade import unwrap
from kernelgrid._base.files import PathLike
from kernelgrid._inputs.space import InputSpace
from kernelgrid._simulators.driving import drive, sole_use_of
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.settings import SimulatorSettings
from kernelgrid._study.calls import CheckedFunction, Function
from kernelgrid._study.field import Field
from kernelgrid._study.fitting import fit_study
from kernelgrid._study.provenance import name_columns, stored_columns
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.scheduler import Scheduler
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers import workers_for
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import OutputNames, checked_output_names


@dataclass(frozen=True)
class RunOptions:
    """A builder's keywords on how and where `f` is run."""

    vectorized: bool
    executor: object
    workers: int | None
    progress: bool | None


def output_names(f: object, outputs: OutputNames) -> list[str] | None:
    """The names given to a builder, or those of its simulator."""
    names = checked_output_names(outputs)
    if not isinstance(f, Simulator):
        return names
    own = unwrap(f).outputs
    if names not in (None, own):
        raise ValueError(f"got the outputs {names}, and the simulator has {own}. Name them once.")
    return own


def with_units(model: Model, f: object) -> Model:
    """A model that was made without a study, with the units of `f` if that is a simulator."""
    if not isinstance(f, Simulator):
        return model
    columns = model.columns._replace(units=unwrap(f).units_for(model.columns.inputs))
    return replace(model, metadata=replace(model.metadata, columns=columns))


@contextmanager
def running(
    f: Function | Simulator,
    space: InputSpace,
    field: Field | None,
    names: list[str] | None,
    checkpoint: PathLike | None,
    options: RunOptions,
) -> Iterator[Callable[[SharedStudy], Model]]:
    """Yield what makes all runs that a study needs, and its model.

    `f` is checked on entry, so that a mistake in it leaves no study file behind.
    """
    if not isinstance(f, Simulator):
        function = CheckedFunction(f, space.dim, options.vectorized, outputs=names)
        pool = workers_for(options.executor, function, options.workers)

        def run_function(study: SharedStudy) -> Model:
            nonlocal function, pool
            if (stored := stored_columns(study)) and stored.units:  # Earlier runs brought them.
                function = CheckedFunction(
                    f, space.dim, options.vectorized, outputs=stored.outputs, units=stored.units
                )
                pool = workers_for(options.executor, function, options.workers)
            Scheduler(study, function, pool).run(options.progress)
            return _fit(study, function)

        yield run_function
        return
    settings = unwrap(f)
    units = settings.units_for([*space.coordinate_names(), *(field.names if field else ())])
    with RunsFolder(settings, checkpoint) as folder:
        runner = settings.runner(folder.path, space, space.coordinate_names(), field)

        def run_simulator(study: SharedStudy) -> Model:
            if units and (stored := stored_columns(study)):
                runner.resume(study.state.runs.having(FINISHED).tolist())  # It may refuse them.
                name_columns(study, stored._replace(units={**stored.units, **units}))
            try:
                drive(study, runner, options.executor, options.workers, options.progress)
            finally:
                folder.has_failures = bool(study.state.runs.errors)
            return _fit(study, None)

        with sole_use_of(folder.path):
            yield run_simulator


@contextmanager
def batch_function(
    f: Function | Simulator, space: InputSpace, names: list[str] | None
) -> Iterator[CheckedFunction]:
    """`f` as a vectorised function, for a fit without a study. Its first failure is raised."""
    if not isinstance(f, Simulator):
        yield CheckedFunction(f, space.dim, True, outputs=names, counts_outputs=True)
        return
    settings = unwrap(f)
    with RunsFolder(settings, None) as folder:
        runner = settings.runner(folder.path, space, space.coordinate_names(), None)
        ids = itertools.count()

        def simulate(points: Floats) -> Values:
            return np.array([runner(np.append(point, next(ids))) for point in points])

        with sole_use_of(folder.path):
            runner.resume([])
            folder.has_failures = True
            yield CheckedFunction(simulate, space.dim, True)
            if misread := runner.misread(range(next(ids))):
                raise RunError(misread[min(misread)])
            folder.has_failures = False


def _fit(study: SharedStudy, function: CheckedFunction | None) -> Model:
    try:
        return fit_study(study, function)
    except BaseException as error:
        study.state.runs.finished().attach_to(error)
        raise


class RunsFolder:
    """Where a simulator's runs lie. A temporary folder stays only if a failure points to it."""

    def __init__(self, settings: SimulatorSettings, checkpoint: PathLike | None) -> None:
        self.has_failures = False
        self._is_temporary = settings.folder is None and checkpoint is None
        if settings.folder is not None:
            self.path = settings.folder
        elif checkpoint is not None:
            file = Path(os.path.abspath(checkpoint))
            if not file.parent.is_dir():
                raise FileNotFoundError(f"cannot keep a study in {file}: its folder does not exist")
            self.path = file.with_suffix(".runs.d" if file.suffix == ".runs" else ".runs")
        else:
            self.path = settings.begun_in or Path(tempfile.mkdtemp(prefix="kernelgrid-"))

    @contextmanager
    def until_an_error(self) -> Iterator[None]:
        """Use the folder for a run before the study, which will take it over."""
        try:
            yield
        except BaseException as error:
            self.has_failures = isinstance(error, RunError)
            self.__exit__()
            raise

    def __enter__(self) -> "RunsFolder":
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_temporary and not self.has_failures:
            shutil.rmtree(self.path, ignore_errors=True)
