"""A surrogate in the user's terms: checked points, shaped results, and threads."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._base.arrays import Floats, State, Values
from kernelgrid._base.memory import require_memory
from kernelgrid._base.native.bindings import Binding, BindingPool
from kernelgrid._base.native.threads import in_parallel, lazy
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.labels import checked_units, labelled_columns
from kernelgrid._inputs.names import position_of
from kernelgrid._inputs.points import read_points, select_columns
from kernelgrid._inputs.space import InputSpace, Outside, check_outside
from kernelgrid._surrogate import datasets
from kernelgrid._surrogate.approximant import Approximant, Evaluator
from kernelgrid._surrogate.derivatives import (
    Fill,
    gradient_of,
    orders_by_column,
    partial_derivative_of,
)
from kernelgrid._surrogate.metadata import ColumnNames, Metadata, SampleRecord
from kernelgrid._surrogate.outputs import OutputMap, Shape
from kernelgrid._surrogate.results import Sobol, TableFit, of_one_output
from kernelgrid._surrogate.statistics import Statistics

_PIECE = 1 << 20
"""Coordinates that one thread takes at a time."""
_MOST_AXES = 32
"""NumPy broadcasts no more axes than this."""


@dataclass(frozen=True, eq=False)
class Model:
    """What stands behind a public `Surrogate`. It is complete when it is made."""

    approximant: Approximant
    outputs: OutputMap
    metadata: Metadata = field(default_factory=Metadata)

    @lazy
    def space(self) -> InputSpace:
        return self.approximant.space

    @property
    def shape(self) -> Shape:
        """That of one value."""
        return self.outputs.shape

    @lazy
    def statistics(self) -> Statistics:
        return Statistics(self.approximant, self.outputs)

    @lazy
    def error_estimates(self) -> Floats:
        """For each output in a flat list, the RMS error over the standard deviation."""
        estimates, failures = self.metadata.error_estimates, self.metadata.failures
        if estimates is None:
            estimates = self.approximant.error_estimates(self.outputs.norm)
        if failures:  # Where no run says anything, the error counts as one standard deviation.
            estimates = np.hypot(estimates, math.sqrt(failures.uncovered))
        return np.broadcast_to(estimates, self.outputs.count)

    @property
    def error_estimate(self) -> float:
        """That of the worst output; NaN if that of any is unknown."""
        return float(self.error_estimates.max())

    @property
    def unknown_because(self) -> str | None:
        """Why the error estimate is NaN, if it is. This is quick to tell."""
        if self.metadata.error_estimates is None:
            return self.approximant.unknown_because()
        return self.metadata.unknown_because

    @property
    def table(self) -> TableFit | None:
        """How the model fits the table that it was made from, if it was."""
        if (record := self.metadata.table) is None:
            return None
        compression = record.entries / self.approximant.size
        return TableFit(
            record.entries, record.missing_cells, compression, record.error, record.max_error
        )

    @property
    def columns(self) -> ColumnNames:
        """The names of the coordinates and the outputs in files: those given, or made up."""
        given = self.metadata.columns
        return given or ColumnNames.made_up(self.space.coordinate_names(), self.shape)

    @property
    def units(self) -> Mapping[str, str]:
        """Those of the coordinates and the outputs that have one, by name."""
        return self.metadata.columns.units if self.metadata.columns else {}

    def output_position(self, output: object) -> int:
        """The place among the flat outputs of one given by name, by position or by its indices."""
        if isinstance(output, tuple):
            return int(np.ravel_multi_index(output, self.shape))
        if isinstance(output, int | np.integer) and -self.outputs.count <= output < 0:
            return int(output) + self.outputs.count
        return position_of(output, self.columns.outputs, "outputs")

    def sobol(self, *, pairs: bool, output: object = None, along: object = None) -> Sobol:
        """The Sobol indices of all outputs or of one, with the outputs' names if they have any."""
        position = None if output is None else self.output_position(output)
        if along is None:
            indices = self.statistics.sobol(pairs=pairs)
        else:
            indices = self.statistics.sobol_along(self.space.position(along), pairs=pairs).indices
        if self.columns.outputs != ColumnNames.made_up([], self.shape).outputs:
            indices = replace(indices, outputs=tuple(self.columns.outputs))
        return indices if position is None else of_one_output(indices, position)

    @property
    def field_sites(self) -> SiteSet | None:
        """The sites at which each run gave its values, if it was built with `output_on`."""
        if self.metadata.output_on is None:
            return None
        sites = self.space.inputs[self.metadata.output_on].domain
        assert isinstance(sites, SiteSet)
        return sites

    @property
    def aliases(self) -> list[str] | None:
        """The names that the coordinates had in a file, if the model came from one."""
        return self.metadata.columns.inputs if self.metadata.columns else None

    @lazy
    def _one_point(self) -> BindingPool | None:
        """The quick way for a point in a box, if the method has one."""
        if not self.space.is_box or self.approximant.bind_point() is None:
            return None
        return BindingPool(partial(_bind_with_charts, self.approximant))

    def values(self, x: object, outside: Outside) -> Any:
        is_one = type(x) is np.ndarray and x.shape == (self.space.dim,) and x.dtype == float
        if is_one and self._one_point:
            check_outside(outside)
            if (value := self._one_point(x)) is not None:  # type: ignore[arg-type]
                outputs = self.outputs
                if not outputs.is_plain:
                    value = outputs.joined(outputs.untransformed(value))
                return value.reshape(outputs.shape) if outputs.shape else value[0, 0]
        return self._evaluate(None, x, outside)

    def _fill_values(self, evaluator: Evaluator, unit: Floats, out: Floats) -> None:
        evaluator.add_values(unit, out)
        self.outputs.untransformed(out)

    def samples(self, purpose: str) -> SampleRecord:
        """What a regression found in its runs, for a `purpose` that no other method serves."""
        if self.metadata.samples is None:
            raise _needs_regression(purpose, self.metadata)
        return self.metadata.samples

    def cross_validated(self) -> tuple[Values, Values]:
        """For some runs of a regression: what the others predict for each, and its own value."""
        record, outputs = self.samples("a check without points and values"), self.outputs
        predicted, true = (
            outputs.joined(outputs.untransformed(rows.copy())).reshape(-1, *self.shape)
            for rows in (record.predicted, record.actual)
        )
        return predicted, true

    def uncertainty(self, x: object, outside: Outside) -> Any:
        if not self.approximant.has_uncertainties:
            raise _needs_regression("uncertainty", self.metadata)
        return self._evaluate(self._fill_uncertainties, x, outside, is_real=True)

    def _fill_uncertainties(self, unit: Floats, out: Floats) -> None:
        if not self.outputs.warp.is_linear:
            values, spreads = self.approximant.values_and_uncertainties(unit)
            assert spreads is not None
            out[:] = self.outputs.warp.spread(values, spreads)
        else:
            spreads = self.approximant.uncertainties(unit)
            assert spreads is not None
            out += np.hypot(*np.split(spreads, 2, axis=1)) if self.outputs.is_complex else spreads

    def noise_at(self, x: object, outside: Outside) -> Any:
        self.samples("noise_at")
        return self._evaluate(self._fill_noise, x, outside, is_real=True)

    def _fill_noise(self, unit: Floats, out: Floats) -> None:
        """The noise is learned in the warped values, and so follows the warp's slope."""
        record = self.samples("noise_at")
        warp = self.outputs.warp
        factors = np.sqrt(self.outputs.norm.pooled(self.approximant.relative_noise(unit)))
        if not warp.is_linear:
            known = warp.slope(self.outputs.untransformed(record.actual.copy()))
            largest = np.nanmax(known, axis=0).clip(1e-300)
            usual = largest * np.sqrt(np.nanmean((known / largest) ** 2, axis=0))
            self._fill_values(self.approximant, unit, out)
            factors *= warp.slope(out) / usual.clip(1e-300)
        out[:] = record.noise * factors

    @lazy
    def _gradient(self) -> Fill:
        return gradient_of(self.approximant, self.outputs.warp)

    def gradient(self, x: object, outside: Outside) -> Any:
        return self._evaluate(self._gradient, x, outside, by_coordinate=True)

    def derivative(self, x: object, orders: object, outside: Outside) -> Any:
        listed = orders_by_column(self.space, orders, self.aliases)
        fill = partial_derivative_of(self.approximant, self.outputs.warp, listed)
        return self._evaluate(fill, x, outside)

    def _evaluate(
        self,
        fill: Fill | None,
        x: object,
        outside: Outside,
        *,
        by_coordinate: bool = False,
        is_real: bool = False,
    ) -> Any:
        """Have `fill` make a value, or one for each coordinate, at each point in parallel.

        Without a `fill`, these are the model's values, in the form that suits their number.
        """
        check_outside(outside)
        space, is_complex = self.space, self.outputs.is_complex and not is_real
        # Uncertainties have their own threads and set-up.
        cost = 0.0 if is_real else self.approximant.cost
        shape = (*self.shape, space.dim) if by_coordinate else self.shape
        if columns := datasets.data_arrays(x):
            checked_units(dict(columns), self.columns.inputs, self.units)
            return datasets.apply(
                partial(
                    self._evaluate,
                    fill,
                    outside=outside,
                    by_coordinate=by_coordinate,
                    is_real=is_real,
                ),
                space.coordinate_names(),
                select_columns(space, columns, self.aliases, self.units),
                datasets.result_axes(self.outputs, self.columns, by_coordinate=by_coordinate),
                complex if is_complex else float,
            )
        points, batch_shape, rounding = read_points(space, x, self.aliases, self.units)
        fill_piece = fill or partial(self._fill_values, self.approximant.for_batch(len(points)))
        size = math.prod(shape) * (1 + is_complex)
        out = np.zeros((len(points), size))

        def run(start: int, stop: int) -> None:
            unit, undefined = space.to_unit(points[start:stop], outside, rounding, start)
            fill_piece(unit, out[start:stop])
            if undefined is not None:
                out[start + undefined] = np.nan

        if len(points) == 1:
            run(0, 1)
        else:
            in_parallel(run, len(points), cost, max(256, _PIECE // (space.dim + size // 8)))
        return (self.outputs.joined(out) if is_complex else out).reshape((*batch_shape, *shape))[()]

    def on_product(
        self, sets: Iterable[ArrayLike] | Mapping[str, ArrayLike], outside: Outside
    ) -> Values:
        check_outside(outside)
        space = self.space
        if len(space) + len(self.shape) >= _MOST_AXES:
            raise ValueError(
                f"on_product gives an axis to each direction, and takes fewer than {_MOST_AXES} "
                f"axes; got {len(space) + len(self.shape)}. Call the model on the points instead."
            )
        if columns := datasets.data_arrays(sets) or labelled_columns(sets):
            checked_units(sets, self.columns.inputs, self.units)
            sets = {str(label): values for label, values in columns}
        units, undefined = [], []
        for j, given in enumerate(space.in_order(sets, "point set")):
            alone, aliases = space.alone(j), self.aliases and self.aliases[space.column_slice(j)]
            batch = read_points(alone, given, aliases, self.units)
            unit, rows = alone.to_unit(batch.points, outside, batch.rounding)
            units.append(unit)
            undefined.append(rows)
        shape = (*map(len, units), *self.shape)
        size = 24 * math.prod(shape) * self.outputs.norm.parts
        require_memory(size, f"a result of shape {shape}", "Use smaller sets.")
        values = self.outputs.untransformed(self.approximant.on_product(units))
        for j, rows in enumerate(undefined):
            if rows is not None:
                values[(slice(None),) * j + (rows,)] = np.nan
        return self.outputs.joined(values).reshape(shape)

    @property
    def format_version(self) -> int:
        """The oldest version of the model file that can hold it."""
        parts = self.space, self.approximant, self.outputs, self.metadata.samples
        return max(part.format_version for part in parts if part is not None)

    def state(self) -> State:
        """All that the model file holds, besides its format and version."""
        return {**self.approximant.state(), **self.outputs.state(), "facts": self.metadata.state()}

    @staticmethod
    def restore(state: State, restore_approximant: Callable[[State, int], Approximant]) -> "Model":
        """The model of a `state`. Its method restores the approximant, given the output count."""
        outputs, metadata = OutputMap.restore(state), Metadata.restore(state["facts"])
        if metadata.error_estimates is not None and len(metadata.error_estimates) not in (
            1,
            outputs.count,
        ):
            raise ValueError("its error estimates do not match its outputs")
        approximant = restore_approximant(state, outputs.width)
        if (j := metadata.output_on) is not None and not isinstance(
            approximant.space.inputs[j].domain, SiteSet
        ):
            raise ValueError("the direction of its field has no sites")
        return Model(approximant, outputs, metadata)

    def __repr__(self) -> str:
        dim, kind = self.space.dim, "complex " if self.outputs.is_complex else ""
        inputs = "1 coordinate" if dim == 1 else f"{dim} coordinates"
        output = f"{kind}values of shape {self.shape}" if self.shape else f"a {kind}number"
        return f"Surrogate from {inputs} to {output}, {self.approximant.describe()}"


def _needs_regression(purpose: str, metadata: Metadata) -> ValueError:
    if metadata.compression:
        return ValueError(
            f"{purpose} needs a regression, and this model is the compressed copy of one. Ask the "
            "model on which compress was called."
        )
    return ValueError(
        f"{purpose} needs a regression, and this model interpolates. Build one with "
        "from_samples or approximate."
    )


def _bind_with_charts(approximant: Approximant) -> Binding:
    """The approximant's calls for one point, with the step from the user's coordinates in front."""
    binding, space = approximant.bind_point(), approximant.space
    assert binding is not None
    unit, result, calls, _ = binding
    point = np.empty((1, space.dim))
    return Binding(point, result, calls, space.bind_charts(point, unit))
