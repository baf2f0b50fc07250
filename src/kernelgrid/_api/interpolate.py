"""The public `interpolate`."""

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions, grid_space
from kernelgrid._api.first_run import with_sites
from kernelgrid._api.methods import checked_goal, checked_method, open_study
from kernelgrid._api.models import Surrogate
from kernelgrid._api.rates import Strategy, smolyak_rule
from kernelgrid._api.running import RunOptions, batch_function, output_names, running
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.facade import plain_signature, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._designs.grid import require_room_for_budget
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._sparse.field import split_field
from kernelgrid._sparse.fitting import fit_function
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._study.calls import Function
from kernelgrid._study.provenance import name_outputs
from kernelgrid._surrogate.naming import (
    OutputNames,
    with_outputs,
)
from kernelgrid._surrogate.warp_request import Transform


@plain_signature
def interpolate(
    f: Function | Simulator,
    directions: Directions,
    *,
    level: int | None = None,
    weights: ArrayLike | Strategy | None = None,
    tol: float | None = None,
    max_points: int | None = None,
    max_cost: float | None = None,
    outputs: OutputNames = None,
    transform: Transform = None,
    vectorized: bool = True,
    executor: object = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    output_on: str | int | None = None,
    progress: bool | None = None,
) -> Surrogate:
    """Build a surrogate that passes through its runs, on a sparse grid.

    It suits many runs without noise, and whole fields. For few or noisy runs, use `approximate`.

    Parameters
    ----------
    f : callable or Simulator
        Takes points of shape (m, D) and gives values of shape (m,) or (m, ...), real or complex.
    directions : list or dict
        Each is a `Direction`, a domain, or a pair (low, high). A dict names them.
    level, weights
        For a fixed grid, as in `SparseGrid`.
    tol : float, optional
        For an adaptive grid: the RMS error to reach, relative to the standard deviation of `f`,
        for the worst output. A warning says if the budget ends first.
    max_points : int, optional
        For an adaptive grid: the most points at which `f` is run; 250,000 if only `tol` is given.
        From a budget of 100 on, a twentieth of the runs (10 to 200) lie off the grid, and measure
        its error.
    max_cost : float, optional
        With a `Fidelity`: what all runs may cost together, in the unit of its costs or in seconds.
        Each call of `f` then has one fidelity, and no run lies off the grid.
    outputs : str or list of str, optional
        A name for each entry of a value, or of a field's value at one site. `f` may then give a
        dict or a frame with those names. A `Simulator` or a checkpoint brings its own.
    transform : "log", "none" or dict, optional
        With "log", interpolate the logarithm, for values that are positive and span decades. A dict
        says so for some outputs, by name or position. All answers and `tol` stay in the units of
        `f`. By default there is none, and printing the model says if "log" would clearly help.
    vectorized : bool
        If false, `f` takes one point of shape (D,) and gives one value. Forgetting this is an
        error, unless `f` keeps the shape of a batch, as x / norm(x) does. Then only erratic values
        can give a warning.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run `f`.
    workers : int, optional
        How many calls of `f` may be in flight there. By default it goes by the executor's size.
        A `Simulator` needs no executor to make so many runs at a time.
    checkpoint : str or path, optional
        A study file in which each result is stored as it arrives. The same call then resumes,
        tries the failed runs again, and extends the study if it asks for more.
    output_on : str or int, optional
        The name or position of a `Cloud` or `Mesh` on which `f` gives a whole field. Then `f`
        takes only the other coordinates, and gives values of shape (m, sites, ...). The weights
        and the budget are those of the other directions, and `tol` is relative to the field's
        variation with them, at its sites. For a `Simulator`, a range will do: the first run then
        gives the sites. With a `Fidelity`, the direction may be a list with the sites of each of
        its values. A run then gives its values on its own sites, and the surrogate has the last.
    progress : bool, optional
        Show a bar. By default, only for long work in a terminal or a notebook.

    Notes
    -----
    A run that raises or gives NaN is recorded, and the surrogate is built around it with a warning.
    If most runs fail, the first error is raised. So it is at once in the plainest call, of a
    vectorised `f` on a fixed grid with no executor, checkpoint or field. An exception from
    sampling has the attribute `runs`, with the `points` and `values` of all that had finished.

    Examples
    --------
    >>> import numpy as np
    >>> model = interpolate(lambda x: np.exp(x[:, 0] * x[:, 1]), [(0, 1), (0, 1)], tol=1e-6)
    >>> bool(abs(model([0.5, 0.2]) - np.exp(0.1)) < 1e-6)
    True
    """
    f, directions = with_sites(
        f,
        directions,
        output_on,
        checkpoint,
        level=level,
        weights=weights,
        tol=tol,
        max_points=max_points,
        max_cost=max_cost,
        transform=transform,
    )
    whole = grid_space(directions)
    space, field = split_field(whole, output_on)
    goal = checked_goal(space, field, level, weights, tol, max_points, max_cost)
    require_room_for_budget(space, goal)
    names = output_names(f, outputs)
    method = checked_method("interpolate", transform, names)
    needs_study = isinstance(f, Simulator) or not vectorized
    needs_study |= any(x is not None for x in (executor, workers, checkpoint, field))
    needs_study |= Fidelities.of(space) is not None
    if level is not None and not needs_study:
        spec = GridSpec(space, smolyak_rule(space, level, weights))
        with batch_function(f, space, names) as function:
            model = fit_function(spec, function, method.warps.named(names), progress, judged=True)
        return wrap(Surrogate, with_outputs(model, names))
    options = RunOptions(vectorized, executor, workers, progress)
    with running(f, space, field, names, checkpoint, options) as run:
        study = open_study(space, field, goal, checkpoint, method)
        name_outputs(study, whole.coordinate_names(), names)
        return wrap(Surrogate, run(study))
