"""The variables of an FMU. Each one's value reference is its place: inputs, outputs, then time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from kernelgrid._base.text import printable
from kernelgrid._export.description import Description, InputDescription, OutputDescription


@dataclass(frozen=True)
class ScalarVariable:
    """One number that an importer can set or get.

    Its texts are printable: XML cannot hold most control characters, and FMI bars the rest.
    """

    name: str
    causality: Literal["input", "output", "independent"]
    description: str
    unit: str | None = None
    start: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    is_discrete: bool = False
    items: tuple[str, ...] = ()
    """The names of an enumeration. Their values count from 1, as in Modelica."""


def _inputs(item: InputDescription, *, clips: bool) -> Iterator[ScalarVariable]:
    if item.names:
        items = tuple(_distinct([printable(name) for name in item.names]))
        words = ", ".join(f"{k} for {name}" for k, name in enumerate(items, 1))
        name = printable(item.variables[0].name)
        yield ScalarVariable(name, "input", words, start=1, is_discrete=True, items=items)
        return
    remark = "" if item.membership else "; only the box around this shape is tested"
    for c, variable in enumerate(item.variables):
        scalar = ScalarVariable(
            printable(variable.name),
            "input",
            printable(item.ranges[c]) + remark,
            unit=variable.unit and printable(variable.unit),
            start=float(item.example[c]),
            is_discrete=item.membership is not None and len(item.membership.values) > 0,
        )
        # An importer may refuse whatever is beyond min and max, and then nothing would be clipped.
        if item.is_bounded and not clips:
            scalar = replace(scalar, lower=float(item.lower[c]), upper=float(item.upper[c]))
        yield scalar


def _outputs(outputs: OutputDescription) -> Iterator[ScalarVariable]:
    for o, variable in enumerate(outputs.variables):
        warp = outputs.warps[o % len(outputs.warps)]
        for part in [""] if outputs.components == 1 else [".re", ".im"]:
            yield ScalarVariable(
                printable(variable.name) + part,
                "output",
                outputs.error_in_words(o),
                unit=variable.unit and printable(variable.unit),
                lower=float(warp.low),
                upper=float(warp.high),
            )


def _distinct(names: list[str]) -> Iterator[str]:
    """The names, with underscores after any that is empty or that has come before."""
    taken = {""}
    for name in names:
        while name in taken:
            name += "_"
        taken.add(name)
        yield name


def variables_of(description: Description, *, clips: bool) -> list[ScalarVariable]:
    variables = [
        *(scalar for item in description.inputs for scalar in _inputs(item, clips=clips)),
        *_outputs(description.outputs),
        ScalarVariable("time", "independent", "the simulation's time, on which nothing depends"),
    ]
    names = _distinct([variable.name for variable in variables])
    return [replace(variable, name=name) for variable, name in zip(variables, names, strict=True)]
