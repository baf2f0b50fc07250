"""The public `Surrogate` and `SparseGrid`. They share a module because each returns the other."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.approximants import on_grid, restore_model
from kernelgrid._api.direction import Direction, Directions, plain_grid_space
from kernelgrid._api.rates import Strategy, smolyak_rule
from kernelgrid._api.running import batch_function, output_names, with_units
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.arrays import Floats, Ints, State
from kernelgrid._base.facade import Facade, plain_signature, public, wrap
from kernelgrid._base.files import PathLike
from kernelgrid._combined.compressing import compress
from kernelgrid._export.writer import export
from kernelgrid._inputs.labels import labelled_columns
from kernelgrid._inputs.space import Outside
from kernelgrid._report.writer import write_report
from kernelgrid._sparse.fitting import fit_array, fit_function
from kernelgrid._sparse.spec import GridSpec
from kernelgrid._sparse.structure.indexset import IndexSet
from kernelgrid._study.calls import Function
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.naming import (
    OutputNames,
    own_name,
    read_values,
    with_outputs,
)
from kernelgrid._surrogate.quality import describe, outline
from kernelgrid._surrogate.results import Sobol, TableFit
from kernelgrid._surrogate.storage import read_model, write_model
from kernelgrid._surrogate.summary import summary_html
from kernelgrid._surrogate.validation import Validation, comparison_with, validation
from kernelgrid._surrogate.warp_request import WarpRequest

Points = ArrayLike | Mapping[Any, Any]


@public
class Surrogate(Facade[Model]):
    """A fast model of a function. Call it like the function.

    Surrogates come from `approximate`, `interpolate`, `from_samples`, `from_table`,
    `SparseGrid.fit` and `load`. They never change, and may be pickled and called from several
    threads at once.

    Examples
    --------
    >>> model = interpolate(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)
    >>> model([[0, 1], [0.5, 0.25]]).round(9).tolist()
    [2.0, 1.0]
    >>> round(float(model.mean()), 9), round(float(model.integral()), 9)
    (1.5, 1.5)
    >>> round(12 * float(model.variance()), 6), round(float(model.quantile(0.5)), 2)
    (5.0, 1.5)
    >>> model.sobol().first.round(6).tolist()
    [0.2, 0.8]
    >>> bool(model.error_estimate < 1e-9), model.failed_points.shape, model.grid.size
    (True, (0, 2), 12)
    """

    def __init__(self) -> None:
        raise TypeError("a Surrogate comes from a builder such as interpolate, or from load")

    def __call__(self, x: Points, *, outside: Outside = "raise") -> Any:
        """Evaluate the surrogate.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            The coordinates of all directions side by side, in the user's units. The columns of a
            frame, a dict or a structured array go by their names. An xarray `Dataset` is broadcast
            by dimension, and gives a `DataArray`.
        outside : {"raise", "nan", "clip", "extrapolate"}
            What to do with a point outside the domain: raise a ValueError, give NaN, use the
            nearest point of the domain, or evaluate the formula as it is.

        Returns
        -------
        ndarray, shape (m, ...), or the shape of one value for one point
        """
        return self._inner.values(x, outside)

    def on_product(
        self, sets: Iterable[ArrayLike] | Mapping[str, ArrayLike], *, outside: Outside = "raise"
    ) -> Floats:
        """Evaluate on a tensor product, far faster than point by point.

        Parameters
        ----------
        sets : list or dict of array_like
            For each direction, points of shape (m_j, dim_j), or (m_j,) if it has one coordinate.
        outside : str
            As in a call.

        Returns
        -------
        ndarray, shape (m_1, ..., m_d, ...)

        Examples
        --------
        >>> model = from_table([[0, 1], [0, 1]], [[0, 1], [2, 3]])
        >>> model.on_product([[0.5, 1], [0.5]]).round(9).tolist()
        [[1.5], [2.5]]
        """
        return self._inner.on_product(sets, outside)

    def gradient(self, x: Points, *, outside: Outside = "raise") -> Floats:
        """The exact gradient, with shape (m, ..., D), or (..., D) for one point.

        On a sphere it is tangential. For a share of a `Simplex`, it is the slope of adding some of
        that part and dividing all shares by their new sum.
        With `outside="clip"` it is that at the nearest point.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            Points, as in a call.
        outside : str
            As in a call.

        Examples
        --------
        >>> model = from_table({"x": [0, 1, 2, 3]}, [0, 1, 4, 9])
        >>> model.gradient([1.5]).round(9).tolist()
        [3.0]
        """
        gradient: Floats = self._inner.gradient(x, outside)
        return gradient

    def derivative(self, x: Points, orders: Points, *, outside: Outside = "raise") -> Any:
        """An exact partial derivative, with the shape of the values.

        `orders` has an entry for each coordinate: [1, 0, 2] is d³/dx₀ dx₂². A dict may name those
        that are not zero. The orders within a direction may sum to its kernel's smoothness.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            Points, as in a call.
        orders : sequence of int, shape (D,), or dict
        outside : str
            As in a call.

        Examples
        --------
        >>> model = from_table({"x": [0, 1, 2, 3]}, [0, 1, 4, 9])
        >>> round(float(model.derivative([1.5], {"x": 2})), 9)
        2.0
        """
        return self._inner.derivative(x, orders, outside)

    def uncertainty(self, x: Points, *, outside: Outside = "raise") -> Any:
        """The standard deviation of the model's error at x, with the shape of the values.

        It is in the output's units, and does not count the noise of a new run. Only the models of
        `from_samples` and `approximate` have it.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            Points, as in a call.
        outside : str
            As in a call.

        Examples
        --------
        >>> model = from_samples([(0, 5)], [[0], [1], [2], [3], [4]], [0.1, 0.9, 2.1, 2.9, 4.1])
        >>> bool(model.uncertainty([5]) > model.uncertainty([2]))
        True
        """
        return self._inner.uncertainty(x, outside)

    def noise_at(self, x: Points, *, outside: Outside = "raise") -> Any:
        """The standard deviation of the noise of a new run at x, with the shape of the values.

        It varies only if the runs show that it does, or under a transform. Only the models of
        `from_samples` and `approximate` have it.

        Parameters
        ----------
        x : array_like, shape (m, D) or (D,)
            Points, as in a call.
        outside : str
            As in a call.

        Examples
        --------
        >>> import numpy as np
        >>> x = np.linspace(0, 1, 200)
        >>> y = x + (0.01 + 0.2 * x) * np.random.default_rng(0).normal(size=200)
        >>> quiet, loud = from_samples([(0, 1)], x, y).noise_at([[0.1], [0.9]])
        >>> bool(loud > 3 * quiet)
        True
        """
        return self._inner.noise_at(x, outside)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs: those given, or "value", or value_0, value_1, ..."""
        return tuple(self._inner.columns.outputs)

    @property
    def noise(self) -> Any:
        """The standard deviation of the noise in the runs, with the shape of one value.

        Where it varies, as `noise_at` tells, this is its root mean square over the runs.
        Only the models of `from_samples` and `approximate` have it.
        """
        return self._inner.samples("noise").noise.reshape(self._inner.shape).copy()[()]

    def integral(self) -> Any:
        """The integral over the domains' own length, area or volume. It ignores distributions."""
        return self._inner.statistics.integral(volume=True)

    def mean(self) -> Any:
        """The mean under the directions' distributions, which are uniform by default.

        It is exact for the surrogate, unless that has a transform, bounds or learned coordinates.
        Then it is sampled by quasi-Monte Carlo, to a relative standard error of 1e-3 at worst, or a
        warning gives the error. A warning also says if it rests on the far tail of a distribution.
        """
        return self._inner.statistics.integral(volume=False)

    def variance(self) -> Any:
        """The variance, as for `mean`; if it is sampled, to 1e-2 at worst.

        For complex values it is the mean of the squared modulus of value - mean.
        """
        return self._inner.statistics.variance()

    def sobol(
        self,
        *,
        pairs: bool = False,
        output: str | int | None = None,
        along: str | int | None = None,
    ) -> Sobol:
        """The Sobol indices `first` and `total`, with an entry for each direction.

        With `pairs`, also `second`, with an entry for each two directions. With a transform or
        bounds they are sampled, and have a `standard_error`. With an `output`, given by name or
        position, they are those of that output alone.

        With `along`, the name or position of a curve's axis or of a field's direction, they are
        shares of the variance that the other directions cause. They are then for the whole curve,
        and `by_site` has those at each of the `sites`, with shape (directions, sites, ...). These
        are the direction's own, or 101 across a range. Sampled indices have at most 256 sites.

        Examples
        --------
        >>> model = interpolate(lambda x: x[:, 0] + x[:, 1] * x[:, 2], [(0, 1)] * 3, level=4)
        >>> indices = model.sobol(along=2)
        >>> indices.first.round(3).tolist(), indices.by_site.first[:, -1].round(3).tolist()
        ([0.75, 0.25], [0.5, 0.5])
        """
        return self._inner.sobol(pairs=pairs, output=output, along=along)

    def quantile(self, q: ArrayLike) -> Any:
        """The values that the output stays below with the probabilities `q`.

        The result has the shape of `q` followed by that of one value. It comes from half a million
        quasi-random points, or fewer for many outputs, and is the same every time.
        """
        return self._inner.statistics.quantile(q)

    @property
    def error_estimates(self) -> Any:
        """For each output, an estimate of the RMS error over its standard deviation.

        It has the shape of one value. It counts a region in which runs failed, and the gaps of a
        table, but cannot know of a feature that no sample has met. It is NaN if the data cannot
        tell; printing the surrogate then gives the reason.
        """
        return self._inner.error_estimates.reshape(self._inner.shape).copy()[()]

    @property
    def error_estimate(self) -> float:
        """The worst of the `error_estimates`."""
        return self._inner.error_estimate

    def validate(self, x: Points | None = None, y: Points | None = None) -> Validation:
        """Measure the error on runs that the surrogate has not seen.

        Without arguments, a regression is checked on its own runs, each as the others predict it.

        Parameters
        ----------
        x : array_like, shape (m, D), or a frame
            Points, as in a call. Those outside are left out with a warning.
        y : array_like, shape (m, ...), or a frame
            Their values; by default the columns of `x` that have the outputs' names. NaN is a gap
            in that output alone. A model built with `output_on` also takes its runs as `f` gives
            them: points without that direction, and values of shape (m, sites, ...).

        Returns
        -------
        result
            It prints as a table. `rms` and `largest` are errors in the output's units, with the
            runs' noise. `relative` is `rms` over the standard deviation of the values, which for
            whole fields is that from run to run. `coverage`
            is the share of the runs within 1.96 standard deviations of uncertainty and noise
            together, or NaN for a model without bands. Each has the shape of one value.
            `predicted` has a row for each run, which is NaN if the run is outside or was not
            cross-validated.

        Examples
        --------
        >>> model = from_table({"x": [0, 1, 2, 3]}, [0, 1, 4, 9])
        >>> result = model.validate([0.5, 2.5], [0.35, 6.25])
        >>> round(float(result.largest), 9), result.predicted.round(9).tolist()
        (0.1, [0.25, 6.25])
        """
        return validation(self._inner, comparison_with(self._inner, x, y, "the check", 2))

    @property
    def failed_points(self) -> Floats:
        """The points at which runs failed, with a row for each and the columns that a run takes."""
        failures = self._inner.metadata.failures
        return failures.points if failures else np.empty((0, self._inner.space.dim))

    @property
    def grid(self) -> "SparseGrid":
        """The sparse grid on which the surrogate interpolates."""
        return wrap(SparseGrid, on_grid(self._inner, "grid").spec)

    @property
    def table(self) -> TableFit | None:
        """How the surrogate fits the table that `from_table` made it from."""
        return self._inner.table

    def suggested_weights(self) -> Floats:
        """The weights ω that the data suggest, for a `SparseGrid` of a similar function.

        They balance the accuracy, as in the paper: with them, all directions reach the same size
        of corrections at the same threshold.
        """
        return on_grid(self._inner, "suggested_weights").suggested_weights(self._inner.outputs.norm)

    def compress(self, tol: float | None = None) -> "Surrogate":
        """A copy of a regression on a sparse grid, which is often far quicker to evaluate.

        It keeps the names, units, distributions, transforms and bounds, but has no `uncertainty`,
        `noise` or cross-validation. Each coordinate of a `Box` becomes a direction. The loss is
        measured, printed and saved with the copy, and is part of its `error_estimate`. A warning
        says if the copy misses `tol`, or is likely no faster.

        Parameters
        ----------
        tol : float, optional
            The RMS distance from the regression that is allowed, over each output's standard
            deviation. By default it is a quarter of the least of the `error_estimates`.

        Examples
        --------
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).random((2, 200))
        >>> model = from_samples([(0, 1)], x, np.exp(x) + 0.1 * noise)
        >>> small = model.compress()
        >>> small.grid.size < 50, small.error_estimate < 1.05 * model.error_estimate
        (True, True)
        """
        return wrap(Surrogate, compress(self._inner, tol))

    def save(self, path: PathLike) -> None:
        """Write the surrogate to a file, which is replaced only once the new one is complete.

        Parameters
        ----------
        path : str or path
            The name is taken as it is; ".npz" is the usual suffix. `load` has an example.
        """
        write_model(path, self._inner)

    def export(
        self, path: PathLike, *, fmi: Literal[2, 3] = 2, outside: Literal["raise", "clip"] = "raise"
    ) -> None:
        """Write the surrogate as plain C99, or as a Functional Mock-up Unit (FMU).

        For "wing.c", the header "wing.h" declares `int wing(const double *x, double *y)` and
        `int wing_gradient(const double *x, double *gradient)`. Both return 0, or a nonzero number
        for a point outside. They need only libm, allocate nothing and are safe in threads.

        "wing.fmu" is for model exchange and co-simulation. It holds its sources, and a binary for
        this platform if there is a C compiler; if not, a warning says so.

        Parameters
        ----------
        path : str or path
            It ends in ".c" or ".fmu". The C function is named after it, with _ for any hyphen,
            dot or space.
        fmi : {2, 3}
            For an FMU: the version of the standard.
        outside : {"raise", "clip"}
            For an FMU: whether inputs outside the domain are an error, or are moved to its nearest
            point.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> model = from_table({"x": [0, 1, 2, 3]}, [0, 1, 4, 9])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.export(f"{folder}/wing.c")
        ...     sorted(file.name for file in pathlib.Path(folder).iterdir())
        ['wing.c', 'wing.h']
        """
        export(self._inner, path, fmi=fmi, outside=outside)

    def report(self, path: PathLike, *, held_out: tuple[Points, ArrayLike] | None = None) -> None:
        """Write one HTML page with the errors, the Sobol indices, and sections with sliders.

        The page needs no other file and no network.

        Parameters
        ----------
        path : str or path
            The HTML file. Its name, less the suffix, stands above the page's title.
        held_out : pair (x, y), optional
            Runs that the surrogate has not seen, as in `validate`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> model = from_table({"x": [0, 1, 2, 3]}, [0, 1, 4, 9])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "square.html")
        ...     model.report(path, held_out=([0.5, 2.5], [0.25, 6.25]))
        ...     "Held-out runs" in path.read_text(encoding="utf-8")
        True
        """
        write_report(self._inner, path, held_out)

    def __getstate__(self) -> State:
        return self._inner.state()

    def __setstate__(self, state: State) -> None:
        Facade.__init__(self, restore_model(state))

    def __repr__(self) -> str:
        model = self._inner
        if model.unknown_because:
            return describe(model)
        return outline(model)  # An estimate may take long to compute.

    def _repr_html_(self) -> str:
        return summary_html(self._inner)


