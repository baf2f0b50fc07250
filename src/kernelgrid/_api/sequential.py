"""The course of a study whose runs may lie anywhere: of `approximate`, or of a question."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions, given_space, space_of_runs
from kernelgrid._api.first_run import with_sites
from kernelgrid._api.known import add_known
from kernelgrid._api.methods import checked_goal, checked_method, open_study, with_question
from kernelgrid._api.models import Surrogate
from kernelgrid._api.questions import answer_of_model, answer_of_study, published
from kernelgrid._api.running import RunOptions, output_names, running
from kernelgrid._base.arrays import brief
from kernelgrid._base.facade import unwrap
from kernelgrid._base.files import PathLike
from kernelgrid._study.provenance import name_outputs
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import OutputNames
from kernelgrid._surrogate.warp_request import Bounds, Transform


@dataclass(frozen=True, eq=False)
class StudyKeywords:
    """The keywords of `approximate`, which the questions share."""

    max_points: int | None = None
    max_cost: float | None = None
    tol: float | None = None
    outputs: OutputNames = None
    noise: ArrayLike | None = None
    known: object = None
    transform: Transform = None
    bounds: Bounds = None
    vectorized: bool = True
    executor: object = None
    workers: int | None = None
    checkpoint: PathLike | None = None
    output_on: str | int | None = None
    progress: bool | None = None

    def given(self) -> list[str]:
        """The names of those that the user has set."""
        return [item.name for item in fields(self) if getattr(self, item.name) is not item.default]


def run_study(
    f: Any, directions: Directions, method: str, asked: Mapping[str, Any], keywords: StudyKeywords
) -> tuple[SharedStudy, Model]:
    """The study after all its runs, and its model. `asked` has the keywords of its question."""
    f, directions = with_sites(
        f,
        directions,
        keywords.output_on,
        keywords.checkpoint,
        method="approximate",
        noise=keywords.noise,
        tol=keywords.tol,
        max_points=keywords.max_points,
        max_cost=keywords.max_cost,
        transform=keywords.transform,
        bounds=keywords.bounds,
    )
    whole = given_space(directions)
    space, field = space_of_runs(whole, keywords.output_on)
    goal = checked_goal(
        space, field, None, None, keywords.tol, keywords.max_points, keywords.max_cost
    )
    names = output_names(f, keywords.outputs)
    chosen = checked_method(method, keywords.transform, names, keywords.noise, keywords.bounds)
    chosen = with_question(chosen, asked, space, field, names, keywords.checkpoint)
    options = RunOptions(
        keywords.vectorized, keywords.executor, keywords.workers, keywords.progress
    )
    with running(f, space, field, names, keywords.checkpoint, options) as run:
        study = open_study(space, field, goal, keywords.checkpoint, chosen)
        name_outputs(study, whole.coordinate_names(), names)
        if keywords.known is not None:
            add_known(study, keywords.known)
        return study, run(study)


def ask(
    f: Any,
    directions: Directions | None,
    method: str,
    asked: Mapping[str, Any],
    keywords: StudyKeywords,
) -> Any:
    """The public result of a question, by a surrogate alone or by runs of a function."""
    if isinstance(f, Surrogate):
        unused = keywords.given()
        if directions is not None:
            unused.append("directions")
        if unused:
            raise ValueError(
                f"{method} makes no run on a Surrogate, and takes its directions from it; got "
                f"{', '.join(unused)}. Leave that out. To treat the surrogate as a simulator, "
                "pass lambda x: model(x)."
            )
        return published(method, answer_of_model(method, asked, unwrap(f)))
    if directions is None:
        raise TypeError(
            f"{method} needs the directions of {brief(f)}, such as [(0, 1), (0, 1)]. Only a "
            "Surrogate brings its own."
        )
    if keywords.max_points is None and keywords.max_cost is None and keywords.checkpoint is None:
        raise ValueError(
            f"{method} needs max_points, the number of runs that it may make, or with a Fidelity "
            "max_cost"
        )
    study, model = run_study(f, directions, method, asked, keywords)
    return published(method, answer_of_study(study, model))
