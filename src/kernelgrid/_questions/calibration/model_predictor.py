"""A surrogate at the measurements, with its own error."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.space import InputSpace
from kernelgrid._questions.calibration.likelihood import Assessment, Predictor, Residuals
from kernelgrid._questions.calibration.measurements import FlatObservations
from kernelgrid._questions.predictions import predictions
from kernelgrid._regression.process import pieces
from kernelgrid._surrogate.model import Model


def parameters_of(space: InputSpace, known_inputs: list[int]) -> InputSpace:
    """The space of the other inputs."""
    others = [j for j in range(len(space)) if j not in known_inputs]
    return InputSpace([space.inputs[j] for j in others], [space.names[j] for j in others])


class ModelPredictor(Predictor):
    """The model's error is that at some typical points, and the same at all others.

    No builder tells how its errors at two measurements go together. They are taken to go together
    as the predictions do when the parameters change. That is the error which misleads most, since
    no number of measurements averages it out.
    """

    def __init__(
        self,
        model: Model,
        observations: FlatObservations,
        known_inputs: list[int],
        typical: Floats,
        varied: Floats,
    ) -> None:
        """The sizes of the errors come from the `typical` points, and their patterns from the
        `varied` ones."""
        self.observations = observations
        self._model = model
        self._places, self._place_of = np.unique(
            observations.conditions, axis=0, return_inverse=True
        )
        inputs = np.repeat(np.arange(len(model.space)), np.diff(model.space.columns))
        self.is_parameter = ~np.isin(inputs, known_inputs)
        """For each of the model's coordinates."""
        errors = self._observed(predictions(model, self._whole(typical)).errors)
        self.knows_error = bool(np.isfinite(errors).all())
        errors = np.where(np.isfinite(errors), errors, 0.0) / observations.scales
        sizes = np.sqrt(np.mean(errors**2, axis=0))
        values = self.predict(varied)
        self._patterns = [_error_patterns(values[:, g], sizes[g]) for g in observations.groups]

    def _whole(self, points: Floats) -> Floats:
        """The model's points for each of these, at each place of a measurement."""
        whole = np.empty((len(points), len(self._places), len(self.is_parameter)))
        whole[:, :, self.is_parameter] = points[:, None]
        whole[:, :, ~self.is_parameter] = self._places
        return whole.reshape(-1, len(self.is_parameter))

    def _observed(self, values: Floats) -> Floats:
        """From a value for each whole point to a row of observations for each set of parameters."""
        by_place = values.reshape(-1, len(self._places), self._model.outputs.count)
        return by_place[:, self._place_of.ravel(), self.observations.outputs]

    def predict(self, points: Floats) -> Floats:
        width = len(self._places) * (self._model.outputs.count + len(self.is_parameter))
        wholes = (self._whole(points[rows]) for rows in pieces(len(points), width))
        return np.vstack([self._observed(self._model.values(x, "clip")) for x in wholes])

    def assess(self, points: Floats, noise: Floats | None) -> Assessment:
        observations = self.observations
        residuals = (self.predict(points) - observations.values) / observations.scales
        groups = []
        for group, (patterns, variances) in zip(observations.groups, self._patterns, strict=True):
            along = residuals[:, group] @ patterns.T
            rest = ((residuals[:, group] - along @ patterns) ** 2).sum(axis=1)
            groups.append(Residuals.of(along, variances, rest, 0.0, len(group)))
        return Assessment.of(groups, noise)


def _error_patterns(values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows, and the variance along each, for errors with these standard deviations.

    Their correlation is that of the columns of `values`, with the root of its eigenvalues. For a
    model gets the main modes nearly right, and so errs more in the finer ones.
    """
    centred = values - values.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    _, strengths, modes = np.linalg.svd(centred, full_matrices=False)
    factor = np.sqrt(strengths)[:, None] * modes
    factor *= sizes / np.linalg.norm(factor, axis=0).clip(1e-300)
    _, deviations, patterns = np.linalg.svd(factor, full_matrices=False)
    return patterns, deviations**2
