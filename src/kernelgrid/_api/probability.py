"""The public `probability`."""

from numpy.typing import ArrayLike

from kernelgrid._api.direction import Directions
from kernelgrid._api.models import Points, Surrogate
from kernelgrid._api.results.probability import Probability
from kernelgrid._api.sequential import StudyKeywords, ask
from kernelgrid._api.simulator import Simulator
from kernelgrid._base.facade import plain_signature
from kernelgrid._base.files import PathLike
from kernelgrid._study.calls import Function
from kernelgrid._surrogate.naming import OutputNames
from kernelgrid._surrogate.warp_request import Bounds, Transform


@plain_signature
def probability(
    f: Function | Simulator | Surrogate,
    directions: Directions | None = None,
    *,
    above: float | None = None,
    below: float | None = None,
    output: str | int = 0,
    max_points: int | None = None,
    max_cost: float | None = None,
    seed: int = 0,
    outputs: OutputNames = None,
    noise: ArrayLike | None = None,
    known: tuple[Points, Points] | Points | PathLike | None = None,
    transform: Transform = None,
    bounds: Bounds = None,
    vectorized: bool = True,
    executor: object = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Probability:
    """The chance that an output passes a limit, down to about one in a million.

    Most runs go where a regression of the earlier ones is unsure which side of the limit a likely
    input is on. The others look for further failure regions. The probability is then that of the
    regression, by importance sampling. For a noisy `f` it is that of the output without its noise.

    Parameters
    ----------
    f : callable, Simulator or Surrogate
        A `Surrogate` is asked as it is, and takes only `above`, `below`, `output` and `seed`.
    directions : list or dict
        Each is a distribution, or a domain or a pair (low, high), on which the input is uniform.
        They are independent. A dict names them.
    above, below : float, optional
        A failure is a value above `above`, or one below `below`. Give one, or both for a range
        that the output must not leave.
    output : str or int
        The name or position of the output that has the limit.
    max_points : int
        The runs of `f`. About 80 serve a smooth function of up to six inputs.
    max_cost : float, optional
        With a `Fidelity`: the budget in the unit of its costs, or in seconds. Coarse runs search,
        and the finest check what they find. The interval includes the doubt about the difference.
    seed : int
        That of all random choices.
    outputs, noise, known, transform, bounds, vectorized, executor, workers, checkpoint, progress
        As in `approximate`. A checkpoint of another method or limit goes on with all its runs.

    Returns
    -------
    Probability
        It has the `value`, a 95% `interval`, the `model` and the `runs`.

    Examples
    --------
    The sum of two standard normal numbers is above 6 with the probability 1.1e-5.

    >>> from scipy.stats import norm
    >>> result = probability(lambda x: x[:, 0] + x[:, 1], [norm(), norm()], above=6, max_points=16)
    >>> print(f"{result.value:.1e}")
    1.1e-05
    """
    keywords = StudyKeywords(
        max_points=max_points,
        max_cost=max_cost,
        outputs=outputs,
        noise=noise,
        known=known,
        transform=transform,
        bounds=bounds,
        vectorized=vectorized,
        executor=executor,
        workers=workers,
        checkpoint=checkpoint,
        progress=progress,
    )
    asked = {"above": above, "below": below, "output": output, "seed": seed}
    result: Probability = ask(f, directions, "probability", asked, keywords)
    return result
