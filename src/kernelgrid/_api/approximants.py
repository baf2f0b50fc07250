"""Telling apart the kinds of model, in a file and in memory."""

from kernelgrid._base.arrays import State
from kernelgrid._combined.aligned import AlignedRegression
from kernelgrid._combined.joined import JoinedRegression
from kernelgrid._combined.stack import OutputStack
from kernelgrid._regression.approximant import Regression
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.model import Model


def restore_model(state: State) -> Model:
    """The model that a file or a pickle holds."""
    return Model.restore(state, _restore_approximant)


def _restore_approximant(state: State, outputs: int) -> Approximant:
    if "stack" in state:
        return OutputStack.restore(state, outputs, _restore_approximant)
    if "aligned" in state:
        return AlignedRegression.restore(state, outputs)
    if "joined" in state:
        return JoinedRegression.restore(state, outputs)
    return (Regression if "regression" in state else GridApproximant).restore(state, outputs)


def on_grid(model: Model, purpose: str) -> GridApproximant:
    """A model's interpolant on a sparse grid, for a `purpose` that no other method serves."""
    if not isinstance(model.approximant, GridApproximant):
        raise ValueError(
            f"{purpose} needs a model on a sparse grid, and this one is on none. "
            "Such models come from interpolate and from_table."
        )
    return model.approximant
