"""Picking the method for a study."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.direction import with_levels, without_levels
from kernelgrid._api.questions import QUESTIONS, checked_question
from kernelgrid._api.rates import Strategy, smolyak_rule
from kernelgrid._base.arrays import brief
from kernelgrid._base.files import PathLike
from kernelgrid._combined.field_design import FieldDesign
from kernelgrid._combined.field_model import model_field
from kernelgrid._designs.fidelity_rule import FidelityRule
from kernelgrid._designs.greedy import GreedyRule
from kernelgrid._designs.grid import GridDesign, study_directions
from kernelgrid._designs.grid_fidelities import FidelityGridDesign
from kernelgrid._designs.rule import RunRule
from kernelgrid._designs.sequential import MOST_RUNS, SequentialDesign
from kernelgrid._designs.stopping import ErrorTolerance
from kernelgrid._designs.variance_reduction import IntegratedVarianceReduction
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.fidelity.rule import QuestionWithFidelities
from kernelgrid._questions.question import Subject
from kernelgrid._regression.fidelity.order import FidelityOrder
from kernelgrid._regression.fitting import FEWEST_RUNS, require_within_limits
from kernelgrid._sparse.field import GridField, require_same_field, resumed_field
from kernelgrid._sparse.levels.resuming import renewed_space
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._study.design import Design
from kernelgrid._study.file import StudyFile
from kernelgrid._study.goal import Goal, Method, adaptive_goal
from kernelgrid._study.resuming import renewed_inputs, resumed_inputs
from kernelgrid._study.shared import Facts, SharedStudy
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.warp_request import WarpRequest

MethodName = Literal[
    "interpolate", "approximate", "minimize", "maximize", "calibrate", "probability"
]


def checked_goal(
    space: InputSpace,
    field: GridField | None,
    level: int | None,
    weights: ArrayLike | Strategy | None,
    tol: float | None,
    max_points: int | None,
    max_cost: float | None,
) -> Goal | None:
    """The goal of a user's keywords; None if nothing was asked for."""
    if max_cost is not None and Fidelities.of(space) is None:
        raise ValueError(
            f"got max_cost={brief(max_cost)}, which needs a Fidelity among the directions. For a "
            "budget of runs, give max_points."
        )
    if level is None:
        if weights is not None:
            raise ValueError(
                "weights need a level. An adaptive grid finds its own: leave them out."
            )
        return adaptive_goal(tol, max_points, max_cost)
    if max_cost is not None:
        raise ValueError(f"got level={level} with max_cost; a fixed grid takes no budget")
    if tol is not None or max_points is not None:
        raise ValueError(
            f"got level={level} with tol={tol} and max_points={max_points}; expected either "
            "level, for a fixed grid, or tol and max_points, for an adaptive one"
        )
    if field and np.shape(np.asarray(weights)) == (len(space) + 1,):
        weights = np.delete(np.asarray(weights), field.position)  # A field is always whole.
    levels = with_levels(space)
    rule = smolyak_rule(levels, level, weights)
    GridSpec(levels, rule)  # This refuses a level that is out of reach, before a file is made.
    return Goal(rule.threshold, rule.weights.tolist())


def checked_method(
    name: object,
    transform: object,
    outputs: list[str] | None,
    noise: object = None,
    bounds: object = None,
) -> Method:
    """The method of a user's keywords. A study file may name the `outputs` instead."""
    if not isinstance(name, str) or name not in get_args(MethodName):
        listed = ", ".join(f'"{known}"' for known in get_args(MethodName))
        raise ValueError(f"method must be one of {listed}; got {brief(name)}")
    if name == "interpolate" and noise is not None:
        raise ValueError('noise needs the method "approximate"; an interpolant has none')
    request = WarpRequest.of(transform, bounds)
    if name == "interpolate" and request.has_bounds:
        raise ValueError('bounds need the method "approximate"; an interpolant has none')
    request = request.named(outputs) if outputs else request
    return Method.of(None if name == "interpolate" else name, request, noise)


def with_question(
    method: Method,
    asked: Mapping[str, Any],
    space: InputSpace,
    field: GridField | None,
    outputs: list[str] | None,
    path: PathLike | None,
) -> Method:
    """The method with the question of the keywords that are `asked`, if it takes one.

    The study file at `path` may name the outputs. It also remembers its own question.
    """
    is_asked = any(value is not None for value in asked.values())
    if method.name in QUESTIONS and path is not None and StudyFile(path).exists():
        with StudyFile(path).transaction(write=False) as file:
            columns = ColumnNames.restore(file.fact("columns"))
            stored = file.fact("goal") or {}
        outputs = outputs or (columns.outputs if columns else None)
        if stored.get("method") == method.name and not is_asked:
            return method._replace(question=stored.get("question"))
    if method.name in QUESTIONS and (fidelities := Fidelities.of(space)):
        space = fidelities.space
        field = field and model_field(field, FidelityOrder(fidelities))
    subject = Subject(space, field, outputs)
    question = checked_question(method.name or "interpolate", asked, subject)
    return method._replace(question=question.state()) if question else method


