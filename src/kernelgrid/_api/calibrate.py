"""The public `calibrate`."""

from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._api.results.posterior import Posterior
from kernelgrid._api.sequential import StudyKeywords, ask
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.facade import plain_signature
from kernelgrid._base.files import PathLike
from kernelgrid._study.calls import Function
from kernelgrid._surrogate.naming import OutputNames
from kernelgrid._surrogate.warp_request import Bounds, Transform


@plain_signature
def calibrate(
    f: Function | Simulator | Surrogate,
    directions: Directions | None = None,
    observed: Any = None,
    *,
    sigma: Any = None,
    max_points: int | None = None,
    max_cost: float | None = None,
    seed: int = 0,
    outputs: OutputNames = None,
    noise: ArrayLike | None = None,
    known: tuple[Points, Points] | Points | PathLike | None = None,
    transform: Transform = None,
    bounds: Bounds = None,
    vectorized: bool = True,
    executor: object = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    output_on: str | int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Find the parameters that fit some measurements, with their intervals.

    A measurement is the value of `f` plus independent normal noise, and the directions'
    distributions are the prior. The first runs are spread over that, and the others go where `f`
    may match the measurements. The intervals include the error of the model between the runs.

    The result says which parameters the data do not determine, and lists separate modes. It warns
    if the best fit misses the data or lies on a bound.

    Parameters
    ----------
    f : callable, Simulator or Surrogate
        A `Surrogate` makes no run, and takes only `observed`, `sigma` and `seed`.
    directions : list or dict
        As in `approximate`.
    observed : array_like, dict, pair or frame
        The measurements, with NaN for gaps. They are one of these:

        - an array shaped like one value of `f`, or with replicates in front;
        - a dict from outputs to their values;
        - with `output_on`, a tuple (sites, values), or a frame with a column for that direction;
        - for a `Surrogate`, a frame with columns for outputs and for some inputs. Those are the
          conditions of each row, and the other inputs are the parameters.
    sigma : float, array_like, dict or str, optional
        The standard deviation of the measurements' noise: one for all, a dict by output, an array
        that broadcasts to the measurements, or the name of its column. By default it is inferred:
        for each output if all have four measurements or more, and otherwise one for all.
    max_points : int
        The number of runs. About 25 for each parameter serve a smooth function.
    max_cost : float, optional
        With a `Fidelity`: the budget in the unit of its costs, or in seconds. Coarse runs search,
        and the finest check what they find. The intervals include the doubt about the difference.
    seed : int
        Another seed gives other runs and samples.
    outputs, known, vectorized, executor, workers, checkpoint, output_on, progress
        As in `approximate`.
    noise, transform, bounds
        As in `approximate`, for the result's `model`. `noise` is that of `f`, not of the data.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.array([0.0, 1.0, 2.0, 3.0])
    >>> def decay(x):
    ...     return x[:, :1] * np.exp(-x[:, 1:] * t)
    >>> directions = {"height": (1, 3), "rate": (0.1, 1)}
    >>> fit = calibrate(decay, directions, [2.0, 1.21, 0.74, 0.45], sigma=0.02, max_points=20)
    >>> fit.best.round(1).tolist()
    [2.0, 0.5]
    >>> low, high = fit.interval(0.9)
    >>> bool(0.47 < low[1] < high[1] < 0.53)
    True
    """
    keywords = StudyKeywords(
        max_points=max_points,
        max_cost=max_cost,
        outputs=outputs,
        noise=noise,
        known=known,
        transform=transform,
        bounds=bounds,
        vectorized=vectorized,
        executor=executor,
        workers=workers,
        checkpoint=checkpoint,
        output_on=output_on,
        progress=progress,
    )
    asked = {"observed": observed, "sigma": sigma, "seed": seed}
    posterior: Posterior = ask(f, directions, "calibrate", asked, keywords)
    return posterior
