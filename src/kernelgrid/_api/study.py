"""The public `Study`: ask for points, and tell their values."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.rates import Strategy
from kernelgrid._base.arrays import Floats, Ints, brief, finite_array, whole_number
from kernelgrid._base.files import PathLike
from kernelgrid._inputs.space import Directions, Space
from kernelgrid._sparse.design import surrogate_of
from kernelgrid._study.calls import checked_values
from kernelgrid._study.field import Field
from kernelgrid._study.goal import checked_goal
from kernelgrid._study.runs import FAILED, FINISHED, NEW, PENDING
from kernelgrid._study.state import Engine
from kernelgrid._surrogate.model import Surrogate


class Study:
    """A sampling campaign for a simulator that you run yourself.

    Parameters
    ----------
    directions, level, weights, tol, max_points, output_on
        As in `interpolate`. A file remembers how far to go; give a level, `tol` or `max_points`
        to change that.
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
        output_on: str | int | None = None,
    ) -> None:
        space, field = Field.split(Space(directions), output_on)
        goal = checked_goal(space, field, level, weights, tol, max_points)
        self._engine = Engine(space, goal, path, field)

    @classmethod
    def _of(cls, engine: Engine) -> "Study":
        self = cls.__new__(cls)
        self._engine = engine
        return self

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
        n, engine = whole_number(n, "the number of runs"), self._engine
        with engine.session():
            again = engine.runs_in(*[PENDING] * pending, *[FAILED] * failed)[:n]
            while (short := n - len(again) - len(engine.runs_in(NEW))) > 0:
                if not engine.plan_now(short):
                    break
            ids = np.concatenate([again, engine.runs_in(NEW)[: n - len(again)]])
            engine.hand_out(ids)
            return ids, engine.points(ids)

    def tell(self, ids: ArrayLike, values: ArrayLike, *, error: str | None = None) -> None:
        """Store results, in any order. If anything is wrong with them, nothing changes.

        Parameters
        ----------
        ids : int or array_like, shape (m,)
        values : array_like, shape (m, ...), or one value for one id
            A new value replaces an old one. NaN marks a failed run, but never erases a value.
        error : str, optional
            The reason to record for the runs that failed.
        """
        engine = self._engine
        with engine.session():
            runs = self._known(ids)
            if not len(runs) and not np.size(values):
                return
            given = [values] if np.ndim(ids) == 0 else values
            checked = checked_values(
                given,
                lambda row: engine.points(runs[row:][:1])[0],
                len(runs),
                engine.ledger.shape,
                "tell",
            )
            bad = ~np.isfinite(checked.reshape(len(runs), -1)).all(axis=1)
            kept = runs[bad & (engine.ledger.status[runs] == FINISHED)]
            engine.record(runs, checked, error)
        if len(kept):
            message = f"the runs {brief(kept.tolist())} were told NaN, and keep the values they had"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _known(self, ids: ArrayLike) -> Ints:
        numbers, status = np.atleast_1d(finite_array(ids, "ids")), self._engine.ledger.status
        if np.asarray(ids).dtype == bool:
            raise ValueError(f"ids must be those from ask, got the mask {brief(ids)}. Index them.")
        if numbers.ndim != 1:
            raise ValueError(
                f"ids must have shape (m,), got {numbers.shape}. They come before the values."
            )
        runs = np.clip(numbers, 0, len(status) - 1).astype(np.int64)
        unknown = numbers[(runs != numbers) | (status[runs] == NEW)]
        if len(unknown):
            raise ValueError(
                f"the id {unknown[0]:g} is unknown: this study's ask never handed it out"
            )
        distinct, counts = np.unique(runs, return_counts=True)
        if len(distinct) < len(runs):
            raise ValueError(
                f"the id {distinct[counts > 1][0]} is given twice; tell one value for it"
            )
        return runs

    @property
    def done(self) -> bool:
        """Whether every run has finished or failed, and the goal calls for no more."""
        with self._engine.session(write=False):
            return self._engine.is_done()

    @property
    def failures(self) -> dict[int, str]:
        """The error of each run that stands as failed, by id."""
        with self._engine.session(write=False):
            return dict(sorted(self._engine.ledger.errors.items()))

    def surrogate(self) -> Surrogate:
        """The surrogate of what is complete so far."""
        with self._engine.session(write=False):
            return surrogate_of(self._engine)

    def __repr__(self) -> str:
        with self._engine.session(write=False):
            counts = np.bincount(self._engine.ledger.status, minlength=4)
        return (
            f"Study towards {self._engine.goal}: {counts[FINISHED]:,} runs finished, "
            f"{counts[PENDING]:,} pending, {counts[FAILED]:,} failed"
        )
