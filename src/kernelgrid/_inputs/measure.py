"""Probability distributions as data: the nodes and weights of a quadrature rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, State, brief, finite_array
from kernelgrid._inputs.chart import PERIOD, line_coordinate
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.domains.choice import MOST_VALUES, ChoiceGeometry
from kernelgrid._inputs.domains.domain import Geometry
from kernelgrid._inputs.quadrature import Rule, gauss_panels, line_rule

_TAIL = 1e-12
"""The probability that is cut off at an unbounded end. Double precision still resolves 1 minus this
to about four digits.
"""

_FARTHEST = 100.0
"""A safety limit on the distance from the median to a cut, in interquartile ranges or in periods.
"""

_HEAVY = 1e-7
"""A safety limit on the probability that cutting off the tails may lose."""

_LOST_VARIANCE = 1e-4
"""A safety limit on the share of its variance that a discrete distribution may lose in the cut."""

_PANELS = 48
"""A rule on a line has this many panels of equal width, overlaid with as many of equal probability,
to resolve both the function and the density. The tests of moments check it.
"""

_TAIL_PANELS = 24
"""The further panels at each end, which shrink geometrically to follow a tail.
The tests of moments check it.
"""

_PANEL_NODES = 4
"""The Gauss nodes in a panel. Files hold rules in this layout, which `Measure.density` relies on.
"""

_DOMAIN_NODES = 1 << 13
"""About how many nodes carry a density on any other domain than a line.
The tests of moments check it."""

_LOG_GAIN = 1.5
"""How many times shorter, in interquartile ranges, the logarithm must make an interval to be used.
The tests of moments check it.
"""

_DIGITS = 9
"""Measures that agree to this many decimals are equal, so that rounding does not part them."""

_LEAST_PROBABILITY = 1e-9
"""In an interval with less probability, differences of the distribution function may be mostly
rounding error.
"""


@dataclass(frozen=True, repr=False)
class Measure:
    """A probability distribution, held as weights that sum to one at nodes in unit coordinates."""

    name: str
    nodes: Floats = field(compare=False)
    weights: Floats = field(compare=False)
    _digest: bytes = field(init=False)

    def __post_init__(self) -> None:
        # Adding zero turns -0.0 into 0.0, whose bytes differ.
        rounded = (np.round(a, _DIGITS) + 0.0 for a in (self.nodes, self.weights))
        object.__setattr__(self, "_digest", b"".join(a.tobytes() for a in rounded))

    @property
    def _panel_edges(self) -> Floats:
        """On a line: the probability below each end of a panel."""
        return np.append(0, np.cumsum(self.weights)[_PANEL_NODES - 1 :: _PANEL_NODES])

    def quantiles(self, probabilities: Floats) -> Floats:
        """The quantiles of a measure on a line, in unit coordinates."""
        below = np.cumsum(self.weights) - self.weights / 2
        return np.asarray(np.interp(probabilities, below, self.nodes[:, 0]))

    def inverse_cdf(self) -> Callable[[Floats], Floats]:
        """The quantile function of a measure on a line, to several more digits than `quantiles`."""
        from scipy.special import ndtri

        quantile = self.quantile_of_score()
        return lambda p: quantile(ndtri(p))

    def quantile_of_score(self) -> Callable[[Floats], Floats]:
        """The map from a standard normal number to the unit point with the same probability below.

        The nodes are the true quantiles at Gauss points in probability. They are interpolated over
        the normal quantiles of those probabilities, in which the tails are nearly straight.
        """
        from scipy.interpolate import PchipInterpolator
        from scipy.special import ndtri

        probabilities = gauss_panels(self._panel_edges, _PANEL_NODES)[0][:, 0].clip(
            _TAIL, 1 - _TAIL
        )
        scores, rows = np.unique(ndtri(probabilities), return_index=True)
        curve = PchipInterpolator(scores, self.nodes[rows])
        return lambda z: np.asarray(curve(z.clip(scores[0], scores[-1])))

    @property
    def most_cut_off(self) -> float:
        """On a line: a bound on the probability that `support_of` has left out in the tails.

        Files do not hold that. But only a cut at the farthest distance loses more than `_TAIL`.
        """
        lower, median, upper = self.inverse_cdf()(np.array([0.25, 0.5, 0.75]))[:, 0]
        is_heavy = 1 + abs(median) > 0.99 * _FARTHEST * (upper - lower)
        return _HEAVY if is_heavy else 2 * _TAIL

    def rule_between(self, x: Floats) -> Rule:
        """On a line or a circle: a rule that also resolves sites with these `line_coordinate`s."""
        if self.nodes.shape[1] == 2:
            nodes, weights = line_rule(x, 2)
            known = line_coordinate(self.nodes)
            weights *= np.interp(line_coordinate(nodes), known, self.weights, period=PERIOD)
            return nodes, weights / weights.sum()
        inverse, below = self.inverse_cdf(), np.zeros(len(x))
        for step in 0.5 ** np.arange(1, 53):  # Bisect for the probability below each site.
            below += step * (inverse(below + step)[:, 0] <= x)
        edges = self._panel_edges
        # The stored nodes are exact, so they stay in each panel that has no site.
        is_split = np.histogram(below, edges)[0] > 0
        probabilities, weights = gauss_panels(np.union1d(edges, below), _PANEL_NODES)
        panels = edges.searchsorted(probabilities[:, 0]).clip(1, len(is_split)) - 1
        new, kept = is_split[panels], ~np.repeat(is_split, _PANEL_NODES)
        nodes = np.vstack([self.nodes[kept], inverse(probabilities[new, 0].clip(0, 1))])
        return nodes, np.append(self.weights[kept], weights[new])

    def density(self, x: Floats) -> Floats:
        """The approximate density of a measure on a line, interpolated between its panels."""
        starts = np.arange(0, len(self.weights), _PANEL_NODES)
        centres = np.add.reduceat(self.nodes[:, 0], starts) / _PANEL_NODES
        widths = np.maximum(self.nodes[starts + _PANEL_NODES - 1, 0] - self.nodes[starts, 0], 1e-12)
        masses = np.maximum(np.add.reduceat(self.weights, starts), 1e-300)
        return np.asarray(np.exp(np.interp(x, centres, np.log(masses / widths))))

    def state(self) -> State:
        return {"name": self.name, "nodes": self.nodes, "weights": self.weights}

    @classmethod
    def restore(cls, state: State, unit_dim: int) -> "Measure":
        nodes, weights = (np.array(finite_array(state[key], key)) for key in ("nodes", "weights"))
        if nodes.shape != (len(weights), unit_dim) or weights.ndim != 1:
            raise ValueError("a distribution does not match its direction")
        return cls(str(state["name"]), nodes, weights)

    def __repr__(self) -> str:
        return self.name


def is_distribution(item: object) -> bool:
    return hasattr(item, "cdf") or hasattr(item, "pdf")


def is_discrete(distribution: object) -> bool:
    """SciPy's two interfaces have no base class in common, but their names say it."""
    return any("discrete" in kind.__name__.lower() for kind in type(distribution).__mro__)


