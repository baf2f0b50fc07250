"""The public result of `minimize` and `maximize`."""

from typing import Any

from kernelgrid._api.results.result import QuestionResult
from kernelgrid._base.arrays import Floats
from kernelgrid._base.facade import public
from kernelgrid._questions.optimum.answer import OptimumAnswer


@public
class Optimum(QuestionResult[OptimumAnswer]):
    """The best design that was found. It prints as a short table."""

    @property
    def x(self) -> Floats:
        """The design, as a point of shape (D,). A name is its position in its `Choice`."""
        return self._inner.best.point.copy()

    @property
    def value(self) -> Any:
        """All outputs at `x`: those of an exact run, or else those of the model."""
        return self._shaped(self._inner.best.values)

    @property
    def interval(self) -> tuple[Any, Any]:
        """The ends of the 95% band of `value`, each shaped like it. An exact run has no width."""
        low, high = self._inner.interval
        return self._shaped(low), self._shaped(high)

    @property
    def is_feasible(self) -> bool:
        """Whether `value` meets the constraints. If not, `x` is the nearest design found."""
        return self._inner.is_feasible

    def _shaped(self, flat: Floats) -> Any:
        return flat.reshape(self._inner.model.shape).copy()[()]
