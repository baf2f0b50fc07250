"""A range in place of the sites of `output_on`. A study file keeps the sites that it once got."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kernelgrid._api.direction import Direction, Directions, given_space
from kernelgrid._api.methods import read_study
from kernelgrid._base.arrays import Floats
from kernelgrid._base.facade import unwrap
from kernelgrid._base.files import PathLike
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.cloud import Cloud
from kernelgrid._simulators.sites import OutputAxis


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


class RangedDirections(NamedTuple):
    """A user's directions, among which that of `output_on` is a plain range."""

    items: list[Any]
    names: tuple[str, ...] | None
    position: int
    span: IntervalGeometry

    @staticmethod
    def of(directions: Directions, output_on: str | int | None) -> "RangedDirections | None":
        """None if there is no such range. An iterator is left unread, and so has none."""
        if output_on is None or not isinstance(directions, Mapping | Sequence):
            return None
        space = given_space(directions)
        j = space.position(output_on)
        span = space.inputs[j].domain
        items = list(directions.values() if isinstance(directions, Mapping) else directions)
        is_plain = not isinstance(items[j], Direction) and space.inputs[j].measure is None
        if not isinstance(span, IntervalGeometry) or not is_plain:
            return None
        return RangedDirections(items, space.given_names, j, span)

    def on(self, sites: Floats) -> Directions:
        """The directions with a cloud in place of the range."""
        items = list(self.items)
        items[self.position] = Cloud(sites, log=self.span.log)
        return dict(zip(self.names, items, strict=True)) if self.names else items


def with_stored_sites(
    directions: Directions, output_on: str | int | None, path: PathLike | None
) -> Directions:
    """The directions, with the sites of a study file in place of a range if it has some."""
    ranged = RangedDirections.of(directions, output_on)
    sites = None if ranged is None else stored_sites(ranged.span, path)
    return directions if ranged is None or sites is None else ranged.on(sites)
