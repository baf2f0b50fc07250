"""Telling an output that is only the rounding error of another from a small one that is real.

Every method scales each output by its own spread, so rounding noise would count as much as any
other output: it would draw the runs and set the error estimate. Size alone does not tell, as an
output may be in small units. So an output is *rounding noise* if it is tiny beside another output,
and also unpredictable. A regression and a table judge the second by leaving data out, and a sparse
grid by its surpluses.
"""

from collections.abc import Callable

import numpy as np

from kernelgrid._base.arrays import Bools, Floats

_TINY = 1e-11
"""Rounding errors are about 1e-16 of a simulator's numbers, which may be far above its outputs."""
_UNPREDICTABLE = 0.5
"""Noise has a held-out mean square error of its whole variance, or more. A function that the data
resolve has far less than this share."""
_FEWEST_SURPLUSES = 12
"""With fewer surpluses, noise cannot be told from a function."""
_FALL = 0.2
"""The surpluses of noise grow from the first points to the later ones. Those of a function fall
below this share of the first ones as soon as it is roughly resolved."""


def is_tiny(sizes: Floats) -> Bools:
    """Which outputs are so small beside the largest that they may be its rounding errors."""
    return np.asarray((sizes > 0) & (sizes < _TINY * sizes.max()))


def is_rounding_noise(
    sizes: Floats, held_out_squares: Floats, variances: Floats | float = 1.0
) -> Bools:
    """Which outputs are tiny, and have a held-out mean square error like that of noise."""
    return np.asarray(is_tiny(sizes) & (held_out_squares > _UNPREDICTABLE * variances))


def is_rounding_noise_on_grid(sizes: Floats, surpluses_of: Callable[[int], Floats]) -> Bools:
    """Which outputs are tiny, and have surpluses that do not fall.

    `surpluses_of` gives those of one output, with a row for each point in the order of sampling.
    """
    is_noise = is_tiny(sizes)
    for output in np.flatnonzero(is_noise):
        is_noise[output] = _fails_to_fall(np.abs(surpluses_of(int(output))))
    return is_noise


def _fails_to_fall(sizes: Floats) -> bool:
    """Whether a usual surplus of the later points is not well below those of the first ones.

    Zeros are passed over: the noise of a cancellation is often exactly zero.
    """
    first = sizes[: len(sizes) // 4]
    later = sizes[len(sizes) // 2 :]
    if len(sizes) < _FEWEST_SURPLUSES or not later.any():
        return False
    # Extended precision keeps the squares of very small outputs in range.
    first_size = np.sqrt(np.mean(np.square(first, dtype=np.longdouble)))
    return not np.median(later[later > 0]) < _FALL * first_size
