"""Values for the gaps of a table.

Along each direction, a gap is predicted from the nearest entries of its fibre, by kriging with the
generalised covariances r, r^3 and r^5. Each prediction comes with a variance, calibrated on entries
that are known, and the surest ones decide.
"""

import itertools

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._kernels.basis import monomials
from kernelgrid._kernels.trend import independent_monomials
from kernelgrid._tables.table import PIECE, Survey, Table

_ORDERS = (1, 2, 3)
_CALIBRATION = 600
_OVERSHOOT = 0.25
"""How far beyond the range of the data a filled value may lie, as a share of that range."""


class _Axis:
    def __init__(self, table: Table, survey: Survey, j: int) -> None:
        from scipy.spatial import cKDTree

        self._table, self._j = table, j
        domain = table.domains[j]
        self._sites = domain.chart.to_unit(domain.points[domain.thinning.rows])
        self._tree = cKDTree(self._sites)
        self._neighbors = min(8 * min(domain.intrinsic_dim, 3), len(self._sites) - 1)
        self._exponents = independent_monomials(
            self._sites[:1024], 2 if self._sites.shape[1] <= 3 else 1
        )

        places = np.random.default_rng(j).integers(
            table.size * table.outputs, size=8 * _CALIBRATION
        )
        places = np.unique(places[~np.isin(places, survey.gaps)][:_CALIBRATION])
        *sites, outputs = np.unravel_index(places, (*table.shape, table.outputs))
        truth = table.read(sites)[np.arange(len(places)), outputs]
        self._variances = dict.fromkeys(_ORDERS, 1.0)
        guesses, variances = self.predict(places, 3 * self._neighbors)
        errors = ((guesses - truth) / survey.scale[outputs]) ** 2
        typical = {}
        for order, error, variance in zip(_ORDERS, errors, variances, strict=True):
            if (usable := np.isfinite(variance)).any():
                self._variances[order] = float(np.mean(error[usable] / variance[usable])) + 1e-30
                typical[order] = error[usable].mean()
        # Order 1 cannot overshoot, and so takes over far from the data.
        best = min(typical, key=typical.__getitem__, default=1)
        self._variances = {order: self._variances[order] for order in sorted({1, best})}

    def predict(self, places: Ints, reach: int) -> tuple[Floats, Floats]:
        """Guesses and their variances for each order (row), from the `reach` nearest sites."""
        reach = min(reach, len(self._sites) - 1)
        step = max(1, PIECE // max(reach * self._table.outputs, 4 * self._neighbors))
        parts = [self._predict(places[k : k + step], reach) for k in range(0, len(places), step)]
        return tuple(np.concatenate([np.empty((2, len(self._variances), 0)), *parts], axis=2))

    def _predict(self, places: Ints, reach: int) -> Floats:
        table, j = self._table, self._j
        *sites, outputs = np.unravel_index(places, (*table.shape, table.outputs))
        own, inverse = np.unique(sites[j], return_inverse=True)
        near = self._tree.query(self._sites[own], list(range(2, reach + 2)))[1][inverse]
        around = [np.repeat(s, reach) for s in sites]
        around[j] = near.ravel()
        values = table.read(around)[np.arange(near.size), np.repeat(outputs, reach)].reshape(
            near.shape
        )
        first = np.argsort(np.isnan(values), axis=1, kind="stable")[:, : self._neighbors]
        near, values = np.take_along_axis(near, first, 1), np.take_along_axis(values, first, 1)
        result = np.zeros((2, len(self._variances), len(places)))
        result[1] = np.inf
        rows = np.flatnonzero(~np.isnan(values[:, 0]))
        # Many gaps see the same sites, and share their weights.
        layouts = np.column_stack(
            [sites[j][rows], np.where(np.isnan(values[rows]), -1, near[rows])]
        )
        layouts, shared = np.unique(layouts, axis=0, return_inverse=True)
        offsets = self._sites[layouts[:, 1:]] - self._sites[layouts[:, :1]]
        base = values[rows, :1]
        for k, (order, scale) in enumerate(self._variances.items()):
            exponents = self._exponents[self._exponents.sum(axis=1) < order]
            if len(rows) and order <= self._exponents.sum(axis=1).max() + 1:
                weights, variances = _krige(offsets, layouts[:, 1:] >= 0, order, exponents)
                result[0, k, rows] = base[:, 0] + np.nansum(
                    weights[shared] * (values[rows] - base), axis=1
                )
                result[1, k, rows] = scale * variances[shared]
        return result


def _krige(
    offsets: Floats, known: np.ndarray, order: int, exponents: Ints
) -> tuple[Floats, Floats]:
    """The weights of neighbours at `offsets` for the value at the origin, and its variance."""
    count, size = known.shape[1], known.shape[1] + len(exponents)
    distances = np.linalg.norm(offsets, axis=2) * known
    reach = distances.max(axis=1)
    x, sign, power = offsets / reach[:, None, None], (-1) ** order, 2 * order - 1
    system, right = np.zeros((len(x), size, size)), np.zeros((len(x), size))
    between = np.sqrt(sum((x[:, :, None, c] - x[:, None, :, c]) ** 2 for c in range(x.shape[2])))
    system[:, :count, :count] = sign * between**power * (known[:, None] & known[:, :, None])
    trend = (
        monomials(x.reshape(-1, x.shape[2]), exponents).reshape(len(x), count, -1)
        * known[..., None]
    )
    system[:, :count, count:], system[:, count:, :count] = trend, trend.transpose(0, 2, 1)
    # A trend that the neighbours do not determine shows as a huge variance, not a singular system.
    diagonal = np.hstack([np.where(known, 1e-13, 1.0), np.full((len(x), len(exponents)), -1e-13)])
    system[:, np.arange(size), np.arange(size)] += diagonal
    right[:, :count], right[:, count] = sign * (distances / reach[:, None]) ** power, 1.0
    solution = np.linalg.solve(system, right[..., None])[..., 0]
    variances = np.maximum(-(solution * right).sum(axis=1), 1e-14) * reach**power
    return solution[:, :count], np.where(known.sum(axis=1) >= len(exponents), variances, np.inf)


def fill_missing_cells(table: Table, survey: Survey) -> None:
    """Fill the gaps near entries first, and then look ever farther."""
    open_ = survey.gaps
    axes = (
        [_Axis(table, survey, j) for j, n in enumerate(table.shape) if n > 1] if len(open_) else []
    )
    margin = _OVERSHOOT * (survey.high - survey.low)
    for attempt in itertools.count():
        if not len(open_):
            return
        predictions = [axis.predict(open_, 48 << min(attempt, 4)) for axis in axes]
        guesses, variances = map(np.concatenate, zip(*predictions, strict=True))
        done = np.isfinite(variances).any(axis=0)
        outputs = open_ % table.outputs
        if not done.any() and attempt >= 4:  # A whole cluster of sites has no entry.
            table.fill(open_, survey.mean[outputs])
            return
        weights = (variances[:, done].min(axis=0) / variances[:, done]) ** 2
        values = (weights * guesses[:, done]).sum(axis=0) / weights.sum(axis=0)
        low, high = (survey.low - margin)[outputs[done]], (survey.high + margin)[outputs[done]]
        table.fill(open_[done], values.clip(low, high))
        open_ = open_[~done]
