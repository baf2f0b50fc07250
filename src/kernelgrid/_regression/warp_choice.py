"""Choosing the warp of each output from the runs, before they are fitted.

Fitting every candidate would take several times as long as one fit. So a small process stands in
for the regression. It is learned on some of the runs: once for the values as they are, and once for
the likeliest warp. Likelihoods include the warp's Jacobian, so that all are densities of the user's
values (Snelson, Rasmussen and Ghahramani, 2004). The identity has exact moments, and so it stays
unless the warp also predicts left-out runs clearly better in the user's units.
"""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.columns import FEW_OUTPUTS
from kernelgrid._regression.pilot import PilotProcess
from kernelgrid._surrogate.warp_request import WarpRequest
from kernelgrid._surrogate.warps import IDENTITY, LOGARITHM, Asinh, Logarithm, Warp

_FEWEST_ROWS = 10
"""Fewer distinct runs cannot show that a warp is better."""
_LEARNING_ROWS = 100, 400
_LEARNING_SHARE = 3
"""The pilot learns from a third of the runs, within these bounds, and is judged on three times as
many. That keeps its cost at a small part of the fit's."""
_MOST_COLUMNS = 24
"""Many outputs are judged by so many of them."""
_LEAST_RATIO = 2.0
"""A warp is tried only if its slope varies by this factor over the values."""
_SCALES_PER_DECADE = 4
_MOST_SCALES = 32
_SMALL_VALUES = 0.05
"""The scales of asinh reach down to this quantile of the values' sizes. The runs say little of any
lower one."""
_PLATEAU = 0.05
"""If a larger share of the values is exactly zero, the function is flat there. Such values have no
density, so the likelihood would favour any warp that is steep at zero, and that makes a cliff."""
_GOOD_ENOUGH = 1e-6
"""With this relative error the identity is not worth giving up."""
_CLEARLY_BETTER = 0.5
"""A warp must bring the left-out error down to this share. The pilot is not the regression, and so
a smaller gain may be a loss there."""
_FAR_LIKELIER = 2.0
_BETTER = 0.9
"""If the logarithm of the likelihood gains the first number for each value, usual errors are about
seven times smaller. The RMS then rests on a few large values, and the second share suffices."""


class Trial(NamedTuple):
    """How well the pilot does with one warp."""

    cost: float
    """Minus the logarithm of the likelihood of the user's values, over their number."""
    error: float
    """The RMS of the left-out errors in the user's units, over the standard deviation."""

    def beats(self, other: "Trial") -> bool:
        """Whether it is likelier, and clearly better in the user's units."""
        share = _BETTER if self.cost < other.cost - _FAR_LIKELIER else _CLEARLY_BETTER
        return self.cost < other.cost and self.error < share * other.error


