"""Learning the parameters of some coordinates, by Adam's method on the marginal likelihood.

The likelihood has many shallow maxima, which Adam's steps of fixed length pass over. They need no
precise gradient either, so the matrices are in single precision, at twice the speed.
"""

from typing import Any, NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.coordinates.maps import CoordinateMap, Parameters
from kernelgrid._regression.covariances.covariance import Covariance
from kernelgrid._regression.covariances.features import FeatureTerm, rational_quadratic
from kernelgrid._regression.learning import Advance

_START_NOISE = 0.05
"""The noise ratio at the start. What the coordinates have not found yet must pass for noise."""
_EARLY_NOISE = 3e-3
"""The least noise ratio until the first stage cools. It smooths the likelihood."""
_MOMENTUM = 0.8
_MEMORY = 0.95
"""Adam's β₁ and β₂. They are lower than usual, as there are only about a hundred steps."""
_COOLING = 0.4
"""In this last share of the steps, their length falls to zero."""


class Schedule(NamedTuple):
    """One stage of a descent."""

    steps: int
    length: float
    """A step changes a parameter by about this much at most."""
    rows: int
    """Each step sees so many runs, which are drawn anew. Its cost is cubic in them, and the change
    of runs keeps the coordinates from fitting any by heart."""
    is_first: bool
    """Whether it starts from nothing, and so with blurred points and more noise."""


class Descent:
    """Some coordinates, with the weights of their terms and the noise, while they are learned."""

    def __init__(self, coordinates: CoordinateMap) -> None:
        self.coordinates = coordinates
        self._parameters = coordinates.parameters
        self._least_noise = coordinates.least_noise
        self._parameters["log_weights"] = np.zeros(len(coordinates.networks()))
        self._parameters["log_noise"] = np.log([_START_NOISE])

    @property
    def noise(self) -> float:
        """The noise ratio."""
        return float(np.exp(self._parameters["log_noise"][0])) + self._least_noise

    @property
    def _weights(self) -> Floats:
        weights = np.exp(self._parameters["log_weights"] - self._parameters["log_weights"].max())
        return np.asarray(weights / weights.sum())

    def covariance(self, axes: Axes) -> Covariance:
        pairs = zip(self.coordinates.networks(), self._weights.tolist(), strict=True)
        return Covariance(axes, [FeatureTerm(axes, network, weight) for network, weight in pairs])

    def gradient(self, x: Floats, values: Floats) -> Parameters:
        """That of minus the log posterior, with the likeliest amplitude for each column."""
        from scipy.linalg import blas, lapack

        rows, columns = values.shape
        blocks = [(z - z.mean(axis=0)).astype(np.float32) for z in self.coordinates.forward(x)]
        kernels: list[Any] = [rational_quadratic(z, z) for z in blocks]
        weights = self._weights
        shift = self.noise
        while True:
            matrix: Any = sum(np.float32(w) * k for w, k in zip(weights, kernels, strict=True))
            matrix.flat[:: rows + 1] += shift
            lower, failed = lapack.spotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                break
            if not (shift := 4 * shift) < rows:
                raise ValueError("the kernel matrix of a regression is not finite")
        solved = lapack.spotrs(lower, values.astype(np.float32), lower=True)[0]
        amplitudes = (solved * values).mean(axis=0).clip(1e-12).astype(np.float32)

        # The derivative by the matrix is half of this.
        by_matrix = lapack.spotri(lower, lower=True, overwrite_c=True)[0]
        by_matrix = blas.ssyrk(-1.0, solved / np.sqrt(amplitudes), columns, by_matrix, lower=True)
        by_matrix = np.add(by_matrix, by_matrix.T, order="C")
        by_matrix.flat[:: rows + 1] /= 2
        by_weights = weights * [np.vdot(by_matrix, kernel) / 2 for kernel in kernels]
        by_blocks = []
        for z, kernel, weight in zip(blocks, kernels, weights, strict=True):
            pulls = np.square(kernel, out=kernel)  # The kernel's slope by r² is minus its square.
            pulls *= by_matrix
            by_blocks.append(2 * weight * (pulls @ z - pulls.sum(axis=1)[:, None] * z))
        return {
            **self.coordinates.backward(by_blocks),
            "log_weights": by_weights - weights * by_weights.sum(),
            "log_noise": np.trace(by_matrix) / 2 * np.exp(self._parameters["log_noise"]),
        }

    def run(self, x: Floats, values: Floats, schedule: Schedule, advance: Advance) -> None:
        """Make the steps of one stage."""
        steps, length, most_rows, is_first = schedule
        generator = np.random.default_rng(0)
        means = {name: np.zeros_like(value) for name, value in self._parameters.items()}
        squares = {name: np.zeros_like(value) for name, value in self._parameters.items()}
        for step in range(1, steps + 1):
            advance(1)
            cooling = min(1.0, (steps + 1 - step) / (_COOLING * steps))
            seen_x, seen_values = x, values
            if len(x) > most_rows:
                rows = generator.choice(len(x), most_rows, replace=False)
                seen_x, seen_values = x[rows], values[rows]
            if is_first:
                least = self.coordinates.least_noise
                self._least_noise = least * max(_EARLY_NOISE / least, 1) ** cooling
            if is_first and self.coordinates.blur:
                blur = cooling * self.coordinates.blur / np.sqrt(len(x))
                seen_x = seen_x + generator.normal(0, blur, seen_x.shape)
            for name, slope in self.gradient(seen_x, seen_values).items():
                means[name] += (1 - _MOMENTUM) * (slope - means[name])
                squares[name] += (1 - _MEMORY) * (slope**2 - squares[name])
                size = np.sqrt(squares[name] / (1 - _MEMORY**step)) + 1e-8
                direction = means[name] / (1 - _MOMENTUM**step) / size
                pace = length * min(cooling, step / 3) * self.coordinates.pace(name)
                self._parameters[name] -= pace * direction
