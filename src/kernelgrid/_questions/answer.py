"""What an answer provides, in a form that text, plots and the report can all show."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from kernelgrid._base.arrays import Floats, State
from kernelgrid._base.display import Display, TextTable, as_text
from kernelgrid._study.calls import Runs
from kernelgrid._surrogate.model import Model


class Series(NamedTuple):
    """Something that is drawn in a panel."""

    kind: Literal["line", "steps", "points", "band", "bars", "marker", "threshold"]
    """A `marker` is a point that stands out. A `threshold` is a vertical line at each of `x`. A
    `band` reaches from `y` to `upper`, and so do `bars`, which are not joined."""
    x: Floats
    y: Floats
    label: str = ""
    upper: Floats | None = None


class Panel(NamedTuple):
    """One chart of an answer."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    has_log_y: bool = False
    has_log_x: bool = False
    x_names: Sequence[str] = ()
    """What stands at x = 0, 1 and so on, if those are no quantities."""


@dataclass(frozen=True, eq=False)
class Answer(ABC):
    """The answer to a question, with what it rests on."""

    model: Model
    runs: Runs | None
    """The finished runs of the study; None if a surrogate was asked. With a fidelity, they are
    those of the finest, in the model's inputs."""
    mixed_runs: Runs | None = field(default=None, kw_only=True)
    """With a fidelity: all finished runs, with its column."""

    @property
    @abstractmethod
    def headline(self) -> str:
        """The answer in one sentence."""

    @abstractmethod
    def table(self) -> list[list[str]]:
        """A header and some rows. The first column has names with their units."""

    @property
    @abstractmethod
    def cautions(self) -> list[str]:
        """Sentences on why the answer may mislead, and what to do. Each is also a warning."""

    @property
    def remarks(self) -> list[str]:
        """Further sentences that help to read the answer."""
        return []

    @abstractmethod
    def panels(self) -> list[Panel]:
        """The charts for the plot and the report, the most important first."""

    @abstractmethod
    def record(self) -> State:
        """The answer for another program, as finite numbers, texts, None, lists and dicts."""

    def display(self) -> Display:
        """What is printed of the answer, or shown in a notebook."""
        rows = self.table()
        table = [TextTable(rows)] if rows else []
        return [self.headline, *table, *self._fidelity_display(), *self.remarks, *self.cautions]

    def _fidelity_display(self) -> Display:
        """The runs and the cost of each fidelity of a study."""
        record = self.model.metadata.fidelities
        if record is None or self.runs is None:
            return []
        table = TextTable([row[:3] for row in record.table()])
        return [f"The answer is for {record.finest}. These runs were made in all:", table]

    def text(self) -> str:
        """The answer in some lines."""
        return as_text(self.display())