def _name(distribution: Any) -> str:
    """The distribution as a user would write it, such as "norm(0, 1)"."""
    if hasattr(distribution, "dist"):
        given = [*map(str, distribution.args), *(f"{k}={v}" for k, v in distribution.kwds.items())]
        return f"{distribution.dist.name}({', '.join(given)})"
    text = " ".join(str(distribution).split())
    return type(distribution).__name__.removesuffix("_frozen") if " at 0x" in text else text


def _functions(distribution: Any) -> tuple[Callable[[Any], Floats], Callable[[Any], Floats]]:
    """The distribution function and its inverse, from either of SciPy's interfaces."""
    inverse = getattr(distribution, "icdf", None) or getattr(distribution, "ppf", None)
    if inverse is None or isinstance(distribution, type) or np.ndim(inverse(0.5)):
        raise TypeError(
            "expected one distribution of one variable, such as scipy.stats.norm(0, 1); got "
            f"{brief(distribution)}. Give one of several variables a domain, as in "
            "Direction(Box(...), distribution=...)."
        )
    median = inverse(0.5)
    if not np.isfinite(median):
        raise ValueError(f"the parameters of {_name(distribution)} are not valid")

    def quiet_inverse(probabilities: Any) -> Floats:
        with warnings.catch_warnings():  # Far out in a tail, a rough quantile is enough.
            warnings.simplefilter("ignore", RuntimeWarning)
            return np.asarray(inverse(probabilities), dtype=float)

    return distribution.cdf, quiet_inverse


def support_of(distribution: Any) -> IntervalGeometry:
    """The interval for a distribution that has no domain: logarithmic if that is far shorter."""
    cdf, inverse = _functions(distribution)
    ends = np.array(distribution.support(), dtype=float)
    quantiles = np.asarray(inverse(np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])), dtype=float)

    def length(x: Floats) -> float:
        """The distance between the outer quantiles, in interquartile ranges."""
        return float((x[-1] - x[0]) / (x[3] - x[1]))

    positive = ends[0] >= 0 and quantiles[0] > 0
    log = bool(positive and 0 < length(np.log(quantiles)) < length(quantiles) / _LOG_GAIN)
    unbounded = ~np.isfinite(ends) | (log & (ends == 0))
    x = np.log(quantiles) if log else quantiles
    cut = x[[0, -1]].clip(x[2] - _FARTHEST * (x[3] - x[1]), x[2] + _FARTHEST * (x[3] - x[1]))
    low, high = np.where(unbounded, np.exp(cut) if log else cut, ends)
    if cdf(low) + 1 - cdf(high) > _HEAVY:
        raise ValueError(
            f"the tails of {_name(distribution)} are too heavy to cut off without changing its "
            "moments. Choose the cut yourself: Direction((low, high), distribution=...)."
        )
    return IntervalGeometry(low, high, log=log)


