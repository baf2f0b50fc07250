"""Pictures of a surrogate. This needs the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. None calls `show`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.approximants import on_grid
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._base.arrays import Floats, brief
from kernelgrid._base.extras import require
from kernelgrid._base.facade import plain_signature, unwrap
from kernelgrid._base.text import without_formulas
from kernelgrid._combined.runs_behind import is_curve_axis, runs_behind
from kernelgrid._inputs.domains.choice import ChoiceGeometry
from kernelgrid._inputs.domains.mesh import MeshGeometry
from kernelgrid._inputs.domains.simplex import SimplexGeometry
from kernelgrid._inputs.domains.sphere import SphereGeometry
from kernelgrid._inputs.notation import Times
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.analysis.history import error_history
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.results import Sobol
from kernelgrid._surrogate.sections import (
    GLOBE_AXES,
    Section,
    drawn,
    is_globe,
    line_across,
    on_map,
    output_label,
    trace,
    widest_coordinates,
)
from kernelgrid._surrogate.validation import comparison_with

__all__ = ["convergence", "parity", "refinement", "section", "sites", "sobol"]

_Key = str | int
_Output = str | int | tuple[int, ...]
_RESOLUTION = 160
"""The number of points along each axis of a section."""
_CONTOURS = 20
"""The number of contour levels that Matplotlib is asked for."""
_MOST_BARS = 30
"""The most directions in a bar chart, or values of a choice, whose names stay legible."""
_COLOURS = 10
"""Matplotlib's colours repeat after so many curves."""
_TRIANGLE = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
"""Where the three pure parts of a mixture are drawn."""
_MOST_LINES = 8
"""The most directions whose indices are drawn as lines."""


def _axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _add_units(ax: Any, model: Model) -> None:
    """Name an input on either axis as its column was named, with its unit."""
    space, columns = model.space, model.columns
    labels = {
        without_formulas(name): without_formulas(columns.label(name)) for name in columns.inputs
    }
    for j, name in enumerate(space.names):
        if not (model.aliases or space.inputs[j].extent.coordinate_names):
            continue
        for c, alias in enumerate(columns.inputs[space.column_slice(j)]):
            labels[f"{without_formulas(name)}[{c}]"] = without_formulas(columns.label(alias))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_label_text(labels.get(axis.get_label_text(), axis.get_label_text()))


def _interpolant(model: Model) -> GridApproximant:
    return on_grid(model, "this picture")


def _bounds(space: InputSpace, j: int) -> tuple[Floats, Floats]:
    domain = space.inputs[j].extent
    return domain.lower, domain.upper


def _line(space: InputSpace, j: int) -> Floats:
    return line_across(space.inputs[j], _RESOLUTION)


def _is_choice(space: InputSpace, j: int) -> bool:
    return isinstance(space.inputs[j].domain, ChoiceGeometry)


def _on_axis(space: InputSpace, j: int, x: Floats) -> Any:
    """Coordinates as Matplotlib should get them: dates as dates, and all others as numbers."""
    notation = space.inputs[j].notation
    return notation.as_array(x) if isinstance(notation, Times) and notation.is_text else x


def _label(ax: Any, axis: str, space: InputSpace, j: int, coordinate: str | None = None) -> None:
    """Give the "x" or "y" axis the name and the scale of direction j."""
    name = without_formulas(space.names[j]) + (coordinate or "")
    ax.set(**{f"{axis}label": name})
    if space.inputs[j].chart.map == "log":
        ax.set(**{f"{axis}scale": "log"})
    notation, ticks = space.inputs[j].notation, getattr(ax, f"{axis}axis")
    if isinstance(notation, Times) and notation.is_text:
        dates = require("matplotlib.dates", "plot")
        ticks.set_major_formatter(dates.ConciseDateFormatter(ticks.get_major_locator()))
    elif _is_choice(space, j) and len(values := _line(space, j)) <= _MOST_BARS:
        ticks.set_ticks(values, [without_formulas(str(value)) for value in notation.write(values)])


def _plane(ax: Any, space: InputSpace, j: int) -> list[int]:
    """Label the axes for a direction of several coordinates. Returns its two widest."""
    lower, upper = _bounds(space, j)
    item = space.inputs[j]
    chart = item.chart
    columns = widest_coordinates(item, upper - lower)
    for axis, c, angle in zip("xy", columns, GLOBE_AXES, strict=True):
        _label(ax, axis, space, j, f": {angle}" if is_globe(item.domain) else f"[{c}]")
    if chart.radius[columns[0]] == chart.radius[columns[1]]:
        ax.set_aspect("equal")
    return columns


