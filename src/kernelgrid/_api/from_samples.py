"""The public `from_samples`."""

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions, input_space
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._base.arrays import number_array
from kernelgrid._base.facade import plain_signature, wrap
from kernelgrid._inputs.points import read_points
from kernelgrid._regression.samples import RowNames, fit_samples
from kernelgrid._surrogate.warps import Transform, warp_named


@plain_signature
def from_samples(
    directions: Directions,
    x: Points,
    y: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    transform: Transform = None,
    progress: bool | None = None,
) -> Surrogate:
    """Build a surrogate of runs that exist already, at any points and with or without noise.

    It is a Gaussian process whose kernel is a product over the inputs. How smooth the function is
    in each, how much each matters, and the noise are learned from the runs.

    Parameters
    ----------
    directions : list or dict
        Each is a domain, a pair (low, high) or a distribution. A dict names them.
    x : array_like, shape (n, D), or a frame
        The points. They may repeat. The columns of a frame go by their names.
    y : array_like, shape (n,) or (n, ...)
        The values, real or complex. A row with NaN in `x` or `y` is left out and counted. An
        outlier is left out with a warning that names its row.
    noise : float or array_like, optional
        The standard deviation of the noise, in the units of `y`: one number, one for each run, one
        for each output, or an array like `y`. By default it is learned. With 0, the model passes
        through the runs.
    transform : "log", optional
        Fit the logarithm of positive values that span decades.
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
    space, values = input_space(directions), number_array(y, "y")
    batch = read_points(space, x)
    warp = warp_named(transform)
    return wrap(Surrogate, fit_samples(space, batch, values, noise, warp, progress, RowNames()))
