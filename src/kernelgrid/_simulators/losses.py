"""Telling what the curves of a study have lost on their way to the sites.

Each run leaves its figures in its folder, where they are found whichever worker made it.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from kernelgrid._simulators.sites import Loss

LOSSES = ".losses"
_NOTICEABLE = 0.01
"""An error of this share of a curve's range shows in a plot, and brings a warning."""
_ROUNDING = 1e-6
"""A smaller share is within the digits that programs print."""


class Remark(NamedTuple):
    """A sentence on the runs, which is a warning if the model may be worse than it seems."""

    text: str
    is_warning: bool


def write_losses(folder: Path, losses: Mapping[str, Loss]) -> None:
    if any(map(any, losses.values())):
        (folder / LOSSES).write_text(json.dumps(losses))


def read_losses(folder: Path) -> dict[str, Loss]:
    """Those of one run; none if its folder has been cleared away."""
    try:
        return {name: Loss(*x) for name, x in json.loads((folder / LOSSES).read_text()).items()}
    except (OSError, ValueError, TypeError):
        return {}


def describe_losses(runs: Mapping[str, Mapping[str, Loss]], axis: str) -> list[Remark]:
    """What to say of some runs, which are given by their names."""
    entries = [(x, f"{name}, {run}") for run, own in runs.items() for name, x in own.items()]
    remarks = []

    def those_with(field: str) -> str:
        count = sum(any(getattr(x, field) for x in own.values()) for own in runs.values())
        return f"{count:,} of {len(runs):,} runs" if len(runs) > 1 else "the run"

    def remark(text: str, share: float, where: str, advice: str) -> Remark:
        amount = f"{round(100 * share):d}" if share >= 0.1 else f"{100 * share:.2g}"
        text = f"{text} {amount}% of a curve's range ({where})."
        if share < _NOTICEABLE:
            return Remark(text, False)
        return Remark(f"{text} The model's error estimate leaves that out. {advice}", True)

    if any(loss.resampled for loss, _ in entries):
        loss, where = max(entries, key=lambda entry: entry[0].at_sites)
        text = f"Resampling {those_with('resampled')} at the sites of {axis} may cost about"
        advice = "Have the program print at the sites, or in smaller steps."
        remarks.append(remark(text, loss.at_sites, where, advice))
    if any(loss.between_sites > _ROUNDING for loss, _ in entries):
        loss, where = max(entries, key=lambda entry: entry[0].between_sites)
        text = f"Between them, the sites of {axis} miss what was printed by up to"
        remarks.append(remark(text, loss.between_sites, where, "Give a cloud of more sites."))
    if any(loss.gaps for loss, _ in entries):
        loss, where = max(entries, key=lambda entry: entry[0].gaps)
        text = f"Sites of {axis} have no value in {those_with('gaps')}: at most {loss.gaps:,}"
        remarks.append(Remark(f"{text} ({where}).", False))
    return remarks
