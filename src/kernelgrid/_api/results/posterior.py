"""The public result of `calibrate`."""

import numpy as np

from kernelgrid._api.results.result import QuestionResult
from kernelgrid._base.arrays import Floats, finite_number
from kernelgrid._base.facade import public
from kernelgrid._questions.calibration.posterior import CalibrationAnswer


@public
class Posterior(QuestionResult[CalibrationAnswer]):
    """The parameters that fit some measurements, as `calibrate` gives them.

    The parameters are the directions in their order, without those on which each measurement has
    its own place. They have D coordinates. A name of a `Choice` stands as its position.
    """

    @property
    def samples(self) -> Floats:
        """Equally weighted samples in random order, of shape (n, D)."""
        return self._inner.samples.copy()

    @property
    def mean(self) -> Floats:
        """That of the samples, of shape (D,). With several modes it may lie in none."""
        return np.asarray(self._inner.samples.mean(axis=0))

    @property
    def std(self) -> Floats:
        """The standard deviation of the samples, of shape (D,)."""
        return np.asarray(self._inner.samples.std(axis=0))

    @property
    def best(self) -> Floats:
        """The most probable point, of shape (D,). With a uniform prior, the least-squares fit."""
        return self._inner.best.point.copy()

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the directions that the data leave open, or fix only in combination."""
        return tuple(self._inner.undetermined)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and the upper ends, each of shape (D,), of intervals with this probability."""
        if not 0 < finite_number(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9; got {level}")
        return self._inner.interval(level)
