"""`from_samples` as an estimator of scikit-learn. This needs the `sklearn` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernelgrid._api.direction import input_space
from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import Floats, brief, finite_array
from kernelgrid._base.extras import require
from kernelgrid._base.facade import plain_signature, unwrap, wrap
from kernelgrid._inputs.domains.choice import Choice
from kernelgrid._inputs.labels import known_columns
from kernelgrid._inputs.notation import Names
from kernelgrid._inputs.points import read_points
from kernelgrid._inputs.quantities import in_units
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.building import RowNames
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._regression.samples import fit_samples
from kernelgrid._surrogate.naming import read_values
from kernelgrid._surrogate.warp_request import Bounds, Transform, WarpRequest

_base, _validation = (
    require(f"sklearn.{name}", "sklearn") for name in ("base", "utils.validation")
)

__all__ = ["KernelGridRegressor"]

_CATEGORICAL = ("category", "Categorical", "Enum")
"""How pandas and Polars begin the names of such types."""


@plain_signature
class KernelGridRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined,misc]
    """Kernel regression with learned smoothness and noise, on the range of the training data.

    It extrapolates beyond that range, with a growing standard deviation. If it finds a feature
    smoother in its logarithm, it does so down to a quarter of that feature's decades below the
    range. Smaller values, zero and negative ones too, get the prediction of that place.

    A categorical column, or one with text that is not all numbers, is a choice of names without an
    order. It needs no encoder. The shares of a mixture are features like any others. For means and
    Sobol indices over the mixtures, use `from_samples` with a `Simplex`.

    Parameters
    ----------
    noise : float, optional
        The standard deviation of the noise in the targets. By default it is learned.
    target_transform : "log", "none" or dict, optional
        The `transform` of `from_samples`, a name that scikit-learn keeps for a method. By default
        one is chosen for each target.
    bounds : (low, high), optional
        As in `from_samples`.

    Attributes
    ----------
    model_ : Surrogate
        The fitted model, with its gradients, Sobol indices and error estimate.

    Examples
    --------
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> KernelGridRegressor().fit(X, X[:, 0] ** 2).predict([[0.5]]).round(4)
    array([0.25])
    """

    def __init__(
        self,
        noise: float | None = None,
        *,
        target_transform: Transform = None,
        bounds: Bounds = None,
    ) -> None:
        self.noise = noise
        self.target_transform = target_transform
        self.bounds = bounds

    def fit(
        self,
        X: ArrayLike,  # noqa: N803
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
    ) -> "KernelGridRegressor":
        """Fit targets of shape (n,) or (n, outputs) to features of shape (n, D).

        Parameters
        ----------
        X : array_like, shape (n, D)
            Numbers, truth values or names.
        y : array_like, shape (n,) or (n, outputs)
        sample_weight : array_like, shape (n,), optional
            The variance of a row's noise is inversely proportional to its weight. A given `noise`
            is that of the weight 1, and a learned one that of the median weight. A weight of 0
            drops the row, and a row that is repeated exactly counts with the sum of its weights.
        """
        table, y = _validation.validate_data(
            self,
            X,
            y,
            **_table_options(X),
            multi_output=True,
            y_numeric=True,
            ensure_min_samples=FEWEST_RUNS,
        )
        weights = _checked_weights(sample_weight, len(table))
        is_used = weights > 0
        types = X.dtypes if hasattr(X, "columns") else [table.dtype] * table.shape[1]  # type: ignore[union-attr]
        names = getattr(self, "feature_names_in_", None)
        domains = [_domain(*pair) for pair in zip(table[is_used].T, map(str, types), strict=True)]
        space = input_space(domains if names is None else dict(zip(names, domains, strict=True)))
        x = np.full(table.shape, np.nan)
        x[is_used] = _as_numbers(space, table[is_used])
        targets = read_values(y, None)
        model = fit_samples(
            space,
            read_points(space, x),
            targets.values,
            self.noise,
            WarpRequest.of(self.target_transform, self.bounds),
            progress=False,
            named=RowNames(),
            weights=weights,
            warns_of_gaps=False,  # The user has not said that the whole box matters.
        )
        self.model_ = wrap(Surrogate, model)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:  # noqa: N803
        """The predictions; with `return_std`, also the standard deviations of their errors.

        Those do not count the noise of a new observation, which is `model_.noise`.

        Parameters
        ----------
        X : array_like, shape (m, D)
            A name that `fit` has not seen is an error.
        return_std : bool
        """
        _validation.check_is_fitted(self)
        space = unwrap(self.model_).space
        names = list(space.given_names or ())
        # scikit-learn sees the names only of a frame whose labels are text.
        is_seen = all(isinstance(label, str) for label in getattr(X, "columns", [None]))
        if not is_seen and known_columns(X, names):
            x = read_points(space, X).points
            _validation.assert_all_finite(x, input_name="X")
        else:
            given = in_units(X, names, {})
            table = _validation.validate_data(self, given, **_table_options(X), reset=False)
            x = _as_numbers(space, table)
        values = self.model_(x, outside="extrapolate").reshape(len(x), *np.shape(self.model_.noise))
        if not return_std:
            return values
        return values, self.model_.uncertainty(x, outside="extrapolate").reshape(values.shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _table_options(features: Any) -> dict[str, Any]:
    """Those with which scikit-learn leaves names as they are. `_as_numbers` checks the entries."""
    types = features.dtypes if hasattr(features, "columns") else []
    has_objects = any(getattr(dtype, "kind", "") == "O" for dtype in types)
    return {"dtype": object if has_objects else None, "ensure_all_finite": False}


def _checked_weights(sample_weight: ArrayLike | None, count: int) -> Floats:
    if sample_weight is None:
        return np.ones(count)
    weights = finite_array(np.asarray(sample_weight), "sample_weight")
    if weights.shape not in ((), (count,)) or (weights < 0).any():
        raise ValueError(
            f"sample_weight must have a number of 0 or more for each of the {count:,} rows, got "
            f"{brief(sample_weight)}"
        )
    weights = np.broadcast_to(weights, count)
    if (used := np.count_nonzero(weights)) < FEWEST_RUNS:
        raise ValueError(
            f"at least {FEWEST_RUNS} rows need a sample_weight above zero, got {used} such rows"
        )
    return weights


def _name_of(entry: object) -> str | None:
    """The name of a category; None for a missing one. The numbers 2 and 2.0 have the same."""
    if isinstance(entry, float):
        return None if np.isnan(entry) else str(int(entry) if entry.is_integer() else entry)
    return None if entry is None or str(entry) == "<NA>" else str(entry)


def _is_name(entry: object) -> bool:
    """Whether it is text, and no number. NumPy turns the numbers beside a name into text."""
    if isinstance(entry, str):
        try:
            float(entry)
        except ValueError:
            return True
    return False


def _finite_numbers(column: NDArray[Any]) -> Floats:
    numbers = column.astype(float)
    _validation.assert_all_finite(numbers, input_name="X")
    return numbers


def _domain(column: NDArray[Any], type_name: str) -> Choice | tuple[float, float]:
    """The names or the truth values in a column, or else the range of its numbers."""
    has_names = column.dtype.kind in "OUT" and any(map(_is_name, column))
    if has_names or type_name.startswith(_CATEGORICAL):
        names = {_name_of(entry) for entry in column.tolist()}
        # A column without any name is refused by `_as_numbers`.
        return Choice(sorted(name for name in names if name is not None) or [""])
    numbers = _finite_numbers(column)
    if type_name.lower().startswith("bool"):
        return Choice([0, 1])
    low = numbers.min()
    high = numbers.max()
    # A constant feature gets some interval around its value.
    padding = 0 if high - low > 1e-9 * abs(high) else abs(high) + 1
    return low - padding, high + padding


def _as_numbers(space: InputSpace, table: NDArray[Any]) -> Floats:
    """A table's rows as points, in which a name is its position."""
    columns = []
    for j, (column, notation) in enumerate(zip(table.T, space.notations, strict=True)):
        if not isinstance(notation, Names):
            columns.append(_finite_numbers(column))
            continue
        feature = f"feature {space.names[j]!r}" if space.given_names else f"feature {j}"
        names = [_name_of(entry) for entry in column.tolist()]
        if None in names:
            raise ValueError(
                f"{feature} holds names, and {names.count(None):,} are missing. Fill them in, with "
                "a name of their own if need be."
            )
        columns.append(
            notation.read(np.array(names, dtype=object), f"{feature}, as it was fitted,")
        )
    return np.column_stack(columns)
