"""The public `Study`: ask for points, and tell their values."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions, given_space, space_of_runs
from kernelgrid._api.known import add_labelled
from kernelgrid._api.methods import (
    MethodName,
    checked_goal,
    checked_method,
    open_study,
    with_question,
)
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._api.questions import answer_of_study, has_question, published
from kernelgrid._api.ranges import with_stored_sites
from kernelgrid._api.rates import Strategy
from kernelgrid._api.running import RunOptions, output_names, running
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.display import TextTable, as_html
from kernelgrid._base.facade import Facade, public, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._study import handover
from kernelgrid._study.calls import Function, Runs
from kernelgrid._study.fitting import fit_study
from kernelgrid._study.provenance import name_outputs, stored_columns
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.naming import (
    OutputNames,
    checked_output_names,
    in_output_order,
)
from kernelgrid._surrogate.warp_request import Bounds, Transform


@public
class Study(Facade[SharedStudy]):
    """A sampling campaign for a simulator that you run yourself.

    Parameters
    ----------
    directions, level, weights, tol, max_points, max_cost, transform, output_on
        As in `interpolate`. A file remembers how far to go; give a level, `tol` or `max_points`
        to change that. The transform, the bounds, the method and the noise belong to such a goal,
        so give them again with a new one.
    method : {"interpolate", "approximate", "minimize", "maximize", "calibrate", "probability"}
        The function whose runs the study makes. A study can go on with any method but
        "interpolate", and keeps its runs. They all count against `max_points`.
    output, constraints, observed, sigma, above, below, seed
        The question, as in the method's function. A file remembers it until any of these is given.
    noise, bounds
        As in `approximate`. That method also chooses the transform, unless it is given.
    outputs : str or list of str, optional
        A name for each entry of a value. A file remembers them. The columns of a frame that is told
        or added then go by these names.
    path : str or path, optional
        The SQLite file that keeps the study, and that `interpolate` calls its `checkpoint`. Several
        processes may use it at once. Without it the study lives in memory.

    Examples
    --------
    >>> study = Study({"a": (0, 1), "b": (0, 2)}, max_points=30)
    >>> while not study.done:
    ...     ids, points = study.ask(8)
    ...     study.tell(ids, points[:, 0] * points[:, 1])
    >>> float(study.surrogate()([0.5, 1.5]).round(12))
    0.75
    """

    def __init__(
        self,
        directions: Directions,
        *,
        path: PathLike | None = None,
        level: int | None = None,
        weights: ArrayLike | Strategy | None = None,
        tol: float | None = None,
        max_points: int | None = None,
        max_cost: float | None = None,
        transform: Transform = None,
        output_on: str | int | None = None,
        method: MethodName = "interpolate",
        noise: ArrayLike | None = None,
        outputs: OutputNames = None,
        bounds: Bounds = None,
        output: str | int | None = None,
        constraints: Mapping[Any, tuple[float | None, float | None]] | None = None,
        observed: Any = None,
        sigma: Any = None,
        above: float | None = None,
        below: float | None = None,
        seed: int | None = None,
    ) -> None:
        space = given_space(with_stored_sites(directions, output_on, path))
        self._inputs = space.coordinate_names()
        space, field = space_of_runs(space, output_on)
        goal = checked_goal(space, field, level, weights, tol, max_points, max_cost)
        names = checked_output_names(outputs)
        chosen = checked_method(method, transform, names, noise, bounds)
        asked = {
            "output": output,
            "constraints": constraints,
            "observed": observed,
            "sigma": sigma,
            "above": above,
            "below": below,
            "seed": seed,
        }
        chosen = with_question(chosen, asked, space, field, names, path)
        study = open_study(space, field, goal, path, chosen)
        name_outputs(study, self._inputs, names)
        super().__init__(study)

    def ask(
        self, n: int = 1, *, pending: bool = False, failed: bool = False
    ) -> tuple[Ints, Floats]:
        """Hand out up to `n` runs, as ids of shape (m,) and points of shape (m, D).

        There are fewer when the goal is near, and none while the study can only wait. An adaptive
        study chooses better the more it has been told, so ask for what you can run now.

        Parameters
        ----------
        pending, failed : bool
            First hand out again the runs that have no result yet, or those that failed.
        """
        return handover.ask(self._inner, n, pending=pending, failed=failed)

    def tell(self, ids: ArrayLike, values: Points, *, error: str | None = None) -> None:
        """Store results, in any order. If anything is wrong with them, nothing changes.

        Parameters
        ----------
        ids : int or array_like, shape (m,)
        values : array_like, shape (m, ...), a frame, or one value for one id
            A new value replaces an old one. NaN marks a failed run, but never erases a value.
        error : str, optional
            The reason to record for the runs that failed.
        """
        study = self._inner
        ordered = in_output_order(values, stored_columns(study), study.state.runs.shape)
        handover.tell(study, ids, ordered, error)

    def add(self, points: Points, values: Points | None = None) -> None:
        """Store runs at points that were not asked for. They do not count against the budget.

        The method "interpolate" refuses them. A run that the study has already is not stored twice.

        Parameters
        ----------
        points : array_like, shape (m, D), or a frame
        values : array_like, shape (m, ...), or a frame
            By default, the columns of `points` that have the names of the outputs.

        Examples
        --------
        >>> study = Study([(0, 1)], max_points=9, method="approximate")
        >>> study.add([[0.2], [0.7]], [1.5, 2.5])
        >>> study.runs.values.tolist()
        [1.5, 2.5]
        """
        add_labelled(self._inner, points, values)

    def run(
        self,
        f: Function | Simulator,
        *,
        vectorized: bool = True,
        executor: object = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Surrogate:
        """Make all runs that are still open, try the failed ones again, and give the surrogate.

        Runs that were handed out and have no result yet count as open.

        Parameters
        ----------
        f, vectorized, executor, workers, progress
            As in `interpolate`.

        Examples
        --------
        >>> study = Study({"a": (0, 1), "b": (0, 2)}, level=2, outputs="area")
        >>> study.run(lambda x: x[:, 0] * x[:, 1]).outputs, study.done
        (('area',), True)
        """
        study = self._inner
        design = study.state.design
        stored = stored_columns(study)
        names = output_names(f, stored.outputs if stored else None)
        options = RunOptions(vectorized, executor, workers, progress)
        path = study.file.path if study.file else None
        with running(f, design.space, design.field, names, path, options) as run:
            name_outputs(study, self._inputs, names)
            return wrap(Surrogate, run(study))

    @property
    def runs(self) -> Runs:
        """All finished runs, as `points` of shape (n, D) and `values` of shape (n, ...)."""
        with self._inner.session(write=False) as state:
            return state.runs.finished()

    @property
    def done(self) -> bool:
        """Whether every run has finished or failed, and the goal calls for no more."""
        with self._inner.session(write=False) as state:
            return state.is_done()

    @property
    def failures(self) -> dict[int, str]:
        """The error of each run that stands as failed, by id."""
        with self._inner.session(write=False) as state:
            return dict(sorted(state.runs.errors.items()))

    def surrogate(self) -> Surrogate:
        """The surrogate of what is complete so far."""
        return wrap(Surrogate, fit_study(self._inner))

    def result(self) -> Any:
        """The answer by the runs so far, as the function of the study's method would give it."""
        study = self._inner
        method = study.state.goal.method.name or "interpolate"
        if not has_question(study):
            raise ValueError(
                f'a study of the method "{method}" has no question. Open it with a method such as '
                '"minimize", or ask its model, as in minimize(study.surrogate()).'
            )
        return published(method, answer_of_study(study, fit_study(study)))

    def __repr__(self) -> str:
        with self._inner.session(write=False) as state:
            return repr(state)

    def _repr_html_(self) -> str:
        with self._inner.session(write=False) as state:
            counts = [f"{count:,}" for count in state.runs.counts()]
            table = TextTable([["", "pending", "finished", "failed"], ["runs", *counts]])
            return as_html([f"Study towards {state.goal}", table])
