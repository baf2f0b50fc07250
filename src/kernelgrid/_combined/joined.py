"""A regression over parameters, joined to the multilevel interpolation over the sites of a field.

A regression's outputs are linear in a few columns c_r(x). If those outputs are a field's values at
some sites, the weights of a column are a field too: its *mode*. With each mode interpolated,

    f(x, s) = Σ_r c_r(x) b_r(s).

That equals the interpolant of the predicted field, and its cost does not grow with the sites times
the queries. Column 0 is the constant 1, whose mode is the mean field.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State, whole_number
from kernelgrid._combined.local_modes import LocalModes
from kernelgrid._combined.sites import SiteErrors
from kernelgrid._inputs.chain import Orders
from kernelgrid._inputs.space import InputSpace
from kernelgrid._kernels.families import Kernel
from kernelgrid._regression.approximant import Regression
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._surrogate.approximant import Approximant, Variances


def _mixed(columns: Regression, weights: Floats) -> Regression:
    """The regression whose outputs are the columns c_r, each times its row of `weights`."""
    return replace(
        columns,
        means=columns.means @ weights,
        mixing=columns.mixing @ weights,
        scales=np.ones(weights.shape[1]),
        unmodelled=np.zeros(weights.shape[1]),
    )


def once_for_each_run(f: Callable[[Floats], Floats], x: Floats) -> Floats:
    """f(x), which is computed once where rows repeat, as they do along a curve."""
    is_new = np.ones(len(x), dtype=np.bool_)
    is_new[1:] = (x[1:] != x[:-1]).any(axis=1)
    return f(x) if is_new.all() else f(x[is_new])[np.cumsum(is_new) - 1]


class JoinedRegression(Approximant):
    """Σ_r c_r(x) b_r(s), where s is the direction at `position` and x are the others.

    `columns` has an output for each r, and `modes` has all the model's outputs for each r in turn.
    """

    interpolates = False
    has_uncertainties = True

    def __init__(
        self,
        columns: Regression,
        modes: GridApproximant | LocalModes,
        position: int,
        errors: SiteErrors,
    ) -> None:
        parameters = columns.space
        if len(modes.space) != 1:
            raise ValueError(f"a field has one direction, got {len(modes.space)}")
        if not 0 <= position <= len(parameters):
            raise ValueError(f"the field's position must be 0 to {len(parameters)}, got {position}")
        inputs = list(parameters.inputs)
        inputs.insert(position, modes.space.inputs[0])
        names = None
        if parameters.given_names or modes.space.given_names:
            names = list(parameters.names)
            names.insert(position, modes.space.names[0])
            if len(set(names)) < len(names):
                raise ValueError(f"the field needs a name that no parameter has, got {names}")
        self.space = InputSpace(inputs, names)
        self.outputs = modes.outputs // columns.outputs
        self.columns = columns
        self.modes = modes
        self._position = position
        self.errors = errors
        self._is_site = np.zeros(self.space.unit_dim, dtype=np.bool_)
        """Which unit coordinates are those of s."""
        self._is_site[self.space.unit_slice(position)] = True

    @property
    def size(self) -> int:
        """The number of runs, each of which gave a whole field."""
        return self.columns.size

    @property
    def cost(self) -> float:
        return self.columns.cost + self.modes.cost + self.modes.outputs

    def _split(self, unit: Floats) -> tuple[Floats, Floats]:
        """The coordinates x and s."""
        return unit.compress(~self._is_site, axis=1), unit.compress(self._is_site, axis=1)

    def _by_column(self, modes: Floats) -> Floats:
        """Values or gradients of the modes, with the axes point, column, output and so on."""
        return modes.reshape(len(modes), self.columns.outputs, self.outputs, *modes.shape[2:])

    def _factors(self, x: Floats, s: Floats) -> tuple[Floats, Floats]:
        """The values of the columns and of the modes."""
        columns = once_for_each_run(self.columns.serial_values, x)
        return columns, self._by_column(self.modes.serial_values(s))

    def add_values(self, unit: Floats, out: Floats) -> None:
        out += np.einsum("mr,mro->mo", *self._factors(*self._split(unit)))

    def on_product(self, sets: Sequence[Floats]) -> Floats:
        parameters = list(sets)
        modes = self._by_column(self.modes.values(parameters.pop(self._position)))
        values = np.tensordot(self.columns.on_product(parameters), modes, axes=(-1, 1))
        return np.ascontiguousarray(np.moveaxis(values, -2, self._position))

    def gradients(self, unit: Floats) -> Floats:
        x, s = self._split(unit)
        columns, modes = self._factors(x, s)
        mode_slopes = self._by_column(self.modes.gradients(s))
        slopes = np.empty((len(unit), self.outputs, self.space.unit_dim))
        slopes[..., ~self._is_site] = np.einsum("mrc,mro->moc", self.columns.gradients(x), modes)
        slopes[..., self._is_site] = np.einsum("mr,mroc->moc", columns, mode_slopes)
        return slopes

    def add_derivative(self, orders: tuple[Orders, ...], unit: Floats, out: Floats) -> None:
        x, s = self._split(unit)
        j = self._position
        columns = np.zeros((len(x), self.columns.outputs))
        self.columns.add_derivative(orders[:j] + orders[j + 1 :], x, columns)
        modes = np.zeros((len(s), self.modes.outputs))
        self.modes.add_derivative((orders[j],), s, modes)
        out += np.einsum("mr,mro->mo", columns, self._by_column(modes))

    def kernel(self, j: int) -> Kernel | None:
        return self.modes.kernel(0) if j == self._position else None

    def uncertainties(self, unit: Floats) -> Floats:
        x, s = self._split(unit)
        columns = once_for_each_run(self.columns.uncertainties, x)
        spreads = columns[:, :, None] * self._by_column(self.modes.values(s))
        size = max(float(np.abs(spreads).max(initial=0.0)), 1e-300)
        of_columns = size * np.linalg.norm(spreads / size, axis=1)
        return np.asarray(np.hypot(of_columns, self.errors.at(s)))

    def relative_noise(self, unit: Floats) -> Floats:
        return self.errors.relative_noise(self._split(unit)[1])

    @property
    def exact_moments(self) -> Bools:
        return np.full(self.outputs, self.columns.exact_moments.all())

    def integrals(self, *, volume: bool) -> Floats:
        modes = self.modes.integrals(volume=volume).reshape(-1, self.outputs)
        return np.asarray(self.columns.integrals(volume=volume) @ modes)

    def _expansion(self) -> Floats:
        """The modes in an orthonormal basis e_k(s) with e_0 = 1, by column, k and output."""
        if isinstance(self.modes, LocalModes):
            nodes, weights = self.modes.rule()
        else:
            grid = self.modes.grid
            nodes, weights = grid.space.directions[0].averaging.rule(grid.tops[0])
        modes = self._by_column(self.modes.values(nodes)).transpose(2, 0, 1)
        means = (weights @ modes)[:, None]
        varying = np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * (modes - means), mode="r"))
        return np.concatenate([means, varying], axis=1).transpose(2, 1, 0)

    def variances(self, *, pairs: bool) -> Variances:
        """With f = Σ_k g_k(x) e_k(s), every part follows from the moments of the regressions g_k.

        g_0 is the mean over s. The means of the other g_k are the effect of s alone, and their
        variation is its interaction with the parameters.
        """
        expansion = self._expansion()
        scale = np.abs(expansion).max(axis=(0, 1)).clip(1e-300)
        g = _mixed(self.columns, (expansion / scale).reshape(len(expansion), -1))
        parts = g.variances(pairs=pairs)

        def by_k(part: Floats) -> Floats:
            return part.reshape(*part.shape[:-1], -1, self.outputs)

        variance, first, total = (
            by_k(part * parts.scale**2) for part in (parts.variance, parts.first, parts.total)
        )
        alone = (by_k(g.integrals(volume=False))[1:] ** 2).sum(axis=0)
        j = self._position
        second = None
        if parts.second is not None:
            with_site = first[:, 1:].sum(axis=1)
            second = np.insert(by_k(parts.second * parts.scale**2)[:, :, 0], j, with_site, axis=0)
            second = np.insert(second, j, np.insert(with_site, j, 0.0, axis=0), axis=1)
        return Variances(
            scale,
            variance.sum(axis=0) + alone,
            np.insert(first[:, 0], j, alone, axis=0),
            np.insert(total.sum(axis=1), j, alone + variance[1:].sum(axis=0), axis=0),
            second,
        )

    def variances_at(self, j: int, unit: Floats, *, pairs: bool) -> Variances | None:
        if j != self._position:
            return None
        modes = self._by_column(self.modes.values(unit)).transpose(1, 0, 2)
        weights = modes.reshape(len(modes), -1)
        scale = np.abs(weights).max(axis=0).clip(1e-300)
        return _mixed(self.columns, weights / scale).variances(pairs=pairs)._replace(scale=scale)

    def describe(self) -> str:
        return f"{self.columns.describe()}\nEach run is a field {self.modes.describe()}"

    @property
    def format_version(self) -> int:
        """Versions 1 and 2 hold the entries of one method only."""
        return max(3, self.columns.format_version, self.modes.format_version)

    def state(self) -> State:
        parts = {
            "columns": self.columns.state(),
            "modes": self.modes.state(),
            "errors": self.errors.state(),
        }
        return {"joined": {**parts, "rank": self.columns.outputs, "position": self._position}}

    @staticmethod
    def restore(state: State, outputs: int) -> "JoinedRegression":
        state = state["joined"]
        rank = whole_number(state["rank"], "the number of columns", 1)
        kind = GridApproximant if "grid" in state["modes"] else LocalModes
        modes = kind.restore(state["modes"], rank * outputs)
        return JoinedRegression(
            Regression.restore(state["columns"], rank),
            modes,
            whole_number(state["position"], "the field's position"),
            SiteErrors.restore(state["errors"], modes.space.unit_dim, outputs),
        )
