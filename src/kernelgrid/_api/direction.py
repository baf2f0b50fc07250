"""The public `Direction`, and the reading of the directions that users give."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeVar

from numpy.typing import ArrayLike

from kernelgrid._base.arrays import State, brief
from kernelgrid._base.facade import Facade, public, unwrap, wrap
from kernelgrid._inputs.domains import Cloud, Mesh
from kernelgrid._inputs.domains.domain import Domain, public_domain
from kernelgrid._inputs.fidelities import refuse_fidelities
from kernelgrid._inputs.input import Input, checked_domain, checked_input
from kernelgrid._inputs.space import InputSpace, check_names, direction_label
from kernelgrid._kernels.families import Kernel
from kernelgrid._sparse.field import GridField, refuse_lists_of_sites, split_field
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options, checked_options
from kernelgrid._sparse.levels.recipe import TrendOption
from kernelgrid._sparse.levels.resuming import continued, stored_space
from kernelgrid._sparse.levels.saving import restore_space
from kernelgrid._sparse.levels.space import GridSpace

T = TypeVar("T")
Sites = Literal["auto", "dyadic", "grid", "halton", "farthest"]
DomainLike = Domain[Any] | tuple[float, float]


class Distribution(Protocol):
    """A SciPy distribution: a frozen one, or one of the newer objects."""

    def support(self) -> Any: ...


@public
class Direction(Facade[GridDirection]):
    """One input, or one group of inputs, and how it is refined from level to level.

    Parameters
    ----------
    domain : domain, (low, high) or SciPy distribution
        A distribution stands for its support. An unbounded end is cut off where the probability
        beyond is 1e-12, and at most 100 interquartile ranges from the median.
    kernel : Wendland or Matern, optional
        By default Wendland(3).
    sites : {"auto", "dyadic", "grid", "halton", "farthest"}
        "dyadic" has 1, 3, 5, 9, ... sites along each side, starting at the midpoint, and "grid"
        has the paper's 2, 3, 5, 9, ...; both need an interval or a box. "farthest" puts each site
        as far as possible from the earlier ones; given sites are always thinned that way.
    refinement : float, optional
        The paper's μ in (0, 1): the ratio of the fill distances of successive levels. By default
        uniform grids halve their spacing and scattered sites double in number.
    overlap : float, optional
        The paper's ν: the kernel's scale δ over the fill distance.
    neighbors : float, optional
        Instead of `overlap`: the mean number of sites in a support, away from the boundary.
    trend : int, "auto" or None
        The highest polynomial degree that is reproduced, as soon as a level has the sites for it.
        None is the paper's pure kernel method, which does not reproduce constants.
    warmup : int
        The number of coarse levels that are merged into level 0.
    distribution : SciPy distribution, optional
        The distribution, given that it falls in the domain, for means, variances and errors. On an
        interval the default sites follow it.

    Examples
    --------
    The set-up of the paper's first experiment:

    >>> Direction((0, 1), kernel=Wendland(1), sites="grid", overlap=6, trend=None)
    Direction(Interval(0.0, 1.0), kernel=Wendland(k=1), sites='grid', overlap=6.0, trend=None)
    """

    def __init__(
        self,
        domain: DomainLike | Distribution,
        *,
        kernel: Kernel | None = None,
        sites: Sites = "auto",
        refinement: float | None = None,
        overlap: float | None = None,
        neighbors: float | None = None,
        trend: TrendOption = "auto",
        warmup: int = 0,
        distribution: Any = None,
    ) -> None:
        item = checked_input(domain, distribution)
        options = Options(
            kernel, sites, refinement, overlap, neighbors, trend, warmup, item.measure
        )
        super().__init__(GridDirection.on(item.extent, checked_options(options)))

    @classmethod
    def from_levels(
        cls,
        levels: Iterable[ArrayLike],
        scales: ArrayLike,
        kernel: Kernel,
        *,
        warmup: int = 0,
        trend: int | None = None,
        domain: DomainLike | None = None,
    ) -> "Direction":
        """A direction whose levels are given.

        Parameters
        ----------
        levels : sequence of array_like, each of shape (n,) or (n, dim)
            The whole point set of each level, warm-up levels included, with rows in any order.
            The sets need not be nested.
        scales : array_like
            Each level's δ. Distances are Euclidean, in the units of the sites.
        kernel : Wendland or Matern
        warmup, trend
            As in `Direction`.
        domain : domain or (low, high), optional
            Decides which queries are outside. Without it, none is.

        Examples
        --------
        >>> Direction.from_levels([[0, 1], [0, 0.5, 1]], [3, 1.5], Wendland(1)).dim
        1
        """
        geometry = None if domain is None else checked_domain(domain)
        return wrap(cls, GridDirection.from_levels(levels, scales, kernel, warmup, trend, geometry))

    @property
    def domain(self) -> Domain[Any] | None:
        """The domain; None for explicit levels that were given without one."""
        return public_domain(self._inner.domain) if self._inner.domain else None

    @property
    def kernel(self) -> Kernel:
        """The kernel of every level that has one, and not splines or elements."""
        return self._inner.hierarchy.kernel

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._inner.input.dim

    def __getstate__(self) -> State:
        hierarchy = self._inner.hierarchy
        top = max(len(hierarchy.made[1]) - hierarchy.warmup - 1, 0)
        return {"domain": self.domain, "levels": stored_space(GridSpace([self._inner]), [top])}

    def __setstate__(self, state: State) -> None:
        domain = state["domain"] and unwrap(state["domain"])
        Facade.__init__(self, continued(restore_space(state["levels"]).directions[0], domain))

    def __repr__(self) -> str:
        return repr(self._inner)


DirectionLike = Direction | DomainLike | Distribution | Sequence[Cloud | Mesh]
Directions = Iterable[DirectionLike] | Mapping[str, DirectionLike]


def _with_default_levels(item: Any) -> GridDirection:
    return _levels_on(checked_input(item))


def _lists_sites(item: Any) -> bool:
    return isinstance(item, list | tuple) and any(isinstance(x, Domain) for x in item)


def _of_each_fidelity(items: Any) -> GridDirection:
    """The direction of the last of some meshes or clouds, which knows of the others."""
    if not all(isinstance(item, Cloud | Mesh) for item in items):
        raise TypeError(f"a list must have a Mesh or a Cloud for each fidelity, got {brief(items)}")
    *coarser, finest = map(_with_default_levels, items)
    if any(direction.input.dim != finest.input.dim for direction in coarser):
        raise ValueError(f"all listed sites need as many coordinates, got {brief(items)}")
    finest.coarser = tuple(coarser)
    return finest


def _converted(
    directions: Directions, convert: Callable[[Any], T]
) -> tuple[list[T | GridDirection], list[str] | None]:
    """The items of a user's list or dict, and their names. `convert` takes those without levels."""
    if isinstance(directions, Direction | Domain | str) or not isinstance(directions, Iterable):
        raise TypeError(
            f"directions must be a list or a dict, got {brief(directions)}. "
            "Put a single direction in a list."
        )
    names = list(directions) if isinstance(directions, Mapping) else None
    items = list(directions.values() if isinstance(directions, Mapping) else directions)
    check_names(names, len(items))
    converted: list[T | GridDirection] = []
    for j, item in enumerate(items):
        try:
            if _lists_sites(item):
                converted.append(_of_each_fidelity(item))
            else:
                converted.append(unwrap(item) if isinstance(item, Direction) else convert(item))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{direction_label(names, j)}: {error}") from None
    return converted, names


