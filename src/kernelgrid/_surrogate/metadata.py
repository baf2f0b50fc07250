"""What a builder knows of a model, and the coefficients cannot tell."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, State, finite_array, real_array
from kernelgrid._base.records import Record, Stored
from kernelgrid._surrogate.fidelity_record import FidelityRecord


class ColumnNames(NamedTuple):
    """The names that a model's coordinates and outputs have in users' files."""

    inputs: list[str]
    outputs: list[str]
    units: Mapping[str, str] = {}
    """By name, for those that have one."""

    @staticmethod
    def made_up(inputs: list[str], shape: tuple[int, ...]) -> "ColumnNames":
        """Those of a model whose values of this shape were given no names."""
        outputs = [f"value_{k}" for k in range(math.prod(shape))] if shape else ["value"]
        return ColumnNames(inputs, outputs)

    def without_inputs(self, names: Collection[str]) -> "ColumnNames":
        """The names that are left once some inputs are gone."""
        inputs = [name for name in self.inputs if name not in names]
        units = {name: unit for name, unit in self.units.items() if name not in names}
        return ColumnNames(inputs, self.outputs, units)

    def label(self, name: str) -> str:
        """A name with its unit."""
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def state(self) -> State:
        # As pairs, since a user's name must not be taken for a key of the file's own.
        units = {"units": [list(pair) for pair in self.units.items()]} if self.units else {}
        return {"inputs": self.inputs, "outputs": self.outputs, **units}

    @staticmethod
    def restore(state: State | None) -> "ColumnNames | None":
        if not state or "inputs" not in state:
            return None
        return ColumnNames(state["inputs"], state["outputs"], dict(state.get("units", [])))


@dataclass(frozen=True)
class TableRecord(Record):
    """What was measured on the table that a model was made from."""

    entries: int
    missing_cells: Annotated[int, Stored(key="gaps")]
    error: float | None
    max_error: float | None


@dataclass(frozen=True, eq=False)
class CompressionRecord(Record):
    """What a model lost when it was made as the copy of a regression."""

    runs: int
    """Those of the regression."""
    losses: Floats
    """For each output, the RMS distance from the regression over the standard deviation."""

    def __str__(self) -> str:
        return (
            f"It is compressed from a regression on {self.runs:,} runs, from which it differs by "
            f"{self.losses.max():.1e} standard deviations (RMS). The error estimate counts that.\n"
            "Only the regression has uncertainty, noise and cross-validation."
        )


@dataclass(frozen=True, eq=False)
class Failures(Record):
    """The runs that failed, and how much of the inputs' range they leave without data."""

    points: Floats
    uncovered: float
    """The probability of the region in which runs fail, if they form one."""
    runs: Annotated[int, Stored(optional=True)] = 0
    """The number of all that ended, with a grid's checks. Files of earlier releases lack it."""
    finished: Annotated[Floats | None, Stored(optional=True)] = None
    """The points of those that finished, or a random part of many. Those files lack them too."""

    def check_restored(self) -> None:
        if self.finished is not None and self.finished.shape[1:] != self.points.shape[1:]:
            raise ValueError("its finished runs do not match its failed ones")


def _as_rows(entry: object, what: str) -> Ints:
    return finite_array(entry, what).astype(np.int64)


