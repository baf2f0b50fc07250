"""Pictures of a surrogate. This needs the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. None calls `show`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.methods import on_grid
from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import Floats, brief, finite_array, real_array
from kernelgrid._base.extras import require
from kernelgrid._base.facade import unwrap
from kernelgrid._inputs.domains.mesh import MeshGeometry
from kernelgrid._inputs.domains.sphere import SphereGeometry
from kernelgrid._inputs.space import InputSpace
from kernelgrid._sparse.analysis.history import error_history
from kernelgrid._sparse.structure.grid import Grid

__all__ = ["convergence", "parity", "refinement", "section", "sites", "sobol"]

_Key = str | int
_Output = int | tuple[int, ...]
_RESOLUTION = 160
_MOST_BARS = 30


def _axes(ax: Any) -> Any:
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _text(name: str) -> str:
    """A user's name, kept from being read as a formula."""
    return name.replace("$", r"\$")


def _pick(model: Surrogate, values: Floats, output: _Output) -> Floats:
    """One output of values whose last axes have the model's shape."""
    flat = values.reshape(*values.shape[: values.ndim - len(unwrap(model).shape)], -1)
    at = np.ravel_multi_index(output, unwrap(model).shape) if isinstance(output, tuple) else output
    return flat[..., at]


def _grid(model: Surrogate) -> Grid:
    return on_grid(unwrap(model), "this picture").grid


def _is_globe(domain: object) -> TypeGuard[SphereGeometry]:
    return isinstance(domain, SphereGeometry) and domain.dim == 3


def _bounds(space: InputSpace, j: int) -> tuple[Floats, Floats]:
    domain = space.inputs[j].extent
    return domain.lower, domain.upper


def _line(space: InputSpace, j: int) -> Floats:
    (low,), (high,) = _bounds(space, j)
    spaced = np.geomspace if space.inputs[j].chart.map == "log" else np.linspace
    return spaced(low, high, _RESOLUTION)


def _label(ax: Any, axis: str, space: InputSpace, j: int, coordinate: str | None = None) -> None:
    name = _text(space.names[j]) + (coordinate or "")
    ax.set(**{f"{axis}label": name})
    if space.inputs[j].chart.map == "log":
        ax.set(**{f"{axis}scale": "log"})


def _plane(ax: Any, space: InputSpace, j: int) -> list[int]:
    """Label the axes for a direction of several coordinates. Returns its two widest."""
    lower, upper = _bounds(space, j)
    chart, globe = space.inputs[j].chart, _is_globe(space.inputs[j].domain)
    columns = sorted(np.argsort((lower - upper) / chart.radius, kind="stable")[:2].tolist())
    for axis, c, angle in zip("xy", columns, (": longitude", ": latitude"), strict=True):
        _label(ax, axis, space, j, angle if globe else f"[{c}]")
    if chart.radius[columns[0]] == chart.radius[columns[1]]:
        ax.set_aspect("equal")
    return columns


def section(
    model: Surrogate,
    along: _Key | Sequence[_Key] = 0,
    *,
    at: Mapping[str, ArrayLike] | ArrayLike | None = None,
    output: _Output = 0,
    ax: Any = None,
) -> Any:
    """A slice through the model: a curve, or filled contours.

    Parameters
    ----------
    along : name or position, or two of them
        One direction, or two with one coordinate each. A sphere is drawn as a map, and a solid is
        cut through `at` along its two widest coordinates.
    at : dict or array_like of shape (D,), optional
        Where the other directions are held. By default at their first sites, near their centres.
    output : int or tuple
        Which output to draw.
    """
    space = unwrap(model).space
    chosen = [space.position(key) for key in ([along] if isinstance(along, str | int) else along)]
    dims = [space.inputs[j].dim for j in chosen]
    if len(chosen) != 1 and (dims != [1, 1] or chosen[0] == chosen[1]):
        raise ValueError(
            f"along must be one direction, or two with one coordinate each; got {brief(along)}"
        )
    sets: list[Any] = [direction.sites(0)[:1] for direction in _grid(model).space.directions]
    if isinstance(at, Mapping):
        for name, point in at.items():
            sets[space.position(name)] = np.reshape(point, (1, -1))
    elif at is not None:
        sets = np.split(space.read_points(at)[0][:1], space.columns[1:-1], axis=1)
    held, ax = np.hstack(sets), _axes(ax)
    for j in chosen:
        held[:, space.column_slice(j)] = _grid(model).space.directions[j].sites(0)[:1]
    model(held)  # Refuse a point that is outside.

    def values(*coordinates: Floats) -> Floats:
        points = np.repeat(held, len(coordinates[0]), axis=0)
        for j, own in zip(chosen, coordinates, strict=True):
            points[:, space.column_slice(j)] = own.reshape(len(points), -1)
        return _pick(model, model(points, outside="nan"), output)

    j, domain = chosen[0], space.inputs[chosen[0]].domain
    if dims == [1]:
        ax.plot(_line(space, j), values(_line(space, j)))
        _label(ax, "x", space, j)
        ax.set_ylabel("value")
        return ax
    if len(chosen) == 2:
        x, y = np.meshgrid(*(_line(space, k) for k in chosen))
        drawn = ax.contourf(x, y, values(x.ravel(), y.ravel()).reshape(x.shape), 20)
        for axis, k in zip("xy", chosen, strict=True):
            _label(ax, axis, space, k)
    elif isinstance(domain, MeshGeometry) and domain.intrinsic_dim == 2:
        corners, triangles = np.unique(
            domain.corners.reshape(-1, domain.dim), axis=0, return_inverse=True
        )
        points = domain.chart.from_unit(corners)
        drawn = ax.tricontourf(
            *points[:, _plane(ax, space, j)].T, triangles.reshape(-1, 3), values(points), 20
        )
    else:
        columns, (lower, upper) = _plane(ax, space, j), _bounds(space, j)
        ranges = (
            [(-180, 180), (-90, 90)]
            if _is_globe(domain)
            else zip(lower[columns], upper[columns], strict=True)
        )
        x, y = np.meshgrid(*(np.linspace(a, b, _RESOLUTION) for a, b in ranges))
        points = np.repeat(sets[j].astype(float), x.size, axis=0)
        points[:, columns] = np.column_stack([x.ravel(), y.ravel()])
        if _is_globe(domain):
            points = domain.from_latlon(y.ravel(), x.ravel())
        drawn = ax.contourf(x, y, values(points).reshape(x.shape), 20)
    ax.figure.colorbar(drawn, ax=ax, label="value", shrink=0.85)
    return ax