def _is_ternary(domain: object) -> bool:
    """Whether a domain is a mixture of three parts, which is drawn as a triangle."""
    return isinstance(domain, SimplexGeometry) and domain.dim == 3


def _part_names(model: Model, j: int) -> list[str]:
    return [without_formulas(name) for name in model.columns.inputs[model.space.column_slice(j)]]


def _draw_triangle(ax: Any, model: Model, j: int) -> None:
    """The frame of a ternary diagram, with the name of each pure part at its corner."""
    ax.fill(*_TRIANGLE.T, fill=False, lw=0.8, clip_on=False)
    offsets = [(0, -10), (0, -10), (0, 8)]  # In points.
    for name, corner, offset in zip(_part_names(model, j), _TRIANGLE, offsets, strict=True):
        ax.annotate(name, corner, offset, textcoords="offset points", ha="center", va="center")
    ax.set(
        aspect="equal",
        xticks=[],
        yticks=[],
        frame_on=False,
        xlabel=without_formulas(model.space.names[j]),
    )


def _central_sites(model: Model) -> list[Floats]:
    """For each direction, a point near its centre, as one row. On a grid it is the first site."""
    if isinstance(model.approximant, GridApproximant):
        return [d.sites(0)[:1] for d in model.approximant.grid.space.directions]
    sites = []
    for item in model.space.inputs:
        sample = item.sample()
        nearest = np.argmin(((sample - np.median(sample, axis=0)) ** 2).sum(axis=1))
        sites.append(item.extent.clip(item.chart.from_unit(sample[nearest : nearest + 1])))
    return sites


def _held_point(
    model: Model, chosen: list[int], at: Mapping[str, ArrayLike] | ArrayLike | None
) -> Floats:
    """The point through which a section along the `chosen` directions passes."""
    space = model.space
    central = _central_sites(model)
    held = list(central)
    if isinstance(at, Mapping):
        for name, point in at.items():
            j = space.position(name)
            held[j] = read_points(space.alone(j), {space.names[j]: point}).points[:1]
    elif at is not None:
        point = read_points(space, at, model.aliases, model.units).points[:1]
        held = np.split(point, space.columns[1:-1], axis=1)
    # Only the held directions must lie in their domains, so the others are tested at a valid site.
    tested = [central[j] if j in chosen else held[j] for j in range(len(space))]
    model.values(np.hstack(tested), "raise")
    return np.asarray(np.hstack(held)[0], dtype=float)


def _draw_curve(ax: Any, cut: Section, runs: tuple[Floats, Floats] | None) -> None:
    """`runs` has any sites of the runs' own curves, and those."""
    (j,) = cut.chosen
    x = _line(cut.space, j) if runs is None else np.union1d(_line(cut.space, j), runs[0])
    shown = _on_axis(cut.space, j, x)
    values = cut.values(x)
    is_choice = _is_choice(cut.space, j)
    (curve,) = ax.plot(shown, values, "o" if is_choice else "-")
    if (ends := cut.band(x)) is not None:
        band = ax.vlines if is_choice else ax.fill_between
        band(shown, *ends, color=curve.get_color(), alpha=0.25, label="95% band")
    if runs is not None:
        behind = ax.plot(_on_axis(cut.space, j, runs[0]), runs[1].T, color="0.8", lw=0.6, zorder=0)
        behind[0].set_label("runs")
    _label(ax, "x", cut.space, j)


def _draw_traces(ax: Any, cut: Section, names: list[str]) -> None:
    """For each part of a mixture, the curve along its `trace` through the held blend."""
    (j,) = cut.chosen
    blend = cut.held[cut.space.column_slice(j)]
    for part, name in enumerate(names):
        points = trace(blend, part, _RESOLUTION)
        style = "-" if part < _COLOURS else "--"
        (curve,) = ax.plot(points[:, part], cut.values(points), style, label=name)
        if (ends := cut.band(points)) is not None:
            ax.fill_between(points[:, part], *ends, color=curve.get_color(), alpha=0.15, lw=0)
    ax.set_xlabel(f"{without_formulas(cut.space.names[j])}: share")
    ax.legend(fontsize="small")


