"""The sequential design of a regression whose runs each give a whole field."""

import warnings
from dataclasses import replace

from kernelgrid._base.arrays import Ints, State
from kernelgrid._combined.field_model import FieldRegression, model_field, summary
from kernelgrid._designs.rule import RunRule
from kernelgrid._designs.sequential import SequentialDesign
from kernelgrid._designs.stopping import ErrorTolerance
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns, RowNames
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.samples import checked_noise
from kernelgrid._sparse.field import GridField
from kernelgrid._study.calls import require_transformable
from kernelgrid._study.design import Design
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import RunTable
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.warp_request import WarpRequest


class FieldDesign(SequentialDesign):
    """Runs are chosen by the principal components of their fields."""

    takes_gaps = True
    field: GridField

    def __init__(
        self,
        space: InputSpace,
        field: GridField,
        goal: Goal,
        rule: RunRule,
        tolerance: ErrorTolerance | None,
        earlier: Design | None,
    ) -> None:
        """The `tolerance` is for the error at the sites, as no run lowers that between them."""
        super().__init__(space, goal, rule, tolerance, earlier)
        self.field = field
        self._model_field = model_field(field, self.order)

    @property
    def format_version(self) -> int:
        return max(3, super().format_version)

    def first_facts(self) -> dict[str, State]:
        return {} if self._earlier else {**super().first_facts(), "field": self.field.state()}

    def reset(self) -> None:
        super().reset()
        self._last_regression: tuple[tuple[int, bytes], FieldRegression] | None = None

    def _to_fit(self, runs: RunTable, ids: Ints) -> GivenRuns:
        shape = runs.shape or ()
        points = runs.points(ids)
        values = runs.values_with_gaps(ids).reshape(-1, *shape)
        warp = self.goal.fixed_warp(shape[1:])
        if not warp.is_linear:
            require_transformable(values[:, self.field.sites.usable], warp, points.__getitem__)
        noise = checked_noise(self.goal.method.noise, None, shape[1:])
        return self._given(points, self.field.with_gaps(values), noise)

    def _to_plan(self, runs: RunTable, ids: Ints) -> GivenRuns:
        given = self._to_fit(runs, ids)
        scores = summary(given, self.field.size).outputs
        request = WarpRequest().closed()
        return given._replace(values=scores, noise=None, request=request, are_components=True)

    def _regression(self, runs: RunTable, ids: Ints) -> FieldRegression:
        """The fit that `from_samples` would make. The last one is kept."""
        key = runs.clock, ids.tobytes()
        if self._last_regression is None or self._last_regression[0] != key:
            given = self._to_fit(runs, ids)
            fit = FieldRegression(self.model_space, self._model_field, given, ignore_steps)
            self._last_regression = key, fit
        return self._last_regression[1]

    def _is_good_enough(self, runs: RunTable, ids: Ints, fitted: OutputProcesses | None) -> bool:
        """The quick fit knows neither warps nor moving features, and so is not asked."""
        assert self._tolerance is not None
        error = self._regression(runs, ids).error_at_sites
        return self._tolerance.allows(error, len(ids), is_constant=not error)

    def fit(self, runs: RunTable, metadata: Metadata) -> Model:
        ids = runs.with_values()
        fit = self._regression(runs, ids)
        for message in fit.warnings(RowNames("run", ids)):
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        columns = metadata.columns
        if (
            columns and len(columns.inputs) == self.model_space.dim
        ):  # Added runs brought these names.
            inputs = list(columns.inputs)
            first = self.model_space.columns[self._model_field.position]
            inputs[first:first] = self.field.alone.coordinate_names()
            metadata = replace(metadata, columns=columns._replace(inputs=inputs))
        metadata = self._with_fidelities(metadata, runs, fit.contributions)
        return fit.model(metadata, ids, runs.size, left_out=0)
