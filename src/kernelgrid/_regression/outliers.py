"""Finding the runs whose values are wrong, and leaving them out.

Outliers hide each other: they swell the noise that a fit learns, so none stands out by many
standard deviations. So all runs with a large left-out error are *suspects*, a trial fit leaves them
out together, and each is judged by that fit. A true peak also has large errors, but its runs lie
together, or have neighbours that rise towards them.

In the end a run stays out only if the others can predict its place, whichever effect they may hide.
The chance that this verdict is wrong, either way, counts towards the model's error.
"""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints
from kernelgrid._base.normal import MEDIAN_ABSOLUTE
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.hidden_effects import with_each_effect
from kernelgrid._regression.learning import Advance

_FEWEST_TO_SCREEN = 10
"""Fewer runs cannot single one out."""
_MOST_SUSPECTS = 0.15
"""The share of the runs that a trial leaves out at most. It has room for a tenth of outliers, and
for the neighbours that they drag along."""
_SUSPICIOUS = 2.5
_WORTH_A_TRIAL = 4.0
"""A run is a suspect if its left-out error is the first of these times the usual one. A trial is
made only if some run reaches the second, which normal noise hardly does."""
_MASKED = 10.0
"""A run that is so many times the usual error off in the trial was masked in the first fit."""
_LEAST_OUTLYING = 0.25
"""A value that is off by less than this many standard deviations of its output is no outlier."""
_OUTLYING = 6.0
_BEYOND_OTHERS = 4.0
"""A suspect stands out if the trial misses it by the first of these times the standard deviation of
that prediction, and by the second times its largest left-out error."""
_GAP = 2.0
"""It must also be missed by this many times as much as any suspect that does not stand out."""
_NEIGHBORS = 4
_FLANK = 0.02
"""A run lies on a peak if one of so many neighbours is off in the same sense, by at least this
share as much, without standing out itself."""
_BY_CHANCE = 0.002
_BY_CHANCE_IF_FEW = 0.02
_FEW = 3
"""Runs lie together if random ones would do so with less than the first probability. So few runs
can hardly reach that, and have the second."""
_GROSS = 100.0
"""Runs that are off by so many standard deviations are outliers even if they lie together, as where
a solver writes -9999 whenever it fails."""
_TAIL = 5
"""The odds that a run is right are even at `_OUTLYING` standard deviations, and fall as this power
of its miss. That is the tail of Student's t with 4 degrees of freedom, as the standard deviation is
itself uncertain."""


def without_outliers(fitted: OutputProcesses, advance: Advance) -> tuple[OutputProcesses, Ints]:
    """The fit without its outliers, and those. Runs that must be reproduced are only named."""
    original = fitted
    outliers = np.empty(0, dtype=np.int64)
    # A gross outlier hides the lesser ones, so the search repeats.
    while len(outliers) <= _MOST_SUSPECTS * original.size and len(rows := _suspects(fitted)):
        rows, trial = _trial(fitted, rows, advance)
        if trial is None or not len(found := _confirmed(trial, rows, fitted.runs.outputs[rows])):
            break
        outliers = np.union1d(outliers, found)
        fitted = OutputProcesses(fitted.space, fitted.runs.without(found), advance)
    return _settled(original, fitted, outliers, advance) if len(outliers) else (original, outliers)


def _settled(
    original: OutputProcesses, without: OutputProcesses, rows: Ints, advance: Advance
) -> tuple[OutputProcesses, Ints]:
    """The final fit and its outliers, from the fits with and without some runs that stand out."""
    scores, changes = _evidence(without, rows, original.runs.outputs[rows])
    is_out = scores > _OUTLYING
    outliers = rows[is_out]
    if original.runs.is_exact:
        return original, outliers
    if is_out.all():
        fitted = without
    elif is_out.any():
        fitted = OutputProcesses(original.space, original.runs.without(outliers), advance)
    else:
        fitted = original
    odds_of_a_mistake = (np.minimum(scores, _OUTLYING) / np.maximum(scores, _OUTLYING)) ** _TAIL
    chances = odds_of_a_mistake / (1 + odds_of_a_mistake)
    rescaling = (without.basis.scales / fitted.basis.scales) ** 2
    return fitted.with_doubt(chances @ changes * rescaling), outliers