def sites(model: Surrogate, direction: _Key = 0, *, ax: Any = None) -> Any:
    """The sites of one direction, coloured by the level on which they first appear."""
    space, ax = unwrap(model).space, _axes(ax)
    j, samples = space.position(direction), _grid(model).samples
    points = _grid(model).space.directions[j].sites(_grid(model).tops[j])
    domain = space.inputs[j].domain
    levels = np.repeat(np.arange(len(samples.sizes[j])), samples.sizes[j])
    if points.shape[1] == 1:
        ax.scatter(points[:, 0], levels, s=16, c=levels)
        _label(ax, "x", space, j)
        ax.set(ylabel="level", yticks=range(levels.max() + 1))
        return ax
    plane = points[:, _plane(ax, space, j)]
    if _is_globe(domain):
        plane = np.column_stack(domain.to_latlon(points)[::-1])
    drawn = ax.scatter(*plane[::-1].T, s=2 + 60 * 0.7 ** levels[::-1], c=levels[::-1])
    ax.figure.colorbar(drawn, ax=ax, label="level", shrink=0.85, ticks=np.unique(levels))
    return ax


def _bar_rows(ax: Any, model: Surrogate, importance: Floats) -> Any:
    """Name a row for each direction, or for the most important ones. Returns which."""
    shown = np.sort(np.argsort(-importance, kind="stable")[:_MOST_BARS])
    ax.set_yticks(range(len(shown)), [_text(model.grid.names[j]) for j in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    return shown


def refinement(model: Surrogate, *, ax: Any = None) -> Any:
    """How far each direction was refined: its top level, and its number of sites."""
    grid, ax = _grid(model), _axes(ax)
    shown = _bar_rows(ax, model, grid.indices.tops.astype(float))
    bars = ax.barh(range(len(shown)), grid.indices.tops[shown])
    ax.bar_label(bars, [f" {sum(grid.samples.sizes[j]):,} sites" for j in shown])
    ax.set(xlabel="top level", xlim=(0, 1.3 * max(*grid.tops, 1)))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def convergence(model: Surrogate, *, ax: Any = None) -> Any:
    """The error estimate against the number of runs, as the grid grew."""
    ax = _axes(ax)
    runs, errors = error_history(
        unwrap(model), _grid(model), on_grid(unwrap(model), "this picture").surpluses
    )
    ax.loglog(runs, np.maximum(errors, 1e-16), "o-")
    ax.set(xlabel="runs", ylabel="estimated relative error")
    ax.xaxis.set_minor_formatter(require("matplotlib.ticker", "plot").NullFormatter())
    return ax


def sobol(model: Surrogate, *, output: _Output = 0, ax: Any = None) -> Any:
    """The first-order and total Sobol indices as bars."""
    indices, ax = model.sobol(), _axes(ax)
    first, total = (_pick(model, shares, output) for shares in (indices.first, indices.total))
    shown = _bar_rows(ax, model, total)
    for shift, shares, label in ((-0.2, first, "first order"), (0.2, total, "total")):
        ax.barh(np.arange(len(shown)) + shift, shares[shown], 0.4, label=label)
    ax.set_xlabel("share of the variance")
    ax.legend()
    return ax


def parity(
    model: Surrogate, x: ArrayLike, values: ArrayLike, *, output: _Output = 0, ax: Any = None
) -> Any:
    """The model's predictions at the points `x` against their true `values`."""
    predicted = model(unwrap(model).space.read_points(real_array(x, "x"))[0])
    true = finite_array(values, "values")
    if predicted.shape != true.shape:
        raise ValueError(
            f"values must have the shape {predicted.shape} of the predictions, got {true.shape}"
        )
    predicted, true, ax = _pick(model, predicted, output), _pick(model, true, output), _axes(ax)
    ax.axline((true.mean(),) * 2, slope=1, color="gray", linewidth=1)
    ax.scatter(true, predicted, s=12)
    error = np.sqrt(np.mean((predicted - true) ** 2))
    ax.set(xlabel="true", ylabel="predicted", title=f"RMS error {error:.2g}")
    return ax
