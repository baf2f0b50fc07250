"""`from_samples` as an estimator of scikit-learn. This needs the `sklearn` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernelgrid._api.from_samples import from_samples
from kernelgrid._base.extras import require
from kernelgrid._base.facade import plain_signature
from kernelgrid._regression.fitting import FEWEST_RUNS
from kernelgrid._surrogate.warp_request import Bounds, Transform

_base, _validation = (
    require(f"sklearn.{name}", "sklearn") for name in ("base", "utils.validation")
)

__all__ = ["KernelGridRegressor"]


@plain_signature
class KernelGridRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined,misc]
    """Kernel regression with learned smoothness and noise, on the range of the training data.

    It extrapolates beyond that range, with a growing standard deviation.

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

    def fit(self, X: ArrayLike, y: ArrayLike) -> "KernelGridRegressor":  # noqa: N803
        """Fit targets of shape (n,) or (n, outputs) to features of shape (n, D).

        Parameters
        ----------
        X : array_like, shape (n, D)
        y : array_like, shape (n,) or (n, outputs)
        """
        x, y = _validation.validate_data(
            self,
            X,
            y,
            dtype=float,
            multi_output=True,
            y_numeric=True,
            ensure_min_samples=FEWEST_RUNS,
        )
        low, high = x.min(axis=0), x.max(axis=0)
        # A constant feature gets some interval around its value.
        padding = np.where(high - low > 1e-9 * np.abs(high), 0, np.abs(high) + 1)
        bounds = list(zip(low - padding, high + padding, strict=True))
        names = getattr(self, "feature_names_in_", None)
        directions = bounds if names is None else dict(zip(names, bounds, strict=True))
        self.model_ = from_samples(
            directions,
            x,
            y,
            noise=self.noise,
            transform=self.target_transform,
            bounds=self.bounds,
            progress=False,
        )
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:  # noqa: N803
        """The predictions; with `return_std`, also the standard deviations of their errors.

        Those do not count the noise of a new observation, which is `model_.noise`.

        Parameters
        ----------
        X : array_like, shape (m, D)
        return_std : bool
        """
        _validation.check_is_fitted(self)
        x = _validation.validate_data(self, X, dtype=float, reset=False)
        values = self.model_(x, outside="extrapolate").reshape(len(x), *np.shape(self.model_.noise))
        if not return_std:
            return values
        return values, self.model_.uncertainty(x, outside="extrapolate").reshape(values.shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
