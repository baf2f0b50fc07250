"""Interpolation that never leaves the range of the entries around a point.

On each cell the model is a cubic in every direction. Such a polynomial stays within the range of
its Bernstein coefficients, the *net*, and is monotone wherever the net is. The net is made along
one direction after the other, from a spline's slopes, limited as by Hyman (1983). So it is the
spline's own where that does not overshoot.

The result is handed on as a table with two more sites in each gap, and a break at each old site.
"""

from collections.abc import Sequence

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._base.memory import require_memory
from kernelgrid._inputs.chart import unit_points
from kernelgrid._inputs.domains.cloud import SiteSet
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._sparse.levels.tailored.line import Line, LineFit
from kernelgrid._tables.table import Table

_COPIES = 8
"""How many arrays of the finer table's size are held at once."""


def require_monotone_possible(space: GridSpace, table: Table, tol: float | None) -> None:
    if tol is not None or table.output_map.is_complex:
        raise ValueError(
            "a monotone model needs real values and every entry, so it takes neither complex "
            f"values nor a tolerance; got {'complex values' if tol is None else f'tol={tol}'}"
        )
    for j, direction in enumerate(space.directions):
        if direction.input.dim > 1 or not direction.has_default_levels:
            raise ValueError(
                f"a monotone model needs directions of one coordinate, with no kernel or levels "
                f"of their own, but {space.label(j)} is {direction}"
            )
    size = _COPIES * 8 * table.outputs * table.size * 3 ** len(table.ordered_axes)
    require_memory(size, "a monotone model of this table", "Thin it out, or fit it without.")


def limited_net(line: Line, fit: LineFit, values: Floats) -> Floats:
    """The net along a line, from values with a row for each of its sites as they were given."""
    y, widths = values[line.sites], np.diff(line.x)[:, None]
    secants = np.diff(y, axis=0) / widths
    leaving, arriving = line.slopes(fit, y)
    # At a break the gentler of the two slopes serves both sides.
    left, right = np.vstack([leaving[:1], arriving]), np.vstack([leaving, arriving[-1:]])
    slopes = np.where(np.abs(left) < np.abs(right), left, right)
    for secant in (np.vstack([secants[:1], secants]), np.vstack([secants, secants[-1:]])):
        slopes = slopes.clip(np.minimum(3 * secant, 0), np.maximum(3 * secant, 0))
    inner = y[:-1] + widths * slopes[:-1] / 3, y[1:] - widths * slopes[1:] / 3
    # Two inner coefficients that cross still make a monotone cubic, but not a monotone net.
    crossed, mean = (inner[1] - inner[0]) * secants < 0, (inner[0] + inner[1]) / 2
    by_gap = np.stack([y[:-1], *(np.where(crossed, mean, c) for c in inner)], axis=1)
    return np.vstack([by_gap[line.gaps].reshape(-1, y.shape[1]), y[line.gaps.stop]])


def net_middles(net: Floats) -> Floats:
    """The values in the middles of the gaps."""
    return np.asarray((net[:-1:3] + 3 * net[1::3] + 3 * net[2::3] + net[3::3]) / 8)


def monotone_table(
    space: GridSpace, table: Table, fits: Sequence[LineFit | None]
) -> tuple[GridSpace, Floats]:
    """The directions and the values of the finer table. An axis without a fit stays as it is."""
    orders = [np.argsort(d.points[d.thinning.rows, 0]) for d in table.domains]
    sites = [s.ravel() for s in np.meshgrid(*orders, indexing="ij")]
    known = table.read(sites, filled=False).reshape(*table.shape, -1)
    axes = [j for j in table.ordered_axes if table.domains[j].chart.unit_dim == 1]
    trends = {j: _trends(known, j) for j in axes}
    net = _with_gaps_in_order(known, table.read(sites).reshape(known.shape), trends)
    lines = {}
    for j, (fit, domain) in enumerate(zip(fits, table.domains, strict=True)):
        if fit:
            rows = domain.thinning.rows[orders[j]]
            lines[j] = Line(domain.chart.to_unit(domain.points[rows]), rows)
            fibres = np.moveaxis(net, j, 0)
            along = limited_net(lines[j], fit, fibres.reshape(len(fibres), -1))
            net = np.moveaxis(along.reshape(-1, *fibres.shape[1:]), 0, j)
    net = _in_order(net, trends)
    directions = []
    for j, (direction, domain) in enumerate(zip(space.directions, table.domains, strict=True)):
        if j in lines:
            directions.append(_finer(direction, domain, lines[j]))
            net = _at_thirds(net, j)
        else:  # Back to the user's rows.
            directions.append(direction)
            places = np.zeros(len(domain.points), dtype=np.int64)
            places[domain.thinning.rows[orders[j]]] = np.arange(len(orders[j]))
            places[domain.twins[1]] = places[domain.twins[0]]
            net = net.take(places, axis=j)
    pairs = zip(directions, net.shape, strict=False)
    return space.replaced(directions), net[tuple(slice(_row_count(d, n)) for d, n in pairs)]