def choose_warp(space: InputSpace, unit: Floats, values: Floats, request: WarpRequest) -> Warp:
    """The warp for real values with a column for each output, which may have NaN.

    It takes all those values. The choice does not depend on the order of the runs.
    """
    count = values.shape[1]
    warps = [warp or IDENTITY for warp in request.wishes(count)]
    is_open = np.isin(np.arange(count), request.open_outputs(count))
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    chosen = np.flatnonzero(is_open & varies)
    # Outputs that become principal components must stay alike, so they get one warp.
    groups = [chosen] if varies.sum() > FEW_OUTPUTS and len(chosen) else list(chosen[:, None])
    is_on_bound = (values == request.lows) | (values == request.highs)
    for outputs in groups:
        if candidates := candidate_warps(values[:, outputs]):
            judged = outputs[:: -(-len(outputs) // _MOST_COLUMNS)]
            inside = np.where(is_on_bound[:, judged], np.nan, values[:, judged])
            warp = best_warp(space, unit, inside, candidates)
            for position in outputs:
                warps[position] = warp
    return request.with_bounds(warps)


def common_warp(space: InputSpace, unit: Floats, values: Floats) -> Warp:
    """One warp for all columns of some real values, which may have NaN."""
    candidates = candidate_warps(values)
    judged = values[:, :: -(-values.shape[1] // _MOST_COLUMNS)]
    return best_warp(space, unit, judged, candidates) if candidates else IDENTITY


def candidate_warps(values: Floats) -> list[Warp]:
    """The warps that take all these values, and bend enough over them to matter."""
    known = values[~np.isnan(values)]
    sizes = np.abs(known)
    largest = sizes.max()
    if largest / _LEAST_RATIO < sizes.min():
        return []
    logarithms = [LOGARITHM, Logarithm(-1)]
    candidates: list[Warp] = [warp for warp in logarithms if warp.first_misfit(known) is None]
    top = np.log10(largest / _LEAST_RATIO**2)
    bottom = np.log10(max(np.quantile(sizes[sizes > 0], _SMALL_VALUES), 1e-100 * largest))
    if top > bottom:
        count = min(int(_SCALES_PER_DECADE * (top - bottom)) + 1, _MOST_SCALES)
        # Round scales can be printed in full.
        candidates += [Asinh(float(f"{scale:.1e}")) for scale in np.logspace(top, bottom, count)]
    return candidates


def _rows(unit: Floats, values: Floats) -> Ints:
    """One complete run at each point, in a random order that depends on the runs alone."""
    rows = np.flatnonzero(~np.isnan(values).any(axis=1))
    rows = rows[np.lexsort([values[rows, 0], *unit[rows].T])]
    is_new = np.diff(unit[rows], axis=0, prepend=np.inf).any(axis=1)
    return np.asarray(np.random.default_rng(0).permutation(rows[is_new]))


def best_warp(space: InputSpace, unit: Floats, values: Floats, candidates: list[Warp]) -> Warp:
    """The one of the candidates that is clearly better than the identity, or else that."""
    rows = _rows(unit, values)
    learning = int(np.clip(len(rows) // _LEARNING_SHARE, *_LEARNING_ROWS))
    rows = rows[: _LEARNING_SHARE * learning]
    if len(rows) < _FEWEST_ROWS:
        return IDENTITY
    values = values[rows]
    values = values[:, np.ptp(values[:learning], axis=0) > 0]
    if not values.size:
        return IDENTITY
    if (values == 0).mean() > _PLATEAU:
        return IDENTITY
    pilot = PilotProcess(space, unit[rows], learning)

    def learned(warp: Warp) -> Floats:
        return pilot.learn(_standardised(warp.apply(values))[0])

    def likeliest(vector: Floats) -> tuple[Warp, Trial]:
        trials = _trials(pilot, vector, values, candidates)
        best = int(np.argmin([trial.cost for trial in trials]))
        if candidates[0] in (LOGARITHM, Logarithm(-1)) and not trials[best].beats(trials[0]):
            best = 0  # It keeps the sign of the values, and is easier to understand than asinh.
        return candidates[best], trials[best]

    plain_vector = learned(IDENTITY)
    (plain,) = _trials(pilot, plain_vector, values, [IDENTITY])
    if plain.error < _GOOD_ENOUGH:
        return IDENTITY
    warp, trial = likeliest(learned(likeliest(plain_vector)[0]))
    return warp if trial.beats(plain) else IDENTITY


def _standardised(numbers: Floats) -> tuple[Floats, Floats]:
    """The columns with the mean 0 and the variance 1, and their standard deviations."""
    sizes = np.abs(numbers).max(axis=0).clip(1e-300)
    centred = numbers / sizes - (numbers / sizes).mean(axis=0)
    spreads = centred.std(axis=0).clip(1e-100)
    return centred / spreads, spreads * sizes


def _trials(pilot: PilotProcess, vector: Floats, values: Floats, warps: list[Warp]) -> list[Trial]:
    """Those of some warps at the same hyperparameters, for which one factorisation serves."""
    root, log_determinant = pilot.inverse_root(vector)
    precisions = (root**2).sum(axis=0)[:, None]
    rows, columns = values.shape
    spreads = _standardised(values)[1]
    trials = []
    for warp in warps:
        warped = warp.apply(values)
        standard, scales = _standardised(warped)
        whitened = root @ standard
        amplitudes = (whitened**2).mean(axis=0).clip(1e-300)
        cost = rows * (np.log(amplitudes) / 2 + np.log(scales)).sum()
        cost += columns * log_determinant / 2 + np.log(warp.slope(values)).sum()
        predicted = warp.invert(warped - scales * (root.T @ whitened) / precisions)
        with np.errstate(over="ignore"):
            error = np.sqrt(np.mean(((predicted - values) / spreads) ** 2))
        trials.append(Trial(float(cost / values.size), float(error)))
    return trials
