"""A regression as an approximant: its outputs are linear in the columns of some processes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernelgrid._base.arrays import (
    Bools,
    Floats,
    Ints,
    State,
    finite_array,
    offsets_of,
    whole_number,
)
from kernelgrid._base.text import format_directions
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.moments import ProductSum
from kernelgrid._regression.process import Process
from kernelgrid._surrogate.approximant import Approximant, Products, Variances

_HELD_COLUMNS = 512
"""The columns times the sites that are analysed together. The memory grows with their square."""


@dataclass(eq=False)
class Regression(Approximant):
    """The outputs are `means + scales * (columns @ mixing)`."""

    space: InputSpace
    axes: Axes
    processes: list[Process]
    mixing: Floats
    means: Floats
    scales: Floats
    unmodelled: Floats
    """For each output, the variance of the error that no column carries, over its squared scale."""
    runs: int
    interpolates = False
    has_uncertainties = True

    def __post_init__(self) -> None:
        self.outputs = len(self.means)
        self._plain = [process for process in self.processes if process.kernel.is_plain]
        self._is_plain = np.array(
            [p.kernel.is_plain for p in self.processes for _ in p.amplitudes], dtype=np.bool_
        )
        """For each column, whether its process is a sum of products."""
        self._weights = self.mixing * self.scales
        for process in self.processes:
            process.prepare()

    @property
    def size(self) -> int:
        return self.runs

    @property
    def cost(self) -> float:
        return sum(p.cost for p in self.processes) + self.mixing.size

    def add_values(self, unit: Floats, out: Floats) -> None:
        points = self.axes.map(unit)
        self._add_outputs([process.values(points) for process in self.processes], out)

    def _add_outputs(self, by_process: list[Floats], out: Floats) -> None:
        """Add the outputs that belong to the columns of each process."""
        out += self.means
        if by_process:
            columns = np.hstack(by_process)
            out += columns * self._weights if len(self._weights) == 1 else columns @ self._weights

    def gradients(self, unit: Floats) -> Floats:
        points, none = self.axes.map(unit), np.empty((len(unit), 0, len(self.axes)))
        slopes = np.hstack([none, *(process.gradients(points) for process in self.processes)])
        return np.asarray(self._weights.T @ slopes)

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        flat, points = [order for part in orders for order in part], self.axes.map(unit)
        if not any(flat):
            self.add_values(unit, out)
        elif self.processes:
            out += np.hstack([p.derivative(points, flat) for p in self.processes]) @ self._weights

    def products(self, sets: Sequence[Floats], outputs: Ints, most: int) -> Products | None:
        """The products are the mean, and one for each centre and each term of its kernel."""
        if not self.exact_moments[outputs].all():
            return None
        factors = [[np.ones((len(x), 1))] for x in sets]
        coefficients = [self.means[None, outputs]]
        edges = offsets_of([len(process.amplitudes) for process in self.processes])
        for process, first, last in zip(self.processes, edges, edges[1:], strict=False):
            if not (weights := self._weights[first:last, outputs]).any():
                continue
            coefficients.append(process.product_coefficients @ weights)
            if sum(map(len, coefficients)) * sum(len(x) + 1 for x in sets) > most:
                return None
            for j, unit in enumerate(sets):
                factors[j].append(process.factors(unit, self.space.unit_slice(j)))
        stacked = np.vstack(coefficients)
        choices = np.repeat(np.arange(len(stacked))[:, None], len(sets), axis=1)
        return Products([np.hstack(tables) for tables in factors], choices, stacked)

    def kernel(self, j: int) -> None:
        """Every derivative exists."""

    def uncertainties(self, unit: Floats) -> Floats:
        return self.values_and_uncertainties(unit)[1]

    def values_and_uncertainties(self, unit: Floats) -> tuple[Floats, Floats]:
        points = self.axes.map(unit)
        by_process = []
        errors = [unit[:, :0]]
        for process in self.processes:
            columns, variances = process.values_and_variances(points)
            by_process.append(columns)
            errors.append(process.error_variances(points, variances))
        values = np.zeros((len(unit), self.outputs))
        self._add_outputs(by_process, values)
        return values, self.scales * np.sqrt(np.hstack(errors) @ self.mixing**2 + self.unmodelled)

    def relative_noise(self, unit: Floats) -> Floats:
        points = self.axes.map(unit)
        # The columns' shares in an output's noise. One that has none counts a little, for 0 / 0.
        shares = [np.empty(0), *(p.amplitudes * p.noise.mean() + 1e-200 for p in self.processes)]
        weights = np.concatenate(shares)[:, None] * self.mixing**2
        ratios = [np.tile(p.relative_noise(points), (len(p.amplitudes), 1)) for p in self.processes]
        excess = (np.vstack([unit.T[:0], *ratios]).T - 1) @ weights
        return np.asarray(1 + excess / weights.sum(axis=0).clip(1e-300))

    @property
    def exact_moments(self) -> Bools:
        return np.asarray(~self.mixing[~self._is_plain].any(axis=0))

    def integrals(self, *, volume: bool) -> Floats:
        mass = np.prod([item.rule(0, volume=volume)[1].sum() for item in self.space.inputs])
        if not self._plain:
            return np.asarray(mass * self.means)
        columns = ProductSum(self.space, self._plain).integrals(volume=volume)
        return np.asarray(mass * self.means + columns @ self._weights[self._is_plain])

    def variances(self, *, pairs: bool) -> Variances:
        if not self._plain:
            return Variances.zeros(len(self.space), self.outputs, pairs=pairs)
        products = ProductSum(self.space, self._plain)
        return Variances(self.scales, *products.variances(self.mixing[self._is_plain], pairs=pairs))

    def variances_at(self, j: int, unit: Floats, *, pairs: bool) -> Variances | None:
        from scipy.linalg import block_diag

        if not self._plain:
            return None
        products = ProductSum(self.space, self._plain)
        mixing = self.mixing[self._is_plain]
        step = max(1, _HELD_COLUMNS // len(mixing))
        pieces = [
            products.held(j, sites).variances(block_diag(*[mixing] * len(sites)), pairs=pairs)
            for sites in np.split(unit, range(step, len(unit), step))
        ]
        variance, first, total = (np.concatenate([x[k] for x in pieces], -1) for k in range(3))
        seconds = [second for *_, second in pieces if second is not None]
        second = np.concatenate(seconds, axis=-1) if pairs else None
        return Variances(np.tile(self.scales, len(unit)), variance, first, total, second)

    def describe(self) -> str:
        pairs = zip(self.space.names, self.space.inputs, strict=True)
        rows = [(name, str(item.domain)) for name, item in pairs]
        table = format_directions([("direction", "domain"), *rows], "<<")
        return f"by regression on {self.runs:,} runs\n{table}"

    @property
    def format_version(self) -> int:
        is_new = any(process.is_cautious for process in self.processes)
        return 3 if is_new else 2

    def state(self) -> State:
        arrays = {key: vars(self)[key] for key in ("mixing", "means", "scales", "unmodelled")}
        parts = {"space": self.space.state(), "axes": self.axes.state(), "runs": self.runs}
        return {"regression": parts | arrays | {"processes": [p.state() for p in self.processes]}}

    @staticmethod
    def restore(state: State, outputs: int) -> "Regression":
        state = state["regression"]
        space = InputSpace.restore(state["space"])
        axes = Axes.restore(state["axes"], space.unit_dim)
        processes = [Process.restore(process, axes) for process in state["processes"]]
        columns = sum(len(process.amplitudes) for process in processes)
        mixing = finite_array(state["mixing"], "mixing").reshape(columns, outputs)
        means, scales, unmodelled = (
            finite_array(state[key], key).reshape(outputs)
            for key in ("means", "scales", "unmodelled")
        )
        runs = whole_number(state["runs"], "the number of runs")
        return Regression(space, axes, processes, mixing, means, scales, unmodelled, runs)
