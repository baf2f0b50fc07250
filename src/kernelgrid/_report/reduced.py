"""A small interpolant of a model, for the parts of the page that the model itself cannot serve."""

from kernelgrid._combined.resampling import Resampled, resample, uniform_space
from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._surrogate.model import Model

_MOST_POINTS = 10_000
"""A page has room for a grid of this size, and it is built in seconds."""
_TOLERANCE = 1e-5
"""The page shows values to five digits."""
USABLE = 0.2
"""With a larger error, over the standard deviation, a reduced model would mislead."""


def is_one_box(model: Model) -> bool:
    """Whether all coordinates form one direction, of which they could each be one."""
    first, *others = model.space.inputs
    lower, upper = model.space.bounds()
    is_plain = first.extent.is_box and first.measure is None and bool((lower < upper).all())
    return not others and first.dim > 1 and is_plain


def reduced(model: Model, outputs: int) -> Resampled:
    """The first outputs of a model. One that `is_one_box` gets a direction for each coordinate."""
    space = (
        uniform_space(map(IntervalGeometry, *model.space.bounds())) if is_one_box(model) else None
    )
    return resample(model, tol=_TOLERANCE, max_points=_MOST_POINTS, outputs=outputs, space=space)
