"""The fit from which a round is planned. It builds on what earlier rounds have learned."""

from collections.abc import Sequence

from kernelgrid._base.arrays import Floats, State
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._surrogate.warps import Warp

_RELEARN = 1.15
"""Hyperparameters are learned again once the runs have grown by this factor."""
_FROM_SCRATCH = 400
"""With more runs than this, learning goes on from the last hyperparameters."""


def quick_fit(
    space: InputSpace, given: GivenRuns, notes: Sequence[State]
) -> tuple[OutputProcesses, State]:
    """A fit of the runs, and the notes from which a later one goes on.

    Hyperparameters belong to their warp, so both are renewed once that no longer holds.
    """
    count = len(given.unit)

    def fit(
        warp: Warp, start: Floats | None, learned_from: int, *, learns: bool = True
    ) -> tuple[OutputProcesses, State]:
        runs = given.prepared(space, warp, ignore_steps)[0]
        fitted = OutputProcesses(space, runs, ignore_steps, start, learns=learns)
        learned = {"settings": fitted.hyperparameters, "learned_from": learned_from}
        return fitted, learned | fitted.runs.warp.state() if fitted.fits else {}

    last = next((entry for entry in notes[::-1] if entry.get("learned_from")), None)
    if last is None:
        return fit(given.chosen_warp(space), None, count)
    last_warp = Warp.restore(last)
    if count < _RELEARN * last["learned_from"] and given.allows(last_warp):
        return fit(last_warp, last["settings"], last["learned_from"], learns=False)
    warp = given.chosen_warp(space)
    goes_on = count > _FROM_SCRATCH and warp.name == last_warp.name
    return fit(warp, last["settings"] if goes_on else None, count)
