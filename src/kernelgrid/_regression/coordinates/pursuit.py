"""Finding directions along which values have fine structure, as in projection pursuit.

Detail that is finer than the spacing of the runs looks like noise to a kernel. But along one
direction, n runs lie 1/n apart, and there it shows: runs that follow each other have like values.
"""

import numpy as np

from kernelgrid._base.arrays import Floats

_DIRECTIONS = 1500
"""So many random directions are tried. In a plane they resolve a hundred waves."""
_MOST_RIDGES = 4
"""Each costs a kernel matrix in every step."""
_SIGNIFICANT = 2.0
"""A correlation counts if it is so many standard deviations above the largest that chance gives."""
_SAME = 0.995
"""Two directions with a larger cosine are one."""


def _correlations(orders: np.ndarray, values: Floats) -> Floats:
    """For each order (row): that of successive values, in its standard deviations by chance."""
    ordered = (values - values.mean())[orders]
    products = np.einsum("ij,ij->i", ordered[:, 1:], ordered[:, :-1])
    return np.asarray(products / max(values.var() * np.sqrt(len(values)), 1e-300))


def _less_their_neighbors(values: Floats, order: np.ndarray) -> Floats:
    """The values without the part that those before and after them in an order explain."""
    ordered = values[order] - values.mean()
    neighbors = np.convolve(ordered, [1, 1, 0, 1, 1], mode="same")
    remainder = np.empty_like(values)
    remainder[order] = ordered - neighbors * (neighbors @ ordered) / (
        neighbors @ neighbors + 1e-300
    )
    return remainder


def ridge_directions(x: Floats, residuals: Floats, values: Floats) -> Floats:
    """Unit columns along which the residuals of a fit have structure; perhaps none.

    If there are any, the inputs along which the values themselves have some are added.
    """
    inputs = x.shape[1]
    generator = np.random.default_rng(0)
    oblique = generator.normal(size=(_DIRECTIONS if inputs > 1 else 0, inputs))
    # Most take two or three inputs, since a direction among many would never be hit.
    ranks = generator.random(oblique.shape).argsort(axis=1)
    oblique[ranks >= generator.integers(2, 4, (len(oblique), 1))] = 0.0
    directions = np.vstack([np.eye(inputs), oblique / np.linalg.norm(oblique, axis=1)[:, None]])
    # Ties are broken at random, or the order of the rows would pass for structure.
    shuffled = generator.permutation(len(x))
    orders = shuffled[np.argsort(directions @ x[shuffled].T, axis=1, kind="stable")]
    by_chance = np.sqrt(2 * np.log(np.repeat([inputs + 1, _DIRECTIONS], [inputs, len(oblique)])))
    is_open = np.ones(len(directions), dtype=np.bool_)
    found: list[int] = []
    for remainder, count in ((residuals, len(directions)), (values, inputs)):
        while len(found) < _MOST_RIDGES:
            margins = _correlations(orders[:count], remainder) - by_chance[:count]
            best = int(np.argmax(np.where(is_open[:count], margins, -np.inf)))
            if not is_open[best] or margins[best] < _SIGNIFICANT:
                break
            found.append(best)
            is_open &= np.abs(directions @ directions[best]) < _SAME
            remainder = _less_their_neighbors(remainder, orders[best])
        if not found:
            break
    return directions[found].T