def choice_of(distribution: Any) -> ChoiceGeometry:
    """The values of a discrete distribution with their probabilities, less negligible tails."""
    name = _name(distribution)
    low, high = np.array(distribution.support(), dtype=float)
    if np.ndim(low) or np.isnan(low):
        raise ValueError(f"the parameters of {name} are not those of one valid distribution")
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        return ChoiceGeometry(listed.xk + (low - listed.xk.min()), listed.pk)
    mean = float(distribution.mean())
    variance = float((getattr(distribution, "var", None) or distribution.variance)())
    if np.isfinite(mean + variance):
        centre = np.ceil(mean) + (low % 1 if np.isfinite(low) else 0)
        values = np.arange(max(low, centre - MOST_VALUES), min(high, centre + MOST_VALUES) + 0.5)
        weights = distribution.pmf(values)
        below, above = np.cumsum(weights), np.cumsum(weights[::-1])[::-1]
        kept = (np.minimum(below, above) > _TAIL) & (weights > 0)
        values, weights = values[kept], weights[kept]
        lost = abs(weights @ (values - mean) ** 2 - variance)
        if len(values) <= MOST_VALUES and lost <= _LOST_VARIANCE * variance:
            return ChoiceGeometry(values, weights)
    raise ValueError(
        f"{name} has too heavy a tail or too many values: {MOST_VALUES:,} do not hold its variance."
        " List the values that matter, as Choice(values, weights), or use an interval."
    )


def _density(domain: Geometry, distribution: Any, points: Floats) -> Floats:
    """The density at the points. On a period, it is summed over the windings."""
    if domain.chart.map != "circle":
        return np.reshape(distribution.pdf(points), len(points))
    low, period = domain.lower[0], domain.chart.radius[0]
    quantiles = (_functions(distribution)[1](np.array([_TAIL, 0.5, 1 - _TAIL])) - low) / period
    first, _, last = np.floor(quantiles.clip(quantiles[1] - _FARTHEST, quantiles[1] + _FARTHEST))
    angles = low + (points - low) % period
    return np.asarray(distribution.pdf(angles + period * np.arange(first, last + 1)).sum(axis=1))


def measure_on(domain: Geometry, distribution: Any) -> Measure:
    """The distribution, conditioned on falling in the domain."""
    if not is_distribution(distribution):
        raise TypeError(f"distribution must be one of SciPy's, got {brief(distribution)}")
    if domain.is_discrete or is_discrete(distribution):
        raise ValueError(
            f"{domain} cannot have the distribution {_name(distribution)}. Let a discrete "
            "distribution stand alone as the direction, or give a Choice its weights."
        )
    chart = domain.chart
    if chart.map == "simplex":
        raise ValueError(
            f"{domain} cannot have the distribution {_name(distribution)}, as all its mixtures are "
            "equally likely. For other statistics, call the model on samples of your own."
        )
    if chart.unit_dim == 1:
        cdf, inverse = _functions(distribution)
        even = np.asarray(cdf(chart.from_unit(np.linspace(-1, 1, _PANELS + 1))), dtype=float)
        tails = np.geomspace(_TAIL, 1 / _PANELS, _TAIL_PANELS)
        shares = np.concatenate([tails, np.linspace(0, 1, _PANELS + 1), 1 - tails])
        edges = np.unique(np.concatenate([even, even[0] + shares * (even[-1] - even[0])]))
        probabilities, weights = gauss_panels(edges, _PANEL_NODES)
        points = np.asarray(inverse(probabilities), dtype=float).clip(domain.lower, domain.upper)
        nodes = chart.to_unit(points)
    else:
        nodes, weights = domain.quadrature(_DOMAIN_NODES)
        try:
            weights = weights * _density(domain, distribution, chart.from_unit(nodes))
        except ValueError as error:
            raise ValueError(
                f"{domain} needs a distribution of {domain.dim} variables, got "
                f"{_name(distribution)}"
            ) from error
    least = _LEAST_PROBABILITY if chart.unit_dim == 1 else 0.0
    if not weights.sum() > least:
        raise ValueError(f"{_name(distribution)} has next to no probability in {domain}")
    return Measure(_name(distribution), nodes, weights / weights.sum())