def _open_grid(
    space: InputSpace | None, field: GridField | None, file: str, goal: Goal, facts: Facts
) -> GridDesign:
    given = None if space is None else with_levels(space)
    directions, field = study_directions(given, field, file, facts)
    design = FidelityGridDesign if Fidelities.of(directions) else GridDesign
    return design.open(directions, field, goal, facts)


def _open_sequential(
    space: InputSpace | None, field: GridField | None, file: str, goal: Goal, facts: Facts
) -> SequentialDesign:
    """A file that began as a grid has "directions" with levels. Any other has plain "inputs"."""
    name = goal.method.name
    if name in QUESTIONS and (not (goal.max_points or goal.max_cost) or goal.tol is not None):
        raise ValueError(f'the method "{name}" needs max_points and no tol, got {goal}')
    if goal.is_fixed:
        raise ValueError(f'the method "{name}" needs max_points or tol, got {goal}')
    budget = goal.max_points or SequentialDesign.default_budget
    if not FEWEST_RUNS <= budget <= MOST_RUNS:
        raise ValueError(
            f'the method "{name}" takes {FEWEST_RUNS} to {MOST_RUNS:,} runs, got max_points='
            f"{budget:,}. For more, use interpolate, or from_samples on runs of your own."
        )
    earlier = None
    if facts("directions"):
        earlier = _open_grid(space, field, file, goal, facts)
        space = InputSpace(earlier.space.inputs, earlier.space.given_names)
        # A study that an earlier release began keeps its field as the model's outputs.
        field = earlier.field if goal.method.chooses_warps else None
    elif stored := facts("inputs"):
        stored_field = facts("field")
        if space is not None and (stored_field or field):
            require_same_field(stored_field, field, file)
        field = resumed_field(stored_field, field, file) if stored_field else None
        space = resumed_inputs(stored, None if space is None else without_levels(space), file)
    elif space is None:
        raise ValueError(f"{file} is damaged: it has no directions")
    require_within_limits(space, 0)
    rule: RunRule = GreedyRule(IntegratedVarianceReduction())
    fidelities = Fidelities.of(space)
    if name in QUESTIONS:
        rule = question = QUESTIONS[name].question.restore(goal.method.question or {})
        if fidelities:
            rule = QuestionWithFidelities(question, FidelityOrder(fidelities), goal.max_cost)
    elif fidelities:
        rule = FidelityRule(FidelityOrder(fidelities), goal.max_cost)
    tolerance = None if goal.tol is None else ErrorTolerance(goal.tol, budget)
    if field:
        return FieldDesign(without_levels(space), field, goal, rule, tolerance, earlier)
    return SequentialDesign(without_levels(space), goal, rule, tolerance, earlier)


def _open_design(
    space: InputSpace | None, field: GridField | None, file: str, goal: Goal, facts: Facts
) -> Design:
    """The design for a goal, on the user's directions or else on those of the file."""
    if goal.method.name not in (None, "approximate", *QUESTIONS):
        raise ValueError(f"{file} is damaged: it has the method {brief(goal.method.name)}")
    opened = _open_grid if goal.method.name is None else _open_sequential
    design = opened(space, field, file, goal, facts)
    if space is not None and Fidelities.of(space):
        for name, renew in (("directions", renewed_space), ("inputs", renewed_inputs)):
            if (stored := facts(name)) and (renewed := renew(stored, design.space)):
                design.renewed_facts = {name: renewed}
    return design


def open_study(
    space: InputSpace,
    field: GridField | None,
    goal: Goal | None,
    path: PathLike | None,
    method: Method,
) -> SharedStudy:
    """A new study, or the one in a file. Without a goal, that of the file is taken."""
    file = None if path is None else StudyFile(path)
    return SharedStudy(partial(_open_design, space, field, str(file)), goal, file, method)


def read_study(path: PathLike) -> SharedStudy:
    """The study in an existing file, with the directions and the goal that it holds."""
    if not os.path.isfile(path):
        raise FileNotFoundError(f"there is no study file at {os.fspath(path)}")
    return SharedStudy(partial(_open_design, None, None, os.fspath(path)), None, StudyFile(path))