@dataclass(frozen=True, eq=False)
class SampleRecord(Record):
    """What a regression found in its runs. Files of earlier releases lack the optional fields."""

    noise: Floats
    """The standard deviation for each output, in the user's units."""
    left_out: int
    """The number of rows without a point or without any value."""
    outliers: Annotated[list[int], Stored(key="wild")]
    """The rows that were left out as outliers."""
    actual: Annotated[Floats, Stored(read=real_array)]
    predicted: Annotated[Floats, Stored(read=real_array)]
    """The real outputs of some runs, and those that all other runs predict for each. Both are NaN
    where a run lacks an output."""
    spreads: Annotated[Floats | None, Stored(read=real_array, optional=True)] = None
    """The standard deviation that the model expects of their difference, with the noise."""
    rows: Annotated[Ints | None, Stored(read=_as_rows, optional=True)] = None
    count: Annotated[int, Stored(optional=True)] = 0
    """The places of those runs among all that the user gave, and the number of all."""
    copies: Annotated[int, Stored(optional=True)] = 0
    """The number of rows that were left out as they repeat another."""
    left_out_errors: Annotated[Floats | None, Stored(optional=True)] = None
    """For each output, the RMS of the cross-validated residuals over the standard deviation."""

    findings: Annotated[list[str] | None, Stored(optional=True)] = None
    """What the fit has learned of the inputs' scales, its coordinates and the noise, in words."""
    sites: Annotated[Ints | None, Stored(read=_as_rows, optional=True)] = None
    """If each run gave a field: those of its sites for which each run has a row, in turn."""

    def check_restored(self) -> None:
        shapes = {x.shape for x in (self.actual, self.predicted, self.spreads) if x is not None}
        rows = np.arange(len(self.actual)) if self.rows is None else self.rows
        is_inside = self.rows is None or ((rows >= 0) & (rows < self.count)).all()
        each = 1 if self.sites is None else len(self.sites)
        if (
            len(shapes) > 1
            or rows.ndim != 1
            or each * len(rows) != len(self.actual)
            or not is_inside
        ):
            raise ValueError("its cross-validated runs do not match each other")

    @property
    def format_version(self) -> int:
        """The oldest version of the model file that can hold it."""
        return 3 if np.isnan(self.predicted).any() else 2


@dataclass(frozen=True, eq=False)
class Metadata:
    """The `facts` of the model file. None stands for what does not apply."""

    runs: int | None = None
    """The number of runs, if each gave a whole field and so many points."""
    output_on: int | None = None
    """The position of that field's direction. Files of earlier releases lack it."""
    error_estimates: Floats | None = None
    """Estimates from more than the coefficients, which take the place of the approximant's. There
    is one for each output, or one for all."""
    unknown_because: str | None = None
    """Why some of those are NaN."""
    table: TableRecord | None = None
    columns: ColumnNames | None = None
    adaptive: bool | None = None
    """For a study: whether the values decided where to sample."""
    jitter: list[float] | None = None
    """For each coordinate, how far a table's values were moved to form its axis."""
    failures: Failures | None = None
    samples: SampleRecord | None = None
    fidelities: FidelityRecord | None = None
    compression: CompressionRecord | None = None
    suspected_noise: float | None = None
    """For an interpolant that was just built: the noise that its values seem to have. It is not
    saved."""
    better_in_logarithm: tuple[int, ...] = ()
    """For an interpolant that was just built: the outputs that the logarithm would clearly help. It
    is not saved."""

    def state(self) -> State:
        """The keys are part of the file format. JSON has no infinity or NaN, so those are text."""
        estimates = self.error_estimates
        worst = None if estimates is None else float(estimates.max())
        facts = {
            "runs": self.runs,
            "output_on": self.output_on,
            "error_estimate": worst if worst is None or math.isfinite(worst) else str(worst),
            "error_estimates": estimates if estimates is not None and len(estimates) > 1 else None,
            "unknown_because": self.unknown_because,
            "table": self.table and self.table.state(),
            **(self.columns.state() if self.columns else {}),
            "adaptive": self.adaptive,
            "wander": self.jitter,
            "failures": self.failures and self.failures.state(),
            "samples": self.samples and self.samples.state(),
            "fidelities": self.fidelities and self.fidelities.state(),
            "compression": self.compression and self.compression.state(),
        }
        return {key: value for key, value in facts.items() if value is not None}

    @staticmethod
    def restore(facts: State) -> "Metadata":
        estimates = facts.get("error_estimates", facts.get("error_estimate"))
        reason = facts.get("unknown_because")
        if estimates is None and "table" in facts:  # Release 0.1.0 stored none for such a table.
            estimates, reason = "nan", "an axis of the table has too few entries to judge it"
        return Metadata(
            runs=facts.get("runs"),
            output_on=facts.get("output_on"),
            error_estimates=None if estimates is None else np.array(estimates, float).reshape(-1),
            unknown_because=reason,
            table=TableRecord.restore(facts["table"]) if "table" in facts else None,
            columns=ColumnNames.restore(facts),
            adaptive=facts.get("adaptive"),
            jitter=facts.get("wander"),
            failures=Failures.restore(facts["failures"]) if "failures" in facts else None,
            samples=SampleRecord.restore(facts["samples"]) if "samples" in facts else None,
            fidelities=(
                FidelityRecord.restore(facts["fidelities"]) if "fidelities" in facts else None
            ),
            compression=(
                CompressionRecord.restore(facts["compression"]) if "compression" in facts else None
            ),
        )
