"""What a builder knows of a model, and the coefficients cannot tell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from kernelgrid._base.arrays import State


class Columns(NamedTuple):
    """The names that a model's coordinates and outputs have in users' files."""

    inputs: list[str]
    outputs: list[str]

    def state(self) -> State:
        return {"inputs": self.inputs, "outputs": self.outputs}

    @staticmethod
    def restore(state: State | None) -> "Columns | None":
        return Columns(state["inputs"], state["outputs"]) if state and "inputs" in state else None


class TableRecord(NamedTuple):
    """What was measured on the table that a model was made from."""

    entries: int
    missing_cells: int
    error: float | None
    max_error: float | None

    def state(self) -> State:
        return {
            "entries": self.entries,
            "gaps": self.missing_cells,
            "error": self.error,
            "max_error": self.max_error,
        }

    @staticmethod
    def restore(state: State) -> "TableRecord":
        return TableRecord(state["entries"], state["gaps"], state["error"], state["max_error"])


@dataclass(frozen=True)
class Metadata:
    """The `facts` of the model file. None stands for what does not apply."""

    runs: int | None = None
    """The number of runs, if each gave a whole field and so many points."""
    error_estimate: float | None = None
    """An estimate from more than the coefficients, which takes the place of the approximant's."""
    table: TableRecord | None = None
    columns: Columns | None = None
    adaptive: bool | None = None
    """For a study: whether the values decided where to sample."""
    jitter: list[float] | None = None
    """For each coordinate, how far a table's values were moved to form its axis."""

    def state(self) -> State:
        """The keys are part of the file format. JSON has no infinity, so that is text."""
        facts = {
            "runs": self.runs,
            "error_estimate": "inf" if self.error_estimate == math.inf else self.error_estimate,
            "table": self.table and self.table.state(),
            **(self.columns.state() if self.columns else {}),
            "adaptive": self.adaptive,
            "wander": self.jitter,
        }
        return {key: value for key, value in facts.items() if value is not None}

    @staticmethod
    def restore(facts: State) -> "Metadata":
        return Metadata(
            runs=facts.get("runs"),
            error_estimate=float(facts["error_estimate"]) if "error_estimate" in facts else None,
            table=TableRecord.restore(facts["table"]) if "table" in facts else None,
            columns=Columns.restore(facts),
            adaptive=facts.get("adaptive"),
            jitter=facts.get("wander"),
        )