def _contours_on_triangle(ax: Any, cut: Section) -> Any:
    """Contours over the mixtures of three parts, from a lattice that includes the sides."""
    steps = _RESOLUTION - 1
    low, high = np.triu_indices(_RESOLUTION)
    points = np.column_stack([low, high - low, steps - high]) / steps
    return ax.tricontourf(*(points @ _TRIANGLE).T, cut.values(points), _CONTOURS)


def _contours_of_pair(ax: Any, cut: Section) -> Any:
    """Contours over two directions of one coordinate each; tiles, if one is a choice."""
    lines = [_line(cut.space, j) for j in cut.chosen]
    x, y = np.meshgrid(*lines)
    values = cut.values(x.ravel(), y.ravel()).reshape(x.shape)
    shown = [_on_axis(cut.space, j, line) for j, line in zip(cut.chosen, lines, strict=True)]
    if any(_is_choice(cut.space, j) for j in cut.chosen):
        artist = ax.pcolormesh(*shown, values, shading="nearest")
    else:
        artist = ax.contourf(*shown, values, _CONTOURS)
    for axis, j in zip("xy", cut.chosen, strict=True):
        _label(ax, axis, cut.space, j)
    return artist


def _contours_on_mesh(ax: Any, cut: Section, mesh: MeshGeometry) -> Any:
    """Contours on a mesh's triangles, which follow its boundary exactly."""
    corners, triangles = np.unique(mesh.corners.reshape(-1, mesh.dim), axis=0, return_inverse=True)
    points = mesh.chart.from_unit(corners)
    x, y = points[:, _plane(ax, cut.space, cut.chosen[0])].T
    return ax.tricontourf(x, y, triangles.reshape(-1, 3), cut.values(points), _CONTOURS)


def _contours_on_globe(ax: Any, cut: Section, globe: SphereGeometry) -> Any:
    """Contours over longitude and latitude."""
    _plane(ax, cut.space, cut.chosen[0])
    longitude, latitude = np.meshgrid(
        np.linspace(-180, 180, _RESOLUTION), np.linspace(-90, 90, _RESOLUTION)
    )
    values = cut.values(globe.from_latlon(latitude.ravel(), longitude.ravel()))
    return ax.contourf(longitude, latitude, values.reshape(longitude.shape), _CONTOURS)


def _contours_in_plane(ax: Any, cut: Section) -> Any:
    """Contours over the two widest coordinates of one direction."""
    (j,) = cut.chosen
    columns = _plane(ax, cut.space, j)
    lower, upper = _bounds(cut.space, j)
    x, y = np.meshgrid(*(np.linspace(lower[c], upper[c], _RESOLUTION) for c in columns))
    points = np.tile(cut.held[cut.space.column_slice(j)], (x.size, 1))
    points[:, columns] = np.column_stack([x.ravel(), y.ravel()])
    return ax.contourf(x, y, cut.values(points).reshape(x.shape), _CONTOURS)


