"""The public `minimize` and `maximize`."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._api.results.optimum import Optimum
from kernelgrid._api.sequential import StudyKeywords, ask
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.facade import plain_signature
from kernelgrid._base.files import PathLike
from kernelgrid._study.calls import Function
from kernelgrid._surrogate.naming import OutputNames
from kernelgrid._surrogate.warp_request import Bounds, Transform

Constraints = Mapping[Any, tuple[float | None, float | None]]


@plain_signature
def minimize(
    f: Function | Simulator | Surrogate,
    directions: Directions | None = None,
    *,
    max_points: int | None = None,
    max_cost: float | None = None,
    output: int | str = 0,
    constraints: Constraints | None = None,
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
    progress: bool | None = None,
) -> Optimum:
    """Find the design at which an output is least, within limits on the outputs.

    A function or a `Simulator` is run where a better design is most to be expected. Without noise,
    the answer is a run that was made. With noise, it is the best design by the model of the runs.
    A `Surrogate` is searched without any run, and the answer has the band of its error.

    Parameters
    ----------
    f : callable, Simulator or Surrogate
        As in `approximate`. A surrogate takes only `output`, `constraints` and `seed`.
    directions : list or dict
        As in `approximate`. A distribution guides the first runs, and its whole range is searched.
    max_points : int
        The number of runs of `f`. Ten to twenty for each input are a good start.
    max_cost : float, optional
        With a `Fidelity`: the budget in the unit of its costs, or in seconds. Coarse runs search,
        and the finest check what they find. The answer is then a run at the finest value.
    output : int or str
        The position or the name of the output to minimize.
    constraints : dict, optional
        For some outputs, by position or name, the pair (low, high) within which each must lie.
        None is an open end.
    seed : int
        Another seed gives other runs.
    noise : float or array_like, optional
        The standard deviation of the noise, for all outputs or for each. By default, a run is all
        but repeated if the values look noisy. With 0, the answer is always a run.
    outputs, known, vectorized, executor, workers, checkpoint, progress
        As in `approximate`. A checkpoint of another method or question goes on with all its runs.
    transform, bounds
        As in `approximate`, for the result's `model`.

    Returns
    -------
    result
        It has the design `x`, all outputs there as `value` with their 95% `interval`,
        `is_feasible`, the `model` and the `runs`. If no design met the constraints, `x` is the
        nearest and there is a warning.

    Examples
    --------
    The can with the least surface that holds a volume of 1:

    >>> import numpy as np
    >>> def can(x):
    ...     radius, height = x.T
    ...     return np.pi * np.column_stack([2 * radius * (radius + height), radius**2 * height])
    >>> best = minimize(can, [(0.2, 1), (0.5, 2)], constraints={1: (1, None)}, max_points=20)
    >>> round(float(best.value[0]), 2), best.is_feasible
    (5.54, True)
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
        progress=progress,
    )
    asked = {"output": output, "constraints": constraints, "seed": seed}
    result: Optimum = ask(f, directions, "minimize", asked, keywords)
    return result


@plain_signature
def maximize(
    f: Function | Simulator | Surrogate,
    directions: Directions | None = None,
    *,
    max_points: int | None = None,
    max_cost: float | None = None,
    output: int | str = 0,
    constraints: Constraints | None = None,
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
    progress: bool | None = None,
) -> Optimum:
    """Find the design at which an output is greatest. All else is as in `minimize`.

    Examples
    --------
    >>> best = maximize(lambda x: x[:, 0] * (1 - x[:, 0]), [(0, 2)], max_points=12)
    >>> round(float(best.x[0]), 2)
    0.5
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
        progress=progress,
    )
    asked = {"output": output, "constraints": constraints, "seed": seed}
    result: Optimum = ask(f, directions, "maximize", asked, keywords)
    return result