def grid_space(
    directions: Directions, convert: Callable[[Any], GridDirection] = _with_default_levels
) -> GridSpace:
    """The space of a user's list or dict. `convert` takes each item that is no `Direction`."""
    return GridSpace(*_converted(directions, convert))


def plain_grid_space(
    directions: Directions,
    what: str,
    convert: Callable[[Any], GridDirection] = _with_default_levels,
) -> GridSpace:
    """The `grid_space` for a use that has no meaning for a fidelity."""
    space = grid_space(directions, convert)
    refuse_fidelities(space, what)
    refuse_lists_of_sites(space)
    return space


def given_space(directions: Directions) -> InputSpace:
    """The space of a user's list or dict. It has levels only if the user gave a `Direction`."""
    items, names = _converted(directions, checked_input)
    inputs = [item for item in items if isinstance(item, Input)]
    if len(inputs) == len(items):
        return InputSpace(inputs, names)
    return GridSpace([_levels_on(x) if isinstance(x, Input) else x for x in items], names)


def input_space(directions: Directions) -> InputSpace:
    """The space of a user's list or dict, for a method without levels."""
    return without_levels(given_space(directions))


def _levels_on(item: Input) -> GridDirection:
    return GridDirection.on(item.extent, Options(distribution=item.measure))


def with_levels(space: InputSpace) -> GridSpace:
    """The space with the default levels, unless it has some."""
    if isinstance(space, GridSpace):
        return space
    return GridSpace([_levels_on(item) for item in space.inputs], space.given_names)


def space_of_runs(
    space: InputSpace, output_on: str | int | None
) -> tuple[InputSpace, GridField | None]:
    """The directions that a run takes, and the field that it gives if there is one."""
    if output_on is None:
        if isinstance(space, GridSpace):
            refuse_lists_of_sites(space)
        return space, None
    return split_field(with_levels(space), output_on)


def without_levels(space: InputSpace) -> InputSpace:
    """The inputs alone, or an error if the user has chosen anything about their levels."""
    if not isinstance(space, GridSpace):
        return space
    refuse_lists_of_sites(space)
    for j, direction in enumerate(space.directions):
        if not direction.has_default_levels:
            raise ValueError(
                f"{space.label(j)} is {direction}, but a regression has no levels, and learns its "
                "kernel. Give just the domain, or a domain and a distribution."
            )
    return InputSpace(space.inputs, space.given_names)
