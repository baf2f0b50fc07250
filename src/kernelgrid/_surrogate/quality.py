"""Telling the user how far a model can be trusted."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from kernelgrid._base.arrays import show_point
from kernelgrid._surrogate.metadata import SampleRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.statistics import MEAN_ACCURACY, VARIANCE_ACCURACY
from kernelgrid._surrogate.warps import Bounded

POOR = 0.8
"""The mean alone has a relative error of 1. With this estimate a model is hardly better."""
MORE_RUNS = "The function needs more runs or narrower ranges, or its values are mostly noise."
_LISTED = 12
"""The most outputs that a note names."""


def worst_output(model: Model) -> str:
    """Words to follow an error estimate, which name its output if there are several."""
    if model.outputs.count == 1:
        return ""
    worst = int(np.argmax(model.error_estimates))
    if model.metadata.columns:
        return f" for the output {model.metadata.columns.outputs[worst]!r}"
    position = [int(k) for k in np.unravel_index(worst, model.shape)]
    return f" for output {position[0] if len(position) == 1 else position}"


def describe_error(model: Model) -> str:
    """The error estimate with its output, or why it is unknown."""
    if math.isnan(model.error_estimate):
        return f"unknown, as {model.unknown_because}"
    return f"{model.error_estimate:.1e}{worst_output(model)}"


def poor_fit(model: Model, advice: str) -> str | None:
    """What to say of a finished model that explains little."""
    if not POOR <= model.error_estimate < math.inf:
        return None
    return (
        "the model is hardly better than a constant: its estimated error over the standard "
        f"deviation is {describe_error(model)}. {logarithm_advice(model) or advice}"
    )


def logarithm_advice(model: Model) -> str | None:
    """What to say of an interpolant that would be clearly better in the logarithm."""
    if not (outputs := model.metadata.better_in_logarithm):
        return None
    which = "" if len(outputs) == model.outputs.count else f" for {_listed(model, outputs)}"
    return (
        f'The values{which} span decades, and transform="log" would have a far smaller error'
        f"{' there' if which else ''}."
    )


def describe_uncovered(share: float) -> str:
    return (
        f"They form a region of about {share:.1%} of the inputs' range, where the model has no "
        "data. The error estimate counts it."
    )


def _sample_notes(samples: SampleRecord) -> list[str]:
    low, high = (f"{size:.2g}" for size in (samples.noise.min(), samples.noise.max()))
    sizes = low if low == high else f"{low} to {high}, by output"
    lines = [f"The noise has the standard deviation {sizes}.", *(samples.findings or [])]
    for count, reason in (
        (samples.left_out, "NaN"),
        (len(samples.outliers), "an outlying value"),
        (samples.copies, "repeating another"),
    ):
        if count:
            lines.append(f"Left out for {reason}: {count:,} {'row' if count == 1 else 'rows'}.")
    return lines


def _listed(model: Model, outputs: Sequence[int]) -> str:
    """Some of a model's outputs, in words."""
    if model.metadata.columns:
        names = [repr(model.columns.outputs[k]) for k in outputs[:_LISTED]]
    else:
        names = [str(k) for k in outputs[:_LISTED]]
    if len(outputs) > _LISTED:
        names.append(f"{len(outputs) - _LISTED:,} more")
    if len(names) == 1:
        return f"output {names[0]}"
    return f"the outputs {', '.join(names[:-1])} and {names[-1]}"


def _by_phrase(model: Model, phrases: list[str]) -> Iterator[tuple[str, str | None]]:
    """Each of the phrases that is not empty, with the outputs that have it unless all do."""
    for phrase in filter(None, dict.fromkeys(phrases)):
        outputs = [k for k, own in enumerate(phrases) if own == phrase]
        yield phrase, None if len(outputs) == len(phrases) else _listed(model, outputs)


def _warp_notes(model: Model) -> list[str]:
    whole = model.outputs.warp
    if whole.is_linear:
        return []
    warps = [whole.of_output(k) for k in range(len(whole.formulas))]
    lines = [
        f"{f'For {outputs} it' if outputs else 'It'} is a model of {phrase}."
        for phrase, outputs in _by_phrase(model, [warp.description for warp in warps])
    ]
    ranges = [warp.range_in_words if isinstance(warp, Bounded) else "" for warp in warps]
    lines += [
        f"{f'The values of {outputs}' if outputs else 'Its values'} are held {phrase}."
        for phrase, outputs in islice(_by_phrase(model, ranges), _LISTED)
    ]
    return lines


def _moment_notes(model: Model) -> list[str]:
    is_exact = model.statistics.is_exact
    if is_exact.all():
        return []
    subject = "Moments"
    if is_exact.any():
        subject += f" of {_listed(model, np.flatnonzero(~is_exact).tolist())}"
    return [
        f"{subject} are sampled: a mean to a relative standard error of {MEAN_ACCURACY:g} or "
        f"less, and a variance to {VARIANCE_ACCURACY:g}."
    ]


def notes(model: Model) -> list[str]:
    """What a description of the model must not leave out, besides the error estimate."""
    lines = [str(model.table)] if model.table else []
    if compression := model.metadata.compression:
        lines += str(compression).splitlines()
    if samples := model.metadata.samples:
        lines += _sample_notes(samples)
    lines += _warp_notes(model)
    lines += _moment_notes(model)
    if advice := logarithm_advice(model):
        lines.append(advice)
    if failures := model.metadata.failures:
        count, first = len(failures.points), show_point(failures.points[0])
        lines.append(
            f"1 run failed, at {first}."
            if count == 1
            else f"{count:,} runs failed, the first at {first}."
        )
        if failures.uncovered:
            lines.append(describe_uncovered(failures.uncovered))
    return lines


def outline(model: Model) -> str:
    """The model, its fidelities and the notes on it, in some lines."""
    fidelities = [str(model.metadata.fidelities)] if model.metadata.fidelities else []
    return "\n".join([repr(model), *fidelities, *notes(model)])


def describe(model: Model) -> str:
    """The model, the notes on it and its error estimate, in some lines."""
    error = f"Estimated relative error: {describe_error(model)}."
    return f"{outline(model)}\n{error}"