@plain_signature
def load(path: PathLike) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote. The file holds data only; no code is run.

    Parameters
    ----------
    path : str or path
        A file of this release or any earlier one.

    Examples
    --------
    >>> import tempfile
    >>> from kernelgrid import from_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     from_table([[0, 1]], [3, 5]).save(f"{folder}/line.npz")
    ...     round(float(load(f"{folder}/line.npz")([0.5])), 9)
    4.0
    """
    return wrap(Surrogate, read_model(path, restore_model))


@public
class SparseGrid(Facade[GridSpec]):
    """An anisotropic sparse grid: the levels λ with λ·ω ≤ T.

    Nothing is computed until it is needed, and all set-up is kept for the next `fit`.

    Parameters
    ----------
    directions : list or dict
        Each is a `Direction`, a domain, or a pair (low, high). A dict names them.
    level : int
        The threshold T. A direction with given sites stops at its last level.
    weights : sequence of float, "accuracy", "dof" or "cost-benefit", optional
        The weights ω, scaled so that the least is 1. A direction with weight 2 is refined half as
        far. By default all are equal. The names are the strategies of `theory.Rates.weights`, for
        the maximum norm.

    Examples
    --------
    >>> grid = SparseGrid([(0, 1), (0, 2)], level=2)
    >>> grid.size
    6
    >>> model = grid.fit(lambda x: x[:, 0] * x[:, 1])
    >>> float(model([0.5, 1.5]).round(12))
    0.75
    """

    def __init__(
        self, directions: Directions, level: int, *, weights: ArrayLike | Strategy | None = None
    ) -> None:
        space = plain_grid_space(directions, "a SparseGrid")
        super().__init__(GridSpec(space, smolyak_rule(space, level, weights)))

    @classmethod
    def from_indices(cls, directions: Directions, indices: ArrayLike) -> "SparseGrid":
        """The grid of any downward-closed set of levels, given with shape (blocks, directions).

        Parameters
        ----------
        directions : list or dict
        indices : array_like of int, shape (blocks, directions)

        Examples
        --------
        >>> SparseGrid.from_indices([(0, 1), (0, 1)], [[0, 0], [1, 0], [2, 0]]).size
        3
        """
        space = plain_grid_space(directions, "a SparseGrid")
        return wrap(cls, GridSpec(space, IndexSet.from_dense(indices, len(space))))

    @property
    def directions(self) -> tuple[Direction, ...]:
        """The directions, each as a `Direction` however it was given."""
        return tuple(wrap(Direction, direction) for direction in self._inner.space.directions)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the directions: those given, or x0, x1, ..."""
        return self._inner.space.names

    @property
    def size(self) -> int:
        """The number of distinct points, found without making them."""
        return self._inner.size

    @property
    def indices(self) -> Ints:
        """The levels of each block, with shape (blocks, directions)."""
        return self._inner.dense_indices()

    @property
    def points(self) -> Floats:
        """The distinct points, with shape (size, D), in the order in which `fit` takes values."""
        return self._inner.points()

    def fit(
        self, values_or_f: Points | Function | Simulator, *, outputs: OutputNames = None
    ) -> Surrogate:
        """Interpolate values at `points`, of shape (size, ...), or a vectorised function.

        A function is called once for each point, on batches of bounded size.

        Parameters
        ----------
        values_or_f : array_like, shape (size, ...), frame, callable or Simulator
            A callable takes points of shape (m, D), and gives values of shape (m, ...).
        outputs : str or list of str, optional
            A name for each entry of a value. A frame or a `Simulator` brings its own.
        """
        names = output_names(values_or_f, outputs)
        if callable(values_or_f) or isinstance(values_or_f, Simulator):
            with batch_function(values_or_f, self._inner.space, names) as function:
                model = fit_function(self._inner, function, WarpRequest(), None, judged=False)
            model = with_units(model, values_or_f)
        elif names or labelled_columns(values_or_f) or own_name(values_or_f):
            values, names, _ = read_values(values_or_f, names)
            model = fit_array(self._inner, values)
        else:
            model = fit_array(self._inner, values_or_f)
        return wrap(Surrogate, with_outputs(model, names))

    def __getstate__(self) -> State:
        return self._inner.state()

    def __setstate__(self, state: State) -> None:
        Facade.__init__(self, GridSpec.restore(state))

    def __repr__(self) -> str:
        return f"SparseGrid of {self._inner.describe()}"
