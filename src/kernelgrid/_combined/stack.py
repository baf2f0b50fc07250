"""Approximants of one output each, side by side."""

from collections.abc import Callable, Sequence

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._inputs.chain import Orders
from kernelgrid._kernels.families import Kernel
from kernelgrid._surrogate.approximant import Approximant, Variances


def _interleaved(arrays: Sequence[Floats | None], axis: int = -1) -> Floats:
    """The members' outputs along an axis: the real parts of all, and then any imaginary parts."""
    stacked = np.stack([np.moveaxis(np.asarray(x), axis, -1) for x in arrays], axis=-1)
    count = stacked.shape[-2] * stacked.shape[-1]
    return np.moveaxis(stacked.reshape(*stacked.shape[:-2], count), -1, axis)


def _joined_variances(parts: Sequence[Variances]) -> Variances:
    *always, second = zip(*parts, strict=True)
    scale, variance, first, total = map(_interleaved, always)
    pairs = None if second[0] is None else _interleaved(second)
    return Variances(scale, variance, first, total, pairs)


class OutputStack(Approximant):
    """Member k gives the user's output k: one number, or the two parts of a complex one.

    The members are regressions on the same runs, and have the same space.
    """

    interpolates = False
    has_uncertainties = True

    def __init__(self, members: Sequence[Approximant]) -> None:
        if len({(member.space.unit_dim, member.outputs) for member in members}) != 1:
            raise ValueError("the models of the outputs do not match each other")
        self.members = tuple(members)
        self.space = members[0].space
        self.outputs = len(members) * members[0].outputs

    @property
    def size(self) -> int:
        return max(member.size for member in self.members)

    @property
    def cost(self) -> float:
        return sum(member.cost for member in self.members)

    def add_values(self, unit: Floats, out: Floats) -> None:
        for k, member in enumerate(self.members):
            member.add_values(unit, out[:, k :: len(self.members)])

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        for k, member in enumerate(self.members):
            member.add_derivative(orders, unit, out[:, k :: len(self.members)])

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        return _interleaved([member.on_product(sets) for member in self.members])

    def gradients(self, unit: Floats) -> Floats:
        return _interleaved([member.gradients(unit) for member in self.members], axis=1)

    def kernel(self, j: int) -> Kernel | None:
        return self.members[0].kernel(j)

    def uncertainties(self, unit: Floats) -> Floats:
        return _interleaved([member.uncertainties(unit) for member in self.members])

    def relative_noise(self, unit: Floats) -> Floats:
        return _interleaved([member.relative_noise(unit) for member in self.members])

    @property
    def exact_moments(self) -> Bools:
        return np.column_stack([member.exact_moments for member in self.members]).ravel()

    def integrals(self, *, volume: bool) -> Floats:
        return _interleaved([member.integrals(volume=volume) for member in self.members])

    def variances(self, *, pairs: bool) -> Variances:
        return _joined_variances([member.variances(pairs=pairs) for member in self.members])

    def variances_at(self, j: int, unit: Floats, *, pairs: bool) -> Variances | None:
        parts = [member.variances_at(j, unit, pairs=pairs) for member in self.members]
        return _joined_variances(list(filter(None, parts))) if all(parts) else None

    def describe(self) -> str:
        return max(self.members, key=lambda member: member.size).describe()

    @property
    def format_version(self) -> int:
        return 3

    def state(self) -> State:
        return {"stack": [member.state() for member in self.members]}

    @staticmethod
    def restore(
        state: State, outputs: int, restore_member: Callable[[State, int], Approximant]
    ) -> "OutputStack":
        """`restore_member` picks the method of each member."""
        each, remainder = divmod(outputs, len(state["stack"]))
        if remainder:
            raise ValueError("its outputs do not match their models")
        return OutputStack([restore_member(member, each) for member in state["stack"]])
