"""A model's interpolant on the sparse grid, which may be far smaller and quicker than the model."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._designs.grid import GridDesign
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._inputs.drawing import unit_sample
from kernelgrid._inputs.input import Input
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._study.calls import CheckedFunction, Function
from kernelgrid._study.fitting import fit_study
from kernelgrid._study.goal import Goal, Method
from kernelgrid._study.scheduler import Scheduler
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers.pool import Workers
from kernelgrid._surrogate.metadata import Metadata
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import Warp, by_output

_TEST_POINTS = 2000
"""The points on which the copy is compared with the model. They give the RMS to a few percent."""
_LEAST_SPREAD = 1e-9
"""An output's standard deviation counts as at least this share of its size, so that rounding in a
constant output is no error."""


class Resampled(NamedTuple):
    """A copy of a model on the sparse grid, and what was lost."""

    model: Model
    """It has the coordinates and the warp of the original, and a flat list of outputs. Its own
    error estimates leave out the error of the original."""
    errors: Floats
    """For each output, the measured RMS distance from the original over its standard deviation."""

    @property
    def error(self) -> float:
        """That of the worst output."""
        return float(self.errors.max())


def _domain_for(item: Input) -> Geometry:
    """Where the copy has an input. It may take any site of a range, whichever the original had."""
    extent = item.extent
    if item.dim == 1 and extent.is_box and extent.lower < extent.upper:
        return IntervalGeometry(extent.lower[0], extent.upper[0], log=item.chart.map == "log")
    return extent


def uniform_space(domains: Iterable[Geometry], names: Sequence[str] | None = None) -> GridSpace:
    return GridSpace([GridDirection.on(domain, Options()) for domain in domains], names)


def _interpolated(
    f: Function, space: GridSpace, warps: list[Warp], tol: float, max_points: int
) -> Model:
    """The adaptive interpolant of a cheap function, from a study that is only in memory."""
    function = CheckedFunction(f, space.dim, vectorized=True)
    goal = Goal(tol=tol, max_points=max_points)
    method = Method(warps=WarpRequest(own=tuple(enumerate(warps))))
    study = SharedStudy(partial(GridDesign.open, space, None, may_check=False), goal, None, method)
    Scheduler(study, function, Workers(function)).run(progress=False)
    return fit_study(study, function)


def _distances(f: Function, copy: Model) -> Floats:
    """For each output, the RMS of their difference over the standard deviation of `f`."""
    space = copy.space
    unit = unit_sample(space, _TEST_POINTS)
    x = np.hstack(
        [item.chart.from_unit(unit[:, space.unit_slice(j)]) for j, item in enumerate(space.inputs)]
    )
    true = np.asarray(f(x))
    spreads = np.maximum(true.std(axis=0), _LEAST_SPREAD * np.abs(true).max(axis=0)).clip(1e-300)
    squares = np.abs((copy.values(x, "clip") - true) / spreads) ** 2
    return np.asarray(np.sqrt(squares.mean(axis=0)))


def resample(
    model: Model,
    *,
    tol: float,
    max_points: int,
    outputs: int | None = None,
    space: GridSpace | None = None,
) -> Resampled:
    """Interpolate a model, or its first `outputs`, on an adaptive sparse grid.

    Unless it is given a `space` with the same coordinates, the copy has a uniform direction for
    each of the model's. It does not warn of a missed `tol`: the caller judges the measured error.
    """

    def values(source: Model, x: Floats) -> Values:
        return np.asarray(source.values(x, "clip")).reshape(len(x), -1)[:, :outputs]

    # Bounds make kinks, so the copy is made without them and gets them afterwards.
    unbounded = replace(model, outputs=replace(model.outputs, warp=model.outputs.warp.unbounded))
    warps = [model.outputs.warp.of_output(k) for k in range(model.outputs.count)[:outputs]]
    if space is None:
        space = uniform_space(map(_domain_for, model.space.inputs), model.space.given_names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        fitted = _interpolated(
            partial(values, unbounded), space, [warp.unbounded for warp in warps], tol, max_points
        )
    columns = model.columns._replace(outputs=model.columns.outputs[:outputs])
    copy = Model(
        fitted.approximant,
        replace(fitted.outputs, warp=by_output(warps)),
        Metadata(columns=columns),
    )
    return Resampled(copy, _distances(partial(values, model), copy))
