"""An input space whose inputs have levels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._sparse.levels.direction import GridDirection


class GridSpace(InputSpace):
    """The directions of a sparse grid. To the layers below, it is just an input space."""

    def __init__(
        self, directions: Sequence[GridDirection], names: Sequence[str] | None = None
    ) -> None:
        super().__init__([direction.input for direction in directions], names)
        self.directions = tuple(directions)
        self.hierarchies = tuple(direction.hierarchy for direction in directions)

    def replaced(self, directions: Sequence[GridDirection]) -> "GridSpace":
        """Other directions under the same names."""
        return GridSpace(directions, self.given_names)

    def subspace(self, positions: Sequence[int]) -> "GridSpace":
        """Some of the directions, under the names that they have here."""
        return GridSpace(
            [self.directions[j] for j in positions], [self.names[j] for j in positions]
        )

    def given_sites(self, j: int, purpose: str) -> SiteSet:
        """The cloud or mesh of direction j, or an error that says what it is needed for."""
        direction = self.directions[j]
        if not isinstance(direction.domain, SiteSet) or direction.options is None:
            raise ValueError(
                f"{purpose} needs given sites, but {self.label(j)} is {direction}. "
                "Give its sites as a Cloud or a Mesh."
            )
        return direction.domain

    @contextmanager
    def naming_errors(self, j: int) -> Iterator[None]:
        """Name the direction in a solver's error; a shared hierarchy does not know it."""
        try:
            yield
        except IllConditionedError as error:
            raise IllConditionedError(f"{self.label(j)}: {error}") from None
