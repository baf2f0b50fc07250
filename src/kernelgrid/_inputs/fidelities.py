"""The fidelities among a run's inputs, and the inputs that are left for the model."""

import functools

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._inputs.domains.fidelity import FidelityGeometry
from kernelgrid._inputs.space import InputSpace


class Fidelities:
    """Splits a run's point into the model's point and a level of each fidelity, and joins them.

    Levels are arrays with a row for each run and a column for each fidelity.
    """

    def __init__(self, whole: InputSpace) -> None:
        self.whole = whole
        found = {
            j: item.domain
            for j, item in enumerate(whole.inputs)
            if isinstance(item.domain, FidelityGeometry)
        }
        self.positions = list(found)
        """Those of the fidelities among all directions."""
        self.geometries = list(found.values())
        self.others = [j for j in range(len(whole)) if j not in found]
        """The positions of the model's directions."""
        if not self.others:
            raise ValueError("all directions are fidelities, which leaves the model no input")
        if len({geometry.costs is None for geometry in self.geometries}) > 1:
            raise ValueError(
                "some fidelities have costs and others have none. Give them for all, to be "
                "multiplied, or for none, to be measured."
            )
        names = [whole.names[j] for j in self.others] if whole.given_names else None
        self.space = InputSpace([whole.inputs[j] for j in self.others], names)
        """The model's inputs."""
        self.columns = whole.columns[self.positions]
        self.shape = tuple(len(geometry.points) for geometry in self.geometries)
        """The number of levels of each fidelity."""
        self.finest = np.array(self.shape) - 1

    @staticmethod
    def of(whole: InputSpace) -> "Fidelities | None":
        """None if the space has no fidelity."""
        has_any = any(isinstance(item.domain, FidelityGeometry) for item in whole.inputs)
        return Fidelities(whole) if has_any else None

    @property
    def given_costs(self) -> Floats | None:
        """What a run costs, with an axis for each fidelity; None if that is to be measured."""
        factors = [geometry.costs for geometry in self.geometries if geometry.costs is not None]
        return functools.reduce(np.multiply.outer, factors) if factors else None

    def levels(self, points: Floats) -> Ints:
        """Those of some runs."""
        pairs = zip(self.geometries, self.columns, strict=True)
        return np.column_stack([geometry.levels(points[:, c]) for geometry, c in pairs])

    def is_finest(self, points: Floats) -> Bools:
        """Which of some runs are at the finest level of all fidelities."""
        return np.asarray((self.levels(points) == self.finest).all(axis=1))

    def without(self, points: Floats) -> Floats:
        """The model's points of some runs."""
        return np.delete(points, self.columns, axis=1)

    def joined(self, points: Floats, levels: Ints) -> Floats:
        """The runs at some of the model's points, with levels for each or one row for all."""
        whole = np.empty((len(points), self.whole.dim))
        whole[:, np.delete(np.arange(self.whole.dim), self.columns)] = points
        for k, geometry in enumerate(self.geometries):
            whole[:, self.columns[k]] = geometry.points[np.asarray(levels)[..., k], 0]
        return whole

    def label(self, levels: Ints) -> str:
        """One level of each fidelity in words, such as "cells = 16, step = 0.1"."""
        return ", ".join(
            f"{self.whole.names[j]} = {geometry.values[level]}"
            for j, geometry, level in zip(self.positions, self.geometries, levels, strict=True)
        )


def refuse_fidelities(space: InputSpace, what: str) -> None:
    """Refuse a space with a fidelity, for a builder or a use that has no meaning for one."""
    for j, item in enumerate(space.inputs):
        if isinstance(item.domain, FidelityGeometry):
            raise ValueError(
                f"{space.label(j)} is a Fidelity, which {what} cannot use. To keep it as an input, "
                "make it a Choice. To model the finest value from runs of all, give it as a "
                "direction of interpolate, approximate or from_samples."
            )