def _evidence(fitted: OutputProcesses, rows: Ints, outputs: Floats) -> tuple[Floats, Floats]:
    """How far some runs, with these outputs, are from a fit without them, and what they would do.

    The first result is each run's miss in standard deviations, under the effect that explains it
    best. The second is the mean square by which it would change each scaled output. A fit takes up
    the share of a miss that is not noise, and each run speaks for an equal part of the inputs.
    """
    misses, of_model = _unseen(fitted, rows, outputs)
    misses = np.nan_to_num(misses)
    noise = np.nan_to_num(_noise_at(fitted, rows))
    scores = np.full_like(_sizes(fitted, misses), np.inf)
    gains = np.zeros_like(misses)
    for shifts, of_effect in with_each_effect(fitted, rows):
        variances = (of_model + of_effect + noise).clip(1e-100)
        spreads = _sizes(fitted, np.sqrt(variances)).clip(1e-50)
        rivals = _sizes(fitted, misses - shifts) / spreads
        gains = np.where(rivals < scores, 1 - noise / variances, gains)
        scores = np.minimum(scores, rivals)
    return np.max(scores, axis=1), gains * misses**2 / fitted.size


def _unseen(fitted: OutputProcesses, rows: Ints, outputs: Floats) -> tuple[Floats, Floats]:
    """The scaled misses of some runs that a fit has not seen, and the variances of its error."""
    unit = fitted.runs.unit[rows]
    scales = fitted.basis.scales
    with np.errstate(over="ignore"):
        misses = ((outputs - fitted.regression.values(unit)) / scales).clip(-1e100, 1e100)
    return misses, (fitted.regression.uncertainties(unit) / scales) ** 2


def _trial(
    fitted: OutputProcesses, suspects: Ints, advance: Advance
) -> tuple[Ints, OutputProcesses | None]:
    """The suspects and the fit without them, if enough runs remain for one.

    A fit can bend to an outlier at the edge of the runs. That one shows only in the trial, and then
    joins the suspects.
    """
    trial = None
    for is_last in (False, True):
        runs = fitted.runs.without(suspects)
        if runs.fewest_values < FEWEST_RUNS:
            return suspects, None
        trial = fitted.roughly_refitted(runs, advance)
        if is_last or not len(masked := _suspects(trial, _MASKED, _MASKED)):
            break
        suspects = np.union1d(suspects, masked)
    return suspects, trial


def _sizes(fitted: OutputProcesses, misses: Floats) -> Floats:
    """The sizes of misses of the scaled outputs: for each output, or for a field as a whole."""
    if fitted.basis.are_components:
        return np.asarray(np.sqrt(np.mean(np.nan_to_num(misses) ** 2, axis=1, keepdims=True)))
    return np.where(fitted.is_rounding_noise(), 0.0, np.abs(misses))


def _in_usual_errors(sizes: Floats) -> Floats:
    """For each run, the largest of its sizes over the usual one of that column."""
    usual = np.nanmedian(sizes, axis=0) / MEDIAN_ABSOLUTE
    return np.asarray(np.nan_to_num(sizes / usual.clip(1e-100)).max(axis=1))


def _suspects(
    fitted: OutputProcesses, least: float = _SUSPICIOUS, least_of_worst: float = _WORTH_A_TRIAL
) -> Ints:
    """The runs whose left-out errors are so many times the usual one, if the worst is too."""
    if fitted.size < _FEWEST_TO_SCREEN:
        return np.empty(0, dtype=np.int64)
    rows = np.flatnonzero(fitted.runs.is_used)
    sizes = _sizes(fitted, fitted.misses_of_all_runs()[rows])
    scores = _in_usual_errors(sizes)
    if not (scores[(sizes > _LEAST_OUTLYING).any(axis=1)] > least_of_worst).any():
        return rows[:0]
    worst = np.argsort(-scores)[: int(np.ceil(_MOST_SUSPECTS * len(rows)))]
    return np.sort(rows[worst[scores[worst] > least]])


def _noise_at(fitted: OutputProcesses, rows: Ints) -> Floats:
    """For some runs and each scaled output, the variance that the noise should have."""
    runs = fitted.runs
    if runs.noise is not None and len(runs.noise) > 1:
        return np.asarray((runs.noise[rows] / fitted.basis.scales) ** 2)
    factors = np.ones(len(rows)) if runs.relative_noise is None else runs.relative_noise[rows]
    return np.outer(factors, fitted.noise_variances())


