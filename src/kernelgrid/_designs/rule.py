"""The seam between a sequential design, which keeps the books, and the rule that picks its runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from kernelgrid._base.arrays import Floats, State, Values
from kernelgrid._designs.candidates import CandidateSearch
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import GivenRuns
from kernelgrid._regression.fitting import OutputProcesses
from kernelgrid._study.costs import Costs
from kernelgrid._study.design import Pace
from kernelgrid._study.field import Field
from kernelgrid._surrogate.outputs import Shape


@dataclass(frozen=True, eq=False)
class RunsSoFar:
    """What a study knows of its runs. All points are in the user's coordinates."""

    space: InputSpace
    """The inputs that a run takes."""
    field: Field | None
    """The sites at which each run gives its values, if there are any."""
    points: Floats
    """Those of the runs that have values, in the order in which they were planned."""
    values: Values
    """One for each of the `points`, in the shape that the function gives. NaN is a gap."""
    finished: int
    """How many of those runs have not failed in any output."""
    open_points: Floats
    """Those of the runs whose values are still to come."""
    failed_points: Floats
    """Those of the runs that gave no value at all."""
    all_points: Floats
    """Those of all runs, of which none may be proposed again."""
    to_fit: Callable[[], GivenRuns]
    """Gives the `points` and `values` as a regression takes them, with the user's noise and
    transforms. A field's values have the sites on their first axis. Fidelities become ranks."""
    to_plan: Callable[[], GivenRuns]
    """The same, but a field is replaced by its principal components."""

    @property
    def ended(self) -> int:
        """How many runs have a value or have failed."""
        return len(self.all_points) - len(self.open_points)


@dataclass(frozen=True, eq=False)
class Planning:
    """All that a rule may use to plan a round."""

    runs: RunsSoFar
    search: CandidateSearch
    """It works in the model's inputs, which lack any fidelity."""
    budget: int
    room: int
    """The most points that the round may have."""
    least: int
    """So many workers wait for a run. The round should serve them, as far as there is room."""
    is_shared: bool
    """Whether several rounds are open at a time, so that each should be small."""
    notes: Sequence[State]
    """Those of the earlier rounds. Another rule may have written some of them."""
    is_good_enough: Callable[[OutputProcesses | None], bool]
    """Whether the study's tolerance is met, going by a fit or else by the final one."""
    costs: Costs | None = None
    """With a fidelity: those of its runs, and what is left of `max_cost`."""

    def round_of(self, wanted: int) -> int:
        """The size of a round that has so many runs, as far as the workers and the room allow."""
        return min(self.room, max(self.least, wanted))


class Proposal(NamedTuple):
    """A round, and what its rule wants to remember when it plans later ones."""

    points: Floats
    notes: Mapping[str, Any] = {}
    """Plain values and arrays for the study file, under keys other than "points" and "added"."""


class RunRule(ABC):
    """Chooses the runs of a sequential design, round by round.

    A proposal must depend on the `Planning` and on the rule's own settings alone, and a rule keeps
    nothing between calls. Then a resumed study repeats an unbroken one.
    """

    seed = 0
    """That of all random points."""
    failures_per_success: ClassVar[int] = 1
    """With more failed runs than this for each finished one, the study is given up."""
    format_version: ClassVar[int] = 1
    """The oldest version of the study file that can hold its goal and its notes."""
    closes_in: ClassVar[bool] = False
    """Whether its runs may crowd at one point, and yet be no copies of each other."""

    def pace(self, workers: int) -> Pace | None:
        """The planning for so many workers; None for that of any design."""
        return None

    @abstractmethod
    def propose(self, planning: Planning) -> Proposal | None:
        """The next round; None if the tolerance is met or no new point is left."""

    def require_shape(self, shape: Shape) -> None:  # noqa: B027 (most rules take any values)
        """Raise a `ValueError` if runs whose values have this shape are of no use."""
