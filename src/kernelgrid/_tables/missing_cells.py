"""Values for the missing cells of a table.

Along each direction, a missing cell is predicted from the nearest entries of its fibre, by
kriging with the generalised covariances r, r^3 and r^5. Each prediction comes with a variance,
calibrated on known entries. The predictions are averaged, with their inverse squared variances
as weights."""

import itertools

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._kernels.basis import monomials
from kernelgrid._kernels.trend import independent_monomials
from kernelgrid._tables.survey import Survey
from kernelgrid._tables.table import PIECE, Table

_ORDERS = (1, 2, 3)
"""Order k has the covariance ±r^(2k - 1), and a trend of degree below k."""
_CALIBRATION = 600
"""The number of known entries on which the variances are calibrated. So many give a mean square to
about a tenth, and cost little beside the filling."""
_OVERSHOOT = 0.25
"""How far beyond the range of the data a filled value may lie, as a share of that range. It is a
safety limit."""
_NEIGHBORS = 8
"""Entries in a prediction, for each dimension up to three. More allow a higher order, but the cost
grows with their cube."""
_FIRST_REACH, _DOUBLINGS = 48, 4
"""How many sites are searched for entries at first, and how often that number may double. They
limit the cost of the search."""
_TREND_SITES = 1024
"""The most sites on which monomials are tested for independence. It limits the cost."""
_NUGGET = 1e-13
"""A shift of the diagonal, just above rounding, that keeps a kriging system regular."""
_LEAST_VARIANCE, _LEAST_FACTOR = 1e-14, 1e-30
"""These keep a variance and its calibration factor positive in spite of rounding or exact data."""