def _confirmed(trial: OutputProcesses, suspects: Ints, outputs: Floats) -> Ints:
    """Those of the suspects, with these outputs, that a fit without them shows to be outliers."""
    misses = trial.misses_of_all_runs()
    largest_other = np.nan_to_num(_sizes(trial, misses)).max(axis=0)
    misses[suspects], of_model = _unseen(trial, suspects, outputs)
    variances = of_model + _noise_at(trial, suspects)
    least = np.maximum(_BEYOND_OTHERS * largest_other, _LEAST_OUTLYING)
    least = np.maximum(least, _OUTLYING * _sizes(trial, np.sqrt(variances)))
    sizes = _sizes(trial, misses)
    stands_out = np.zeros(len(misses), dtype=np.bool_)
    is_far = sizes[suspects] > least
    for _ in suspects:  # Misses that grade into the ordinary ones are those of a rough function.
        largest_near = np.nan_to_num(np.where(is_far, 0.0, sizes[suspects])).max(axis=0)
        if not (is_near := is_far & (sizes[suspects] < _GAP * largest_near)).any():
            break
        is_far &= ~is_near
    stands_out[suspects] = is_far.any(axis=1)
    if not stands_out.any():
        return suspects[:0]

    rows = np.union1d(np.flatnonzero(trial.runs.is_used), suspects)
    points = trial.points[rows]
    stands_out = stands_out[rows]
    values = trial.runs.outputs.copy()
    values[suspects] = outputs
    scales = trial.basis.scales
    with np.errstate(over="ignore"):
        heights = ((values[rows] - np.nanmedian(values, axis=0)) / scales).clip(-1e100, 1e100)
    is_outlier = stands_out.copy()
    # A flank shows in the misses, or in the values themselves if the trial has followed it.
    for deviations in (misses[rows], heights):
        is_off = _in_usual_errors(_sizes(trial, deviations)) > _WORTH_A_TRIAL
        is_outlier &= ~_are_on_peaks(points, np.nan_to_num(deviations), stands_out, is_off)
    if _lie_together(points, np.flatnonzero(stands_out)):
        is_outlier &= (sizes[rows] > _GROSS).any(axis=1)
    return np.asarray(rows[is_outlier])


def _are_on_peaks(points: Floats, misses: Floats, stands_out: Bools, is_off: Bools) -> Bools:
    """Which runs that stand out have a flank beside them, or a neighbour that has one."""
    from scipy.spatial import cKDTree

    tops = np.flatnonzero(stands_out)
    neighbors = cKDTree(points).query(points[tops], _NEIGHBORS + 1)[1]
    is_alike = np.array(
        [
            misses[around] @ misses[top] > _FLANK * misses[top] @ misses[top]
            for top, around in zip(tops, neighbors, strict=True)
        ]
    )
    # A replicate that differs is no flank: it shows that the value is not the function's.
    is_alike &= (points[neighbors] != points[tops, None]).any(axis=2)
    is_peak = is_off & ~stands_out
    while (is_new := (is_peak[neighbors] & is_alike).any(axis=1) & ~is_peak[tops]).any():
        is_peak[tops[is_new]] = True
    return is_peak


def _lie_together(points: Floats, rows: Ints) -> bool:
    """Whether some runs span far less of the axes than random ones: of one axis, or of all."""
    from scipy.special import chdtrc, gammaln

    count, dim = points.shape
    chosen = len(rows)

    def chance_within(runs: Ints, drawn: int) -> Floats:
        """That so many runs, which are drawn at random, are all among so many given ones."""
        of_given = gammaln(runs + 1) - gammaln(runs - drawn + 1)
        return np.asarray(np.exp(of_given - gammaln(count + 1) + gammaln(count - drawn + 1)))

    is_below = points <= points[rows].max(axis=0)
    is_above = points >= points[rows].min(axis=0)
    at_an_end = 2 * chance_within(np.minimum(is_below.sum(axis=0), is_above.sum(axis=0)), chosen)
    anywhere = chosen * chance_within((is_below & is_above).sum(axis=0), chosen - 1)
    by_axis = (2 * np.minimum(at_an_end, anywhere)).clip(1e-300, 1)
    on_one_axis = dim * by_axis.min()
    on_all_axes = chdtrc(2 * dim, -2 * np.log(by_axis).sum())  # Fisher's method
    least = _BY_CHANCE if chosen > _FEW else _BY_CHANCE_IF_FEW
    return chosen > 1 and bool(min(on_one_axis, on_all_axes) < least)
