"""Picking the method for a model or a study."""

import os
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.rates import Strategy, smolyak_rule
from kernelgrid._base.arrays import State
from kernelgrid._base.files import PathLike
from kernelgrid._regression.approximant import Regression
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._sparse.design import GridDesign
from kernelgrid._sparse.field import GridField
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._study.file import StudyFile
from kernelgrid._study.goal import Goal, adaptive_goal
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Transform


def restore_model(state: State) -> Model:
    """The model that a file or a pickle holds."""
    return Model.restore(state, (Regression if "regression" in state else GridApproximant).restore)


def on_grid(model: Model, purpose: str) -> GridApproximant:
    """A model's interpolant on a sparse grid, for a `purpose` that no other method serves."""
    if not isinstance(model.approximant, GridApproximant):
        raise ValueError(
            f"{purpose} needs a model on a sparse grid, and this one is on none. "
            "Such models come from interpolate and from_table."
        )
    return model.approximant


def checked_goal(
    space: GridSpace,
    field: GridField | None,
    level: int | None,
    weights: ArrayLike | Strategy | None,
    tol: float | None,
    max_points: int | None,
) -> Goal | None:
    """The goal of a user's keywords; None if nothing was asked for."""
    if level is None:
        if weights is not None:
            raise ValueError(
                "weights need a level. An adaptive grid finds its own: leave them out."
            )
        return adaptive_goal(tol, max_points)
    if tol is not None or max_points is not None:
        raise ValueError(
            f"got level={level} with tol={tol} and max_points={max_points}; expected either "
            "level, for a fixed grid, or tol and max_points, for an adaptive one"
        )
    if field and np.shape(np.asarray(weights)) == (len(space) + 1,):
        weights = np.delete(np.asarray(weights), field.position)  # A field is always whole.
    rule = smolyak_rule(space, level, weights)
    GridSpec(space, rule)  # This refuses a level that is out of reach, before a file is made.
    return Goal(rule.threshold, rule.weights.tolist())


def open_study(
    space: GridSpace,
    field: GridField | None,
    goal: Goal | None,
    path: PathLike | None,
    transform: Transform,
) -> SharedStudy:
    """A new study, or the one in a file. Without a goal, that of the file is taken."""
    file = None if path is None else StudyFile(path)
    return SharedStudy(partial(GridDesign.open, space, field, str(file)), goal, file, transform)


def read_study(path: PathLike) -> SharedStudy:
    """The study in an existing file, with the directions and the goal that it holds."""
    return SharedStudy(partial(GridDesign.open, None, None, os.fspath(path)), None, StudyFile(path))