def _row_count(direction: GridDirection, values: int) -> int:
    """A net around a circle repeats its first row at the end."""
    return values - (direction.chart.unit_dim == 2 and values > 1)


def _trends(known: Floats, j: int) -> Floats:
    """For each output: 1 if its entries never fall along direction j, -1 if they never rise."""
    others = tuple(range(known.ndim - 1))
    falls = (known < np.fmax.accumulate(known, axis=j)).any(axis=others)
    rises = (known > np.fmin.accumulate(known, axis=j)).any(axis=others)
    return np.select([~falls, ~rises], [1.0, -1.0], 0.0)


def _in_order(net: Floats, trends: dict[int, Floats]) -> Floats:
    """The least array above `net` that follows the trends. Its entries that did so stay."""
    for j, trend in trends.items():
        if (trend > 0).any():
            net = np.where(trend > 0, np.maximum.accumulate(net, axis=j), net)
        if (trend < 0).any():
            net = np.where(trend < 0, np.flip(np.maximum.accumulate(np.flip(net, j), j), j), net)
    return net


def _with_gaps_in_order(known: Floats, filled: Floats, trends: dict[int, Floats]) -> Floats:
    """The filled table, whose filled values keep to the range and the trends of the entries."""
    if not (is_gap := np.isnan(known)).any():
        return filled
    others, reverse = tuple(range(known.ndim - 1)), {j: -trend for j, trend in trends.items()}
    low, high = np.nanmin(known, axis=others), np.nanmax(known, axis=others)
    ceiling = -_in_order(-np.where(is_gap, high, known), reverse)
    return np.where(is_gap, _in_order(filled.clip(low, ceiling), trends), known)


def _at_thirds(net: Floats, j: int) -> Floats:
    """From the net along direction j to the values at the sites and the thirds of the gaps."""
    c = np.moveaxis(net, j, 0)
    values = c.copy()
    first, second, third = (c[k::3] - c[:-1:3] for k in (1, 2, 3))
    values[1::3] = c[:-1:3] + (12 * first + 6 * second + third) / 27
    values[2::3] = c[:-1:3] + (6 * first + 12 * second + 8 * third) / 27
    return np.moveaxis(values, 0, j)


def _finer(direction: GridDirection, domain: SiteSet, line: Line) -> GridDirection:
    """The direction with two more sites in each gap, and a cubic between each two old ones."""
    x = line.x[line.gaps.start : line.gaps.stop + 1]
    thirds = np.interp(np.arange(3 * len(x) - 2) / 3, np.arange(len(x)), x)
    points = domain.chart.from_unit(unit_points(thirds, domain.chart.unit_dim))
    if domain.chart.unit_dim == 2:
        points = points[:-1]
    else:
        points[::3] = domain.points[line.rows[line.sites]]
    finer = domain.from_arguments({**domain.arguments(), "points": points})
    assert isinstance(finer, SiteSet)
    assert direction.options is not None
    if len(finer.thinning.rows) < len(points):
        raise ValueError(
            f"a monotone model needs sites that differ by 1e-11 of their range; {domain} has "
            "closer ones. Drop one of each such pair."
        )
    return GridDirection.on(finer, direction.options).with_splines(3, np.arange(0, len(points), 3))