@plain_signature
def section(
    model: Surrogate,
    along: _Key | Sequence[_Key] = 0,
    *,
    at: Mapping[str, ArrayLike] | ArrayLike | None = None,
    output: _Output = 0,
    ax: Any = None,
) -> Any:
    """A slice through the model: a curve, or filled contours.

    The curve of a regression comes with its 95% band. Along the direction of `output_on`, some of
    the runs are drawn behind it.

    Parameters
    ----------
    model : Surrogate
    along : name or position, or two of them
        One direction, or two with one coordinate each. A sphere is drawn as a map, and a solid is
        cut through `at` along its two widest coordinates. A mixture of three parts is drawn as a
        triangle. Any other has a curve for each part, along which the rest keep the proportions
        that they have in `at`.
    at : dict or array_like of shape (D,), optional
        Where the other directions are held. By default near their centres.
    output : name, position or tuple of indices
        Which output to draw. A complex one is drawn by its modulus.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> section(model, "a", at={"b": 0.3}).get_xlabel()
    'a'
    """
    inner = unwrap(model)
    space = inner.space
    chosen = [space.position(key) for key in ([along] if isinstance(along, str | int) else along)]
    dims = [space.inputs[j].dim for j in chosen]
    if len(chosen) != 1 and (dims != [1, 1] or chosen[0] == chosen[1]):
        raise ValueError(
            f"along must be one direction, or two with one coordinate each; got {brief(along)}"
        )
    position = inner.output_position(output)
    cut = Section(inner, chosen, _held_point(inner, chosen, at), position, "nan")
    label = without_formulas(output_label(inner, position))
    ax = _axes(ax)
    if dims == [1]:
        is_axis = is_curve_axis(inner, chosen[0])
        _draw_curve(ax, cut, runs_behind(inner, chosen[0], position) if is_axis else None)
        ax.set_ylabel(label)
        _add_units(ax, inner)
        return ax
    domain = space.inputs[chosen[0]].domain
    if isinstance(domain, SimplexGeometry) and not _is_ternary(domain):
        _draw_traces(ax, cut, _part_names(inner, chosen[0]))
        ax.set_ylabel(label)
        return ax
    if len(chosen) == 2:
        artist = _contours_of_pair(ax, cut)
    elif isinstance(domain, MeshGeometry) and domain.intrinsic_dim == 2:
        artist = _contours_on_mesh(ax, cut, domain)
    elif _is_ternary(domain):
        artist = _contours_on_triangle(ax, cut)
        _draw_triangle(ax, inner, chosen[0])
    elif is_globe(domain):
        artist = _contours_on_globe(ax, cut, domain)
    else:
        artist = _contours_in_plane(ax, cut)
    ax.figure.colorbar(artist, ax=ax, label=label, shrink=0.85)
    _add_units(ax, inner)
    return ax


@plain_signature
def sites(model: Surrogate, direction: _Key = 0, *, ax: Any = None) -> Any:
    """The sites of one direction, coloured by the level on which they first appear.

    Parameters
    ----------
    model : Surrogate
    direction : name or position
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> sites(model, "b").get_ylabel()
    'level'
    """
    inner = unwrap(model)
    ax = _axes(ax)
    space = inner.space
    j, grid = space.position(direction), _interpolant(inner).grid
    points = grid.space.directions[j].sites(grid.tops[j])
    domain = space.inputs[j].domain
    levels = np.repeat(np.arange(len(grid.samples.sizes[j])), grid.samples.sizes[j])
    if points.shape[1] == 1:
        ax.scatter(_on_axis(space, j, points[:, 0]), levels, s=16, c=levels)
        _label(ax, "x", space, j)
        ax.set(ylabel="level", yticks=range(levels.max() + 1))
        return ax
    if _is_ternary(domain):
        _draw_triangle(ax, inner, j)
        plane = points @ _TRIANGLE
    else:
        plane = points[:, _plane(ax, space, j)]
    if is_globe(domain):
        plane = on_map(domain, points)
    # Coarse sites are drawn last and largest, so that fine ones do not hide them.
    artist = ax.scatter(*plane[::-1].T, s=2 + 60 * 0.7 ** levels[::-1], c=levels[::-1])
    ax.figure.colorbar(artist, ax=ax, label="level", shrink=0.85, ticks=np.unique(levels))
    _add_units(ax, inner)
    return ax


