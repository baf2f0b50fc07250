"""The public result of `probability`."""

from kernelgrid._api.results.result import QuestionResult
from kernelgrid._base.facade import public
from kernelgrid._questions.probability.answer import ProbabilityAnswer


@public
class Probability(QuestionResult[ProbabilityAnswer]):
    """The chance that an output passes a limit. It prints with the inputs that drive a failure."""

    @property
    def value(self) -> float:
        """The estimate. If no failure was found, it is an upper bound and never 0."""
        return self._inner.value

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of a 95% interval.

        It includes the model's error, the sampling error, and the probability of the inputs at
        which runs fail. It cannot include a failure region of which no run has seen a sign.
        """
        return self._inner.interval
