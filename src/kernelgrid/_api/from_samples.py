"""The public `from_samples`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from kernelgrid._api.columns import InputColumns, are_column_names, scattered_space
from kernelgrid._api.direction import Directions, input_space
from kernelgrid._api.given_fields import read_fields
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._base.facade import plain_signature, wrap
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.quantities import in_units
from kernelgrid._regression.building import RowNames
from kernelgrid._regression.samples import fit_samples
from kernelgrid._surrogate.metadata import ColumnNames
from kernelgrid._surrogate.naming import (
    OutputNames,
    checked_output_names,
    inputs_in,
    outputs_in,
    read_values,
)
from kernelgrid._surrogate.warp_request import Bounds, Transform, WarpRequest


@plain_signature
def from_samples(
    directions: Directions | Sequence[str],
    x: Points,
    y: Points | None = None,
    *,
    outputs: OutputNames = None,
    noise: ArrayLike | None = None,
    transform: Transform = None,
    bounds: Bounds = None,
    output_on: str | int | None = None,
    progress: bool | None = None,
) -> Surrogate:
    """Build a surrogate of runs that exist already, at any points and with or without noise.

    It is a Gaussian process whose kernel is a product over the inputs. How smooth the function is
    in each, how much each matters, and the noise are learned from the runs.

    Parameters
    ----------
    directions : list or dict
        Each is a domain, a pair (low, high) or a distribution. A dict names them.
        Or each is the name of a column of the frame `x`, whose range is then its domain.
        With a `Fidelity`, the runs may have any of its values, at any points. The model stands for
        the last value, which needs one run at least, and has no such input.
    x : array_like, shape (n, D), or a frame
        The points. They may repeat. The columns of a frame go by their names.
    y : array_like, shape (n,) or (n, ...), or a frame
        The values, real or complex. A row with NaN in `x` or `y` is left out and counted. An
        outlier is left out with a warning that names its row.
        Without `y`, the values are the columns of `x` that `outputs` names.
    outputs : str or list of str, optional
        A name for each entry of a value. A frame or a series brings its own.
    noise : float or array_like, optional
        The standard deviation of the noise, in the units of `y`: one number, one for each run, one
        for each output, or an array like `y`. By default it is learned. With 0, the model passes
        through the runs.
    transform : "log", "none" or dict, optional
        By default, an output is fitted in its logarithm or in asinh(y / s) if that is clearly more
        accurate, and printing the model says so. "log" and "none" fix the choice. A dict fixes it
        for some outputs, by name or position. All answers are in the units of `y`.
    bounds : (low, high), optional
        Hold every answer inside. Each is a number, None, or a list with one for each output. Values
        may lie on a bound, as those of a clipped quantity do, but not beyond it.
    output_on : str or int, optional
        The name or position of a `Cloud` or `Mesh` on which each run gave a whole curve or field.
        Then `x` lacks that direction, `y` has the shape (n, sites, ...) with NaN for gaps, and the
        model answers between the sites too. Or the directions name columns of a frame, which has a
        row for each run and site. Errors are relative to the field's variation from run to run.
    progress : bool, optional
        Show the steps of the fit. By default, only for long work in a terminal or a notebook.

    Returns
    -------
    Surrogate
        It also has `uncertainty(x)` and `noise`. Its `error_estimate` is cross-validated, and does
        not count the noise.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((80, 2))
    >>> y = np.sin(3 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.02, 80)
    >>> model = from_samples([(0, 1), (0, 1)], x, y)
    >>> print(f"{model([0.5, 0.5]):.1f}, with noise {model.noise:.2f}")
    1.5, with noise 0.02
    """
    names = checked_output_names(outputs)
    if output_on is not None:
        runs = read_fields(directions, x, y, names, output_on)
        noise, request = _in_output_units(runs.columns, noise, transform, bounds)
        return wrap(Surrogate, runs.fit(noise, request, progress))
    points: object = x
    if are_column_names(directions):
        inputs, points, groups = InputColumns.of(x, directions)
        space = scattered_space(points, groups)
    else:
        space = input_space(directions)  # type: ignore[arg-type]
        inputs = space.coordinate_names()
    named = outputs_in(x, names, inputs) if y is None else read_values(y, names, x)
    if y is None and points is x:
        points = inputs_in(x, space, named.names or [])
    batch = read_points(space, points)
    columns = named.columns(inputs, x, keeps_inputs=inputs != space.coordinate_names())
    noise, request = _in_output_units(columns, noise, transform, bounds)
    model = fit_samples(space, batch, named.values, noise, request, progress, RowNames(), columns)
    return wrap(Surrogate, model)


def _in_output_units(
    columns: ColumnNames | None, noise: ArrayLike | None, transform: Transform, bounds: object
) -> tuple[ArrayLike | None, WarpRequest]:
    """The noise and the request of the keywords, with any quantities as plain numbers."""
    if columns:
        noise = in_units(noise, columns.outputs, columns.units, is_difference=True)
    if columns and isinstance(bounds, tuple | list):
        bounds = [in_units(end, columns.outputs, columns.units) for end in bounds]
    return noise, WarpRequest.of(transform, bounds)
