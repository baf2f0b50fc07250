"""The first run of a simulator, which gives the sites where `output_on` is a range.

Until then a cloud of the range's two ends stands in, on which a study in memory checks all
keywords and chooses that run.
"""

import copy
from typing import Any

import numpy as np

from kernelgrid._api.direction import Directions
from kernelgrid._api.ranges import RangedDirections, with_stored_sites
from kernelgrid._api.running import RunsFolder
from kernelgrid._api.simulator import Simulator
from kernelgrid._api.study import Study
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._simulators.driving import first_sites, sole_use_of
from kernelgrid._study.shared import SharedStudy


def with_sites(
    f: Any,
    directions: Directions,
    output_on: str | int | None,
    checkpoint: PathLike | None,
    **goal: Any,
) -> tuple[Any, Directions]:
    """A builder's `f` and directions, with a cloud in place of a range for `output_on`.

    The `goal` has the builder's keywords that a `Study` takes too.
    """
    directions = with_stored_sites(directions, output_on, checkpoint)
    ranged = RangedDirections.of(directions, output_on)
    if ranged is None or not isinstance(f, Simulator):
        return f, directions
    settings = copy.copy(unwrap(f))
    ends = ranged.on(np.array([ranged.span.low, ranged.span.high]))
    plan: SharedStudy = unwrap(Study(ends, output_on=output_on, outputs=settings.outputs, **goal))
    design = plan.state.design
    folder = RunsFolder(settings, checkpoint)
    with folder.until_an_error():
        runner = settings.runner(
            folder.path, design.space, design.space.coordinate_names(), design.field
        )
        with sole_use_of(folder.path):
            sites = first_sites(plan, runner)
    settings.begun_in = folder.path
    return wrap(Simulator, settings), ranged.on(sites)
