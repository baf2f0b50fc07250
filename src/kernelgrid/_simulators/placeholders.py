"""Putting the inputs' values into commands and templates."""

import difflib
import itertools
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from kernelgrid._inputs.drawing import Drawing
from kernelgrid._inputs.space import InputSpace

_PLACEHOLDER = re.compile(r"\{([^{}:]+)(?::([<>+]?\d*(?:\.\d+)?[eEfgG]))?\}")
"""An input's name in braces, with an optional format for real numbers."""
_FIELD = 20
"""The characters that a number takes at most, unless it has a format. CalculiX reads no more."""
_SAMPLE = 256
"""The values of an input on which its formats are tried."""
_COARSE, _USELESS = 2e-4, 0.3
"""A format that moves a value by the first share of its range brings a warning. One that moves it
by the second is refused."""


def _written(value: float | str, spec: str | None) -> str:
    if spec or not isinstance(value, float):
        return format(value, spec or "")
    texts = itertools.chain([repr(value)], (f"{value:.{digits}g}" for digits in range(16, 0, -1)))
    return next(text for text in texts if len(text) <= _FIELD)


def fill(text: str, values: Mapping[str, float | str]) -> str:
    """Put in the values for their placeholders. Other braces stay as they are."""
    return _PLACEHOLDER.sub(
        lambda m: _written(values[m[1]], m[2]) if m[1] in values else m[0], text
    )


def check_placeholders(space: InputSpace, inputs: list[str], texts: Sequence[str]) -> None:
    """Refuse an input that would not reach the simulator as it is. `inputs` names the columns."""
    matches = [match for text in texts for match in _PLACEHOLDER.finditer(text)]
    for c, (name, notation) in enumerate(zip(inputs, space.notations, strict=True)):
        specs = {match[2] for match in matches if match[1] == name}
        if not specs:
            _refuse_unused(name, {match[1] for match in matches} - set(inputs), texts)
        if notation.is_text and (spec := next(filter(None, specs), None)):
            raise ValueError(
                f"{{{name}:{spec}}} has a number's format, but is text. Write {{{name}}}."
            )
        moves = {spec: _rounding(space, c, spec) for spec in sorted(filter(None, specs))}
        for spec, (share, value) in moves.items():
            said = (
                f"{{{name}:{spec}}} writes {value:.10g} as {format(value, spec).strip()}, which "
                f"is off by {share:.2%} of its range. Write {{{name}}}, or keep more digits, as in "
                f"{{{name}:.9e}}."
            )
            if None not in specs and min(move for move, _ in moves.values()) > _USELESS:
                raise ValueError(said)
            if share > _COARSE:
                warnings.warn(said, RuntimeWarning, stacklevel=1)


def _rounding(space: InputSpace, c: int, spec: str) -> tuple[float, float]:
    """The largest share of its range by which a format moves column c, and at which value."""
    j = int(np.searchsorted(space.columns, c, side="right")) - 1
    values = Drawing(space.alone(j))(0, _SAMPLE)[:, c - space.columns[j]]
    written = np.array([float(format(value, spec)) for value in values])
    if not np.ptp(values):
        return 0.0, values[0]
    scale = np.log if space.inputs[j].chart.map == "log" else np.asarray
    with np.errstate(divide="ignore"):
        moves = (np.abs(scale(written) - scale(values)) / np.ptp(scale(values))).clip(max=1)
    return float(moves.max()), values[moves.argmax()]


def _refuse_unused(name: str, others: set[str], texts: Sequence[str]) -> None:
    if any(f"{{{name}:" in text for text in texts):
        raise ValueError(
            f"{{{name}:...}} has a format that is not for real numbers; expected one that "
            f"ends in e, f or g, such as {{{name}:.0f}} or {{{name}:12.5E}}"
        )
    near = difflib.get_close_matches(name, sorted(others), n=1)
    hint = f" It has {{{near[0]}}}." if near else ""
    raise ValueError(f"neither the command nor the template has {{{name}}}.{hint}")
