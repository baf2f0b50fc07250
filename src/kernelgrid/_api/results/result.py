"""What the answers to all questions show."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import State
from kernelgrid._base.display import as_html
from kernelgrid._base.facade import Facade, unwrap, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._questions.answer import Answer
from kernelgrid._report.figure import figure_of
from kernelgrid._report.writer import write_report
from kernelgrid._study.calls import Runs

A = TypeVar("A", bound=Answer)


class QuestionResult(Facade[A]):
    """The answer to a question. It prints as a short table."""

    def __init__(self) -> None:
        raise TypeError("a result comes from a question such as minimize, or from Study.result")

    @property
    def model(self) -> Surrogate:
        """The surrogate that was asked, or that of all runs. Those crowd near the answer."""
        return wrap(Surrogate, self._inner.model)

    @property
    def runs(self) -> Runs:
        """The finished runs, as `points` and `values`. There are none if a surrogate was asked.

        With a `Fidelity` they are those of all its values, and the points have its column.
        """
        model = self._inner.model
        if self._inner.runs is None:
            return Runs(np.empty((0, model.space.dim)), np.empty((0, *model.shape)))
        return self._inner.mixed_runs or self._inner.runs

    def plot(self) -> Any:
        """Draw the answer on a new Matplotlib figure, and return it. This needs Matplotlib."""
        return figure_of(self._inner.panels())

    def report(self, path: PathLike) -> None:
        """Write one HTML page with the answer and its charts, and then the report of the model."""
        write_report(self._inner.model, path, answer=self._inner)

    def __getstate__(self) -> State:
        """The model is pickled as a `Surrogate` is, without what it has compiled and factorised."""
        answer = self._inner
        entries = {item.name: getattr(answer, item.name) for item in dataclasses.fields(answer)}
        return {"kind": type(answer), "entries": entries | {"model": self.model}}

    def __setstate__(self, state: State) -> None:
        entries = state["entries"]
        Facade.__init__(self, state["kind"](**entries | {"model": unwrap(entries["model"])}))

    def __repr__(self) -> str:
        return self._inner.text()

    def _repr_html_(self) -> str:
        return as_html(self._inner.display())