def _bar_rows(ax: Any, names: Sequence[str], importance: Floats) -> Any:
    """Name a row for each direction, or for the most important ones. Returns which."""
    shown = np.sort(np.argsort(-importance, kind="stable")[:_MOST_BARS])
    ax.set_yticks(range(len(shown)), [without_formulas(names[j]) for j in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    return shown


@plain_signature
def refinement(model: Surrogate, *, ax: Any = None) -> Any:
    """How far each direction was refined: its top level, and its number of sites.

    Parameters
    ----------
    model : Surrogate
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> refinement(model).get_xlabel()
    'top level'
    """
    grid, ax = _interpolant(unwrap(model)).grid, _axes(ax)
    shown = _bar_rows(ax, grid.space.names, grid.indices.tops.astype(float))
    bars = ax.barh(range(len(shown)), grid.indices.tops[shown])
    ax.bar_label(bars, [f" {sum(grid.samples.sizes[j]):,} sites" for j in shown])
    ax.set(xlabel="top level", xlim=(0, 1.3 * max(*grid.tops, 1)))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


@plain_signature
def convergence(model: Surrogate, *, ax: Any = None) -> Any:
    """The error estimate against the number of runs, as the grid grew.

    Parameters
    ----------
    model : Surrogate
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> convergence(model).get_xlabel()
    'runs'
    """
    inner = unwrap(model)
    if inner.metadata.fidelities:
        raise ValueError(
            "this model is a sum over fidelities, and does not keep the order of their runs. Print "
            "it to see what each has contributed."
        )
    ax = _axes(ax)
    interpolant = _interpolant(inner)
    runs, errors = error_history(inner, interpolant.grid, interpolant.surpluses)
    # An estimate of zero has no place on a logarithmic axis, so it is drawn at rounding level.
    ax.loglog(runs, np.maximum(errors, 1e-16), "o-")
    ax.set(xlabel="runs", ylabel="estimated relative error")
    ax.xaxis.set_minor_formatter(require("matplotlib.ticker", "plot").NullFormatter())
    return ax


def _draw_indices(ax: Any, space: InputSpace, j: int, by_site: Sobol, importance: Floats) -> None:
    """The indices of the most important directions along direction j."""
    assert by_site.sites is not None
    order = np.argsort(by_site.sites)
    x = _on_axis(space, j, by_site.sites[order])
    lines = []
    shown = np.sort(np.argsort(-importance, kind="stable")[:_MOST_LINES])
    for k in shown:
        lines += ax.plot(x, by_site.total[k, order])
        ax.plot(x, by_site.first[k, order], "--", color=lines[-1].get_color(), linewidth=1)
    _label(ax, "x", space, j)
    ax.set_ylabel("share of the variance")
    ax.legend(lines, [without_formulas(by_site.names[k]) for k in shown])


@plain_signature
def sobol(
    model: Surrogate, *, along: _Key | None = None, output: _Output = 0, ax: Any = None
) -> Any:
    """The first-order and total Sobol indices as bars, or as lines along a direction.

    Parameters
    ----------
    model : Surrogate
    along : name or position, optional
        As in `Surrogate.sobol`. Along one coordinate, each other direction has a solid line for its
        total index and a dashed one for its first. Otherwise the bars are for the whole field.
    output : name, position or tuple of indices
        Which output to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> sobol(model).get_xlabel()
    'share of the variance'
    """
    inner = unwrap(model)
    indices = inner.sobol(pairs=False, output=output, along=along)
    ax = _axes(ax)
    if indices.by_site and inner.space.inputs[j := inner.space.position(along)].dim == 1:
        _draw_indices(ax, inner.space, j, indices.by_site, indices.total)
        _add_units(ax, inner)
        return ax
    first, total = indices.first, indices.total
    shown = _bar_rows(ax, indices.names, total)
    for shift, shares, label in ((-0.2, first, "first order"), (0.2, total, "total")):
        ax.barh(np.arange(len(shown)) + shift, shares[shown], 0.4, label=label)
    ax.set_xlabel("share of the variance")
    ax.legend()
    return ax


@plain_signature
def parity(
    model: Surrogate,
    x: Points | None = None,
    values: ArrayLike | None = None,
    *,
    output: _Output = 0,
    ax: Any = None,
) -> Any:
    """The model's predictions at the points `x` against their true `values`.

    Without those, a regression shows its own runs, each as the others predict it.

    Parameters
    ----------
    model : Surrogate
    x : array_like, shape (m, D), optional
    values : array_like, shape (m, ...), optional
        As in `Surrogate.validate`.
    output : name, position or tuple of indices
        Which output to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import kernelgrid as kg
    >>> model = kg.interpolate(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
    >>> parity(model, [[0.5, 0.5], [1, 1]], [0.35, 0.9]).get_title()
    'RMS error 0.1'
    """
    inner = unwrap(model)
    position = inner.output_position(output)
    comparison = comparison_with(inner, x, values, "the plot", 2)
    predicted, true = comparison.pairs(position)
    if not len(true):
        raise ValueError(f"no run has a value of {inner.columns.outputs[position]!r} to draw")
    error = comparison.rms()[position]
    predicted, true = drawn(predicted, 0), drawn(true, 0)
    ax = _axes(ax)
    ax.axline((true.mean(),) * 2, slope=1, color="gray", linewidth=1)
    ax.scatter(true, predicted, s=12)
    ax.set(
        xlabel="true",
        ylabel="cross-validated" if comparison.is_cross_validated else "predicted",
        title=f"RMS error {error:.2g}",
    )
    return ax
