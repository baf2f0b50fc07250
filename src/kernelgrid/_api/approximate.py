"""The public `approximate`."""

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._api.sequential import StudyKeywords, run_study
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.facade import plain_signature, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._study.calls import Function
from kernelgrid._surrogate.naming import OutputNames
from kernelgrid._surrogate.warp_request import Bounds, Transform


@plain_signature
def approximate(
    f: Function | Simulator,
    directions: Directions,
    *,
    max_points: int | None = None,
    max_cost: float | None = None,
    tol: float | None = None,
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
) -> Surrogate:
    """Build the best surrogate that few runs allow, also of a noisy function.

    The first runs are spread evenly. Then the runs so far are fitted as by `from_samples`, and each
    further batch goes where it lowers the expected error most. The surrogate need not pass through
    the runs. For tens of thousands of runs, use `interpolate`.

    Parameters
    ----------
    f, max_cost, outputs, vectorized, executor, workers, checkpoint, progress
        As in `interpolate`. A checkpoint of `interpolate` goes on here, with all its runs.
    directions : list or dict
        Each is a domain, a pair (low, high) or a distribution. A dict names them. With a
        `Fidelity`, it also chooses how finely to make each run, by what that gains for its cost.
    max_points : int, optional
        The most runs of `f`: up to 20,000, and 2,000 if only `tol` is given.
    tol : float, optional
        Stop at this RMS error without the noise, relative to the standard deviation of `f`.
    noise : float or array_like, optional
        The standard deviation of the noise, for all outputs or for each. By default it is learned.
    known : (x, y), frame or path, optional
        Runs that exist already: a pair, one frame with a column for each input and each named
        output, or a study file. They do not count against the budget. Those outside the directions
        are left out, with a warning.
    transform, bounds
        As in `from_samples`. An open transform is chosen anew as the runs come in. A checkpoint of
        an earlier release goes on without one.
    output_on : str or int, optional
        The name or position of a `Cloud` or `Mesh` on which `f` gives a whole curve or field, as in
        `interpolate`. NaN at some sites is a gap, as in `from_samples`, and no failure.

    Examples
    --------
    >>> import numpy as np
    >>> model = approximate(lambda x: np.exp(x[:, 0] * x[:, 1]), [(0, 1), (0, 1)], max_points=30)
    >>> bool(abs(model([0.5, 0.2]) - np.exp(0.1)) < 1e-3)
    True
    """
    keywords = StudyKeywords(
        max_points=max_points,
        max_cost=max_cost,
        tol=tol,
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
    _, model = run_study(f, directions, "approximate", {}, keywords)
    return wrap(Surrogate, model)