class _FibrePredictor:
    """Predicts a table's cells by kriging along their fibres in direction j."""

    def __init__(self, table: Table, survey: Survey, j: int) -> None:
        from scipy.spatial import cKDTree

        self._table, self._j = table, j
        domain = table.domains[j]
        self._sites = domain.unit_sites()
        self._tree = cKDTree(self._sites)
        self._neighbors = min(_NEIGHBORS * min(domain.intrinsic_dim, 3), len(self._sites) - 1)
        self._exponents = independent_monomials(
            self._sites[:_TREND_SITES], 2 if self._sites.shape[1] <= 3 else 1
        )
        self._variances = dict.fromkeys(_ORDERS, 1.0)
        """For each order in use, the factor that calibrates its kriging variance."""
        self._calibrate(survey)

    def _calibrate(self, survey: Survey) -> None:
        """Predict known entries, to scale the variances and to keep order 1 and the best order."""
        table, j = self._table, self._j
        places = np.random.default_rng(j).integers(
            table.size * table.outputs, size=8 * _CALIBRATION
        )
        places = np.unique(places[~np.isin(places, survey.missing_cells)][:_CALIBRATION])
        truth, outputs = table.cells(places), places % table.outputs
        estimates, variances = self.predict(places, 3 * self._neighbors)
        errors = ((estimates - truth) / survey.scale[outputs]) ** 2
        typical = {}
        for order, error, variance in zip(_ORDERS, errors, variances, strict=True):
            if (usable := np.isfinite(variance)).any():
                self._variances[order] = (
                    float(np.mean(error[usable] / variance[usable])) + _LEAST_FACTOR
                )
                typical[order] = error[usable].mean()
        # Order 1 cannot overshoot, and so takes over far from the data.
        best = min(typical, key=typical.__getitem__, default=1)
        self._variances = {order: self._variances[order] for order in sorted({1, best})}

    def predict(self, places: Ints, reach: int) -> tuple[Floats, Floats]:
        """Estimates and their variances for each order (row), from the `reach` nearest sites."""
        reach = min(reach, len(self._sites) - 1)
        step = max(1, PIECE // max(reach * self._table.outputs, 4 * self._neighbors))
        parts = [self._predict(places[k : k + step], reach) for k in range(0, len(places), step)]
        return tuple(np.concatenate([np.empty((2, len(self._variances), 0)), *parts], axis=2))

    def _predict(self, places: Ints, reach: int) -> Floats:
        """Estimates and variances for one batch, with shape (2, orders, places)."""
        table, j = self._table, self._j
        *sites, outputs = np.unravel_index(places, (*table.shape, table.outputs))
        centers, inverse = np.unique(sites[j], return_inverse=True)
        near = self._tree.query(self._sites[centers], list(range(2, reach + 2)))[1][inverse]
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
        # Many missing cells see the same sites, and share their weights.
        stencils = np.column_stack(
            [sites[j][rows], np.where(np.isnan(values[rows]), -1, near[rows])]
        )
        stencils, shared = np.unique(stencils, axis=0, return_inverse=True)
        shared = shared.ravel()  # NumPy 2.0.0 gives a column.
        offsets = self._sites[stencils[:, 1:]] - self._sites[stencils[:, :1]]
        base = values[rows, :1]
        for k, (order, scale) in enumerate(self._variances.items()):
            exponents = self._exponents[self._exponents.sum(axis=1) < order]
            if len(rows) and order <= self._exponents.sum(axis=1).max() + 1:
                weights, variances = _krige(offsets, stencils[:, 1:] >= 0, order, exponents)
                result[0, k, rows] = base[:, 0] + np.nansum(
                    weights[shared] * (values[rows] - base), axis=1
                )
                result[1, k, rows] = scale * variances[shared]
        return result


def _krige(
    offsets: Floats, known: np.ndarray, order: int, exponents: Ints
) -> tuple[Floats, Floats]:
    """The weights of neighbours at `offsets` for the value at the origin, and its variance."""
    count = known.shape[1]
    distances = np.linalg.norm(offsets, axis=2) * known
    # Each stencil is scaled to radius 1, so that one nugget suits all.
    radius = distances.max(axis=1)
    system = _kriging_matrices(offsets / radius[:, None, None], known, order, exponents)
    right = np.zeros(system.shape[:2])
    right[:, :count] = _covariance(distances / radius[:, None], order)
    right[:, count] = 1.0  # Of the monomials, only the constant is nonzero at the origin.
    solution = np.linalg.solve(system, right[..., None])[..., 0]
    variances = np.maximum(-(solution * right).sum(axis=1), _LEAST_VARIANCE)
    variances *= radius ** (2 * order - 1)
    weights = np.asarray(solution[:, :count], dtype=np.float64)
    return weights, np.where(known.sum(axis=1) >= len(exponents), variances, np.inf)


def _covariance(r: Floats, order: int) -> Floats:
    """The generalised covariance: -r, r^3 or -r^5."""
    return np.asarray((-1) ** order * r ** (2 * order - 1))


def _kriging_matrices(x: Floats, known: np.ndarray, order: int, exponents: Ints) -> Floats:
    """The matrix [[K, P], [P^T, 0]] of each stencil in `x`, of shape (stencils, sites, dim).

    A site that is not `known` gets a row of the identity, and so the weight zero.
    """
    stencils, count, dim = x.shape
    size = count + len(exponents)
    between = np.sqrt(sum((x[:, :, None, c] - x[:, None, :, c]) ** 2 for c in range(dim)))
    trend = monomials(x.reshape(-1, dim), exponents).reshape(stencils, count, -1) * known[..., None]
    system = np.zeros((stencils, size, size))
    system[:, :count, :count] = _covariance(between, order) * (known[:, None] & known[:, :, None])
    system[:, :count, count:] = trend
    system[:, count:, :count] = trend.transpose(0, 2, 1)
    # A trend that the neighbours do not determine shows as a huge variance, not a singular system.
    diagonal = np.hstack(
        [np.where(known, _NUGGET, 1.0), np.full((stencils, len(exponents)), -_NUGGET)]
    )
    system[:, np.arange(size), np.arange(size)] += diagonal
    return system


def fill_missing_cells(table: Table, survey: Survey, only: Ints | None = None) -> None:
    """Fill the missing cells, or `only` some: first those near entries, then ever farther."""
    unfilled = survey.missing_cells if only is None else only
    if not len(unfilled):
        return
    axes = [_FibrePredictor(table, survey, j) for j in table.ordered_axes]
    if not axes:
        table.fill(unfilled, survey.mean[unfilled % table.outputs])
        return
    margin = _OVERSHOOT * (survey.high - survey.low)
    for attempt in itertools.count():
        if not len(unfilled):
            return
        predictions = [
            axis.predict(unfilled, _FIRST_REACH * 2 ** min(attempt, _DOUBLINGS)) for axis in axes
        ]
        estimates, variances = map(np.concatenate, zip(*predictions, strict=True))
        done = np.isfinite(variances).any(axis=0)
        outputs = unfilled % table.outputs
        if not done.any() and attempt >= _DOUBLINGS:  # A whole cluster of sites has no entry.
            table.fill(unfilled, survey.mean[outputs])
            return
        weights = (variances[:, done].min(axis=0) / variances[:, done]) ** 2
        values = (weights * estimates[:, done]).sum(axis=0) / weights.sum(axis=0)
        low, high = (survey.low - margin)[outputs[done]], (survey.high + margin)[outputs[done]]
        table.fill(unfilled[done], values.clip(low, high))
        unfilled = unfilled[~done]
