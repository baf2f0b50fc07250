"""A range in place of the sites of `output_on`: the first run of the simulator gives them.

Until then a cloud of the range's two ends stands in, on which a study in memory checks all
keywords and chooses that run. A study file keeps the sites, and gives them when it is resumed.
"""

import copy
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kernelgrid._api.direction import Direction, Directions, given_space
from kernelgrid._api.methods import read_study
from kernelgrid._api.running import RunsFolder
from kernelgrid._api.simulator import Simulator
from kernelgrid._api.study import Study
from kernelgrid._base.arrays import Floats
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.cloud import Cloud
from kernelgrid._simulators.driving import first_sites, sole_use_of
from kernelgrid._simulators.sites import OutputAxis
from kernelgrid._study.shared import SharedStudy


def stored_sites(span: IntervalGeometry, path: PathLike | None) -> Floats | None:
    """The sites that a study file has for a range; None if there is no such file yet."""
    if path is None or not os.path.isfile(path) or not os.path.getsize(path):
        return None
    field = read_study(path).state.design.field
    if field and field.sites.dim == 1 and (field.sites.chart.map == "log") == span.log:
        ends = unwrap(Cloud([span.low, span.high], log=span.log))
        if OutputAxis.of(ends, field.names).is_spanned_by(field.sites.points[:, 0]):
            return field.sites.points[:, 0]
    raise ValueError(
        f"{os.fspath(path)} was made for other directions: its output_on is "
        f"{field and field.sites}, and {span} was given. Use another file."
    )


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
    if output_on is None or not isinstance(f, Simulator):
        return f, directions
    if isinstance(directions, Iterable) and not isinstance(directions, Mapping | str):
        directions = list(directions)
    space = given_space(directions)
    j = space.position(output_on)
    span = space.inputs[j].domain
    items = list(directions.values() if isinstance(directions, Mapping) else directions)
    if not isinstance(span, IntervalGeometry) or space.inputs[j].measure:
        return f, directions
    if isinstance(items[j], Direction):
        raise ValueError(f"{space.label(j)} takes its sites from the first run: give a plain range")

    def on(sites: Floats) -> Directions:
        replaced = [*items[:j], Cloud(sites, log=span.log), *items[j + 1 :]]
        return dict(zip(space.names, replaced, strict=True)) if space.given_names else replaced

    if (sites := stored_sites(span, checkpoint)) is not None:
        return f, on(sites)
    settings = copy.copy(unwrap(f))
    ends = np.array([span.low, span.high])
    plan: SharedStudy = unwrap(Study(on(ends), output_on=j, outputs=settings.outputs, **goal))
    design = plan.state.design
    folder = RunsFolder(settings, checkpoint)
    with folder.until_an_error():
        runner = settings.runner(
            folder.path, design.space, design.space.coordinate_names(), design.field
        )
        with sole_use_of(folder.path):
            sites = first_sites(plan, runner)
    settings.begun_in = folder.path
    return wrap(Simulator, settings), on(sites)
