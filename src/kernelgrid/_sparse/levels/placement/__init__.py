"""Where a direction's sites go: one class for each value of `sites`."""

from kernelgrid._inputs.domains.box import Cuboid
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._inputs.domains.domain import Continuum, Geometry
from kernelgrid._inputs.measure import Measure
from kernelgrid._inputs.notation import Names
from kernelgrid._sparse.levels.placement.lattice import Dyadic, UniformGrids
from kernelgrid._sparse.levels.placement.line import Leja, Ring, WeightedLeja, is_uneven
from kernelgrid._sparse.levels.placement.placement import Free, Placement
from kernelgrid._sparse.levels.placement.scattered import Farthest, Halton, Scattered
from kernelgrid._sparse.levels.placement.thinned import Thinned, Unordered

_FREE: dict[str, type[Free]] = {
    "dyadic": Dyadic,
    "grid": UniformGrids,
    "halton": Halton,
    "farthest": Farthest,
}


def placement_for(
    domain: Geometry, sites: str, refinement: float | None, measure: Measure | None
) -> Placement:
    """The placement that `sites` names, or the default one for the domain and measure."""
    if isinstance(domain, SiteSet):
        choices = ["farthest"]
    else:
        choices = [n for n in _FREE if isinstance(domain, Cuboid) or n not in ("dyadic", "grid")]
    if not isinstance(sites, str) or sites not in ("auto", *choices):
        raise ValueError(
            f"sites must be one of {['auto', *choices]} for a {domain.kind}, "
            f"got {sites!r}. For sites of your own, use Cloud or Direction.from_levels."
        )
    if isinstance(domain, SiteSet):
        return (Unordered if isinstance(domain.notation, Names) else Thinned)(domain, refinement)
    assert isinstance(domain, Continuum)
    if sites == "auto" and measure and domain.chart.unit_dim == 1 and is_uneven(measure):
        return WeightedLeja(domain, refinement, measure)
    automatic: type[Free] = Leja if domain.dim == 1 and domain.is_box else Scattered
    if domain.chart.map == "circle":
        automatic = Ring
    return _FREE.get(sites, automatic)(domain, refinement)
