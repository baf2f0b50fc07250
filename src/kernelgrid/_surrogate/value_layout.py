"""How the outputs of a run or a model stand in files, where every number is real."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import Shape


@dataclass(frozen=True)
class ValueLayout:
    """Named outputs. A complex one is two numbers: its real part, and then its imaginary part."""

    names: list[str]
    shape: Shape
    """That of one value. A field has its sites in front of the outputs."""
    is_complex: bool

    @property
    def columns(self) -> list[str]:
        """The name of each real number."""
        if not self.is_complex:
            return self.names
        return [f"{name}_{part}" for name in self.names for part in ("re", "im")]

    @property
    def count(self) -> int:
        """The real numbers in one value."""
        return math.prod(self.shape) * (2 if self.is_complex else 1)

    def read(self, numbers: Sequence[float] | Floats) -> Values:
        """The values, with a row for each, of the numbers of one or more in turn."""
        array = np.ascontiguousarray(numbers, dtype=np.float64).reshape(-1)
        return (array.view(complex) if self.is_complex else array).reshape(-1, *self.shape)

    def write(self, values: Values) -> Floats:
        """The real numbers for each row of values. Further axes, as of a gradient, stay last."""
        rows = values.reshape(len(values), math.prod(self.shape), -1)
        if self.is_complex:
            rows = np.stack([rows.real, rows.imag], axis=2)
        return rows.reshape(len(values), -1)


def model_layout(model: Model) -> ValueLayout:
    """The layout of a model's values."""
    return ValueLayout(model.columns.outputs, model.shape, model.outputs.is_complex)
