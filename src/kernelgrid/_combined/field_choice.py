"""Choosing how to fit one output of a field, by the error on runs that are left out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._combined.aligned_fit import AlignedFit, Alignment
from kernelgrid._combined.field_fit import FieldFit, OutputRuns, PlainFit, evenly
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.outliers import without_outliers
from kernelgrid._regression.warp_choice import common_warp
from kernelgrid._surrogate.warps import IDENTITY, LOGARITHM, Logarithm, Warp, bounded

_JUDGED_SITES = 2000
"""The sites at which the ways are compared. It limits the cost."""
_GOOD_ENOUGH = 1e-4
"""With this relative error, no other way is tried."""
_CLEARLY_BETTER = 0.7
"""Only the plainest way has exact moments, so another must bring the error down to this share."""
_WORTH_ALIGNING = 2e-3
"""Curves are aligned only above this relative error, as resampling them has an error of its own."""
_PROMISING = 3.0
"""Motions get a full fit if their quick trial is within this factor of the error to beat."""
_DECADE = 10.0
"""The logarithm is tried if the values have one sign, and span this ratio."""
_GROSS = 3.0
_FAR = 15.0
"""The misses of a feature that moves are large and uneven. So a run is an outlier only if it is
missed by the first of these times the usual run's distance from the median field, or by the second
times the usual miss."""


class ChosenFit(NamedTuple):
    """The best fit of an output, and the runs that it found to be outliers."""

    fit: FieldFit
    outliers: Ints


def _judged_sites(runs: OutputRuns) -> Ints:
    rows = np.flatnonzero(~np.isnan(runs.values).all(axis=0))
    return rows[evenly(len(rows), _JUDGED_SITES)]


def _by_run(differences: Floats) -> Floats:
    """The RMS over the entries of each run that are not NaN."""
    flat = differences.reshape(len(differences), -1)
    counts = (~np.isnan(flat)).sum(axis=1).clip(1)
    return np.asarray(np.hypot.reduce(np.where(np.isnan(flat), 0, flat), axis=1) / np.sqrt(counts))


def _misses(runs: OutputRuns, fit: FieldFit) -> tuple[Ints, Floats, Floats]:
    """Some runs, with the RMS of their left-out errors and of their distances from the median."""
    rows = _judged_sites(runs)
    judged, predicted, _ = fit.left_out(rows)
    known = runs.warped(IDENTITY, rows)
    distances = known[judged] - np.nanmedian(known, axis=0)
    return judged, _by_run(fit.warp.invert(predicted) - known[judged]), _by_run(distances)


def _error(runs: OutputRuns, fit: FieldFit) -> tuple[float, float]:
    """The RMS of the left-out errors in the user's units, and the variation between the runs."""
    _, misses, distances = _misses(runs, fit)
    error, variation = np.hypot.reduce([misses, distances], axis=1) / np.sqrt(len(misses))
    return float(error), float(variation)


def _other_warp(runs: OutputRuns) -> Warp:
    """The warp that is worth a trial; the identity if none is."""
    low = np.nanmin(runs.values)
    high = np.nanmax(runs.values)
    if low > 0 and high / _DECADE > low:
        return LOGARITHM
    if high < 0 and low / _DECADE < high:
        return Logarithm(-1)
    warp = common_warp(runs.space, runs.unit, runs.warped(IDENTITY, _judged_sites(runs))[..., 0])
    return warp if warp.first_misfit(runs.values) is None else IDENTITY


def _best(runs: OutputRuns, fixed: Warp, is_open: bool, advance: Advance) -> FieldFit:
    best: FieldFit = PlainFit(runs, fixed, advance)
    least, variation = _error(runs, best)
    if least <= _GOOD_ENOUGH * variation:
        return best
    least *= _CLEARLY_BETTER
    warps = [fixed]
    if is_open and runs.parts == 1 and not (other := _other_warp(runs)).is_linear:
        (formula,) = fixed.formulas
        warps.append(bounded(other, formula.low, formula.high))
        rival: FieldFit = PlainFit(runs, warps[1], advance)
        if (error := _error(runs, rival)[0]) < least:
            best = rival
            least = _CLEARLY_BETTER * error
    if runs.ranks is not None:  # Each fidelity would have motions of its own.
        return best
    # Resampled curves do not pass through the runs.
    if least <= _WORTH_ALIGNING * variation or best.fitted.runs.is_exact:
        return best
    alignment = min((Alignment(runs, warp) for warp in warps), key=lambda trial: trial.error)
    if alignment.error < _PROMISING * least:
        rival = AlignedFit(alignment, advance)
        if _error(runs, rival)[0] < least:
            best = rival
    return best


def _outliers(runs: OutputRuns, fit: FieldFit, advance: Advance) -> Ints:
    judged, misses, distances = _misses(runs, fit)
    is_far = (misses > _GROSS * np.median(distances)) | (misses > _FAR * np.median(misses))
    is_far |= distances > _FAR * np.median(distances)
    if not is_far.any() or runs.ranks is not None:
        return judged[:0]
    return np.intersect1d(judged[is_far], without_outliers(fit.fitted, advance)[1])


def choose_fit(runs: OutputRuns, fixed: Warp, is_open: bool, advance: Advance) -> ChosenFit:
    """`fixed` has what the user asked of the warp. If that `is_open`, only its bounds are fixed.

    Outliers stay in a fit that must pass through the runs.
    """
    fit = _best(runs, fixed, is_open, advance)
    outliers = _outliers(runs, fit, advance)
    if len(outliers) and not fit.fitted.runs.is_exact:
        del fit  # It holds a copy of all values.
        values = runs.values.copy()
        values[outliers] = np.nan
        fit = _best(replace(runs, values=values), fixed, is_open, advance)
    return ChosenFit(fit.with_learned_coordinates(advance), outliers)
