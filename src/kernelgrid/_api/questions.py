"""The question for each name of a method, and its public result."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from kernelgrid._api.results.optimum import Optimum
from kernelgrid._api.results.posterior import Posterior
from kernelgrid._api.results.probability import Probability
from kernelgrid._api.results.result import QuestionResult
from kernelgrid._base.arrays import whole_number
from kernelgrid._base.facade import wrap
from kernelgrid._designs.sequential import SequentialDesign
from kernelgrid._questions.answer import Answer
from kernelgrid._questions.calibration.question import CalibrationQuestion
from kernelgrid._questions.optimum.question import OptimumQuestion
from kernelgrid._questions.probability.question import ProbabilityQuestion
from kernelgrid._questions.question import AnsweringRule, Question, Subject
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.model import Model

_LARGEST_SEED = 2**31 - 1


class QuestionKind(NamedTuple):
    """The classes behind the name of a method."""

    question: type[Question]
    result: type[QuestionResult[Any]]


QUESTIONS: dict[str, QuestionKind] = {
    "minimize": QuestionKind(OptimumQuestion, Optimum),
    "maximize": QuestionKind(OptimumQuestion, Optimum),
    "probability": QuestionKind(ProbabilityQuestion, Probability),
    "calibrate": QuestionKind(CalibrationQuestion, Posterior),
}


def checked_question(method: str, keywords: Mapping[str, Any], subject: Subject) -> Question | None:
    """The question of a user's keywords, of which None stands for one that was not given.

    It is None for a method that only builds a model.
    """
    given = {key: value for key, value in keywords.items() if value is not None}
    kind = QUESTIONS[method].question if method in QUESTIONS else None
    for key in given:
        if kind is None or key not in (*kind.keywords, "seed"):
            takers = [
                name for name, x in QUESTIONS.items() if key in (*x.question.keywords, "seed")
            ]
            raise ValueError(
                f'{key} does not go with the method "{method}". It belongs to {", ".join(takers)}.'
            )
    if kind is None:
        return None
    seed = whole_number(given.pop("seed", 0), "seed", 0, _LARGEST_SEED)
    return kind.of(method, given, subject, seed)


def answer_of_model(method: str, keywords: Mapping[str, Any], model: Model) -> Answer:
    """The answer by a surrogate alone."""
    subject = Subject(model.space, None, model.columns.outputs, model)
    question = checked_question(method, keywords, subject)
    assert question is not None
    return question.on_model(model)


def has_question(study: SharedStudy) -> bool:
    return study.state.goal.method.name in QUESTIONS


def answer_of_study(study: SharedStudy, model: Model) -> Answer:
    """The answer by a study's runs, of which `model` is the regression."""
    with study.session(write=False) as state:
        assert isinstance(state.design, SequentialDesign)
        assert state.runs.shape is not None
        rule = state.design.rule
        assert isinstance(rule, AnsweringRule)
        rule.require_shape(state.runs.shape)
        return rule.on_runs(state.design.runs_so_far(state.runs), model)


def published(method: str, answer: Answer) -> Any:
    """The public result. What may mislead in it is also said as a warning."""
    for caution in answer.cautions:
        warnings.warn(caution, RuntimeWarning, stacklevel=4)
    return wrap(QUESTIONS[method].result, answer)
