"""Values on a bound, which only say that a latent function lies beyond it.

A clipped function has a kink, and its latent function often has none. So a process is fitted to the
values inside the bounds. A run on a bound that it expects far beyond tells nothing new, and is set
aside. The process is conditioned on the others being beyond, and what it then expects of them takes
the place of their values. The model is the clipped regression of the result.
"""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.columns import FEW_OUTPUTS
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.likelihood import cholesky
from kernelgrid._regression.outliers import without_outliers
from kernelgrid._regression.process import pieces
from kernelgrid._regression.training import TrainingSet
from kernelgrid._surrogate.warps import Bounded

_BINDING = 2.5
"""A run is set aside if it is expected so many standard deviations beyond its bound. To fit a guess
in its place would make the model far too sure of itself."""
_MOST_BINDING = 500
"""The most runs on which the process is conditioned. It limits the cost, which is cubic."""
_CONFLICT = 8.0
"""If a run on a bound is expected so many standard deviations inside, the function does not cross
the bound smoothly: it touches it, or jumps. Its values are then fitted as they are."""
_SWEEPS = 30
_DAMPING = 0.4
"""Expectation propagation moves all sites at once, so many times and by this share of the way."""


def uncensored(space: InputSpace, runs: TrainingSet, advance: Advance) -> TrainingSet:
    """The runs with latent values in place of those on a bound.

    Outputs that become principal components keep their values, and their model is only clipped.
    """
    outputs = runs.outputs.copy()
    varying = np.flatnonzero(np.fmax.reduce(outputs) > np.fmin.reduce(outputs))
    for k in varying.tolist() if len(varying) <= FEW_OUTPUTS else ():
        if isinstance(warp := runs.warp.of_output(k), Bounded):
            noise = None if runs.noise is None else runs.noise[:, [k]]
            alone = runs._replace(outputs=outputs[:, [k]], noise=noise, warp=warp)
            outputs[:, k] = _latent_values(space, alone, warp.ends, advance)
    set_aside = np.where(np.isnan(outputs), runs.outputs, np.nan)
    if np.isnan(set_aside).all():
        return runs._replace(outputs=outputs)
    return runs._replace(outputs=outputs, set_aside=set_aside)


def _latent_values(
    space: InputSpace, runs: TrainingSet, ends: tuple[float, float], advance: Advance
) -> Floats:
    """Those of runs with one output, whose bounds are at these warped values. NaN is set aside."""
    values = runs.outputs[:, 0]
    low, high = ends
    rows = np.flatnonzero((values <= low) | (values >= high))
    inside = values[(values > low) & (values < high)]
    if not len(rows) or len(np.unique(inside)) < FEWEST_RUNS + space.unit_dim:
        return values
    fitted = without_outliers(OutputProcesses(space, runs.without(rows), advance), advance)[0]
    if not fitted.fits:
        return values
    # From here on, numbers are distances beyond the bound, in units of the output's scale.
    scale = fitted.basis.scales[0]
    signs = np.where(values[rows] <= low, -1.0, 1.0)
    means = signs * (fitted.regression.values(runs.unit[rows])[:, 0] - values[rows]) / scale
    variances = (fitted.regression.uncertainties(runs.unit[rows])[:, 0] / scale) ** 2
    noise = np.full(len(rows), fitted.noise_variances()[0])
    if runs.relative_noise is not None:
        noise *= runs.relative_noise[rows]
    if runs.noise is not None:
        noise = (np.broadcast_to(runs.noise[:, 0], len(values))[rows] / scale) ** 2
    depths = means / np.sqrt(variances + noise).clip(1e-150)
    if depths.min() < -_CONFLICT:
        return values

    binding = np.argsort(depths, kind="stable")[: min((depths < _BINDING).sum(), _MOST_BINDING)]
    if len(binding):
        process = fitted.fits[0].process
        points = fitted.axes.map(runs.unit[rows])
        amplitude = process.amplitudes[0]
        among = amplitude * process.covariances(points[binding], points[:0])
        among *= np.outer(signs[binding], signs[binding])
        among[np.diag_indices(len(binding))] = variances[binding] + noise[binding]
        weights = signs[binding] * _truncation_weights(means[binding], among)
        for part in pieces(len(rows), len(binding) + len(process.centres), len(binding)):
            across = process.covariances(points[binding], points[part])[:, len(binding) :]
            means[part] += signs[part] * amplitude * (weights @ across)
    latent = values.copy()
    latent[rows] += signs * scale * _with_noise(means, np.sqrt(noise), runs.unit[rows])
    latent[rows[(depths >= _BINDING) & (means > 0)]] = np.nan
    return latent


def _with_noise(means: Floats, deviations: Floats, unit: Floats) -> Floats:
    """Normal numbers that are conditioned on being positive, one for each of some points.

    Values without noise would tell the fit that the runs have less of it than they do. The draws go
    by the points, so that the order of the runs does not matter.
    """
    from scipy.special import log_ndtr, ndtri_exp

    uniform = np.empty(len(means))
    uniform[np.lexsort(unit.T)] = np.random.default_rng(0).random(len(means))
    depths = (means / deviations.clip(1e-150)).clip(-_CONFLICT, _CONFLICT)
    return np.asarray((means - deviations * ndtri_exp(np.log(uniform) + log_ndtr(depths))).clip(0))


def _truncation_weights(means: Floats, covariances: Floats) -> Floats:
    """The w for which a normal vector has the mean `means + covariances @ w` if it is all positive.

    This is expectation propagation (Rasmussen and Williams, 2006, section 3.6). Each condition is
    replaced by an observation with noise, its *site*, which has the same effect on the first two
    moments of that entry.
    """
    from scipy.linalg import lapack
    from scipy.special import erfcx

    deviations = np.sqrt(covariances.diagonal()).clip(1e-150)
    correlations = (covariances / np.outer(deviations, deviations)).clip(-1, 1)
    bounds = -means / deviations
    precisions = np.full(len(means), 1e-3 / len(means))
    shifts = np.zeros(len(means))  # Each site's value times its precision.
    for _ in range(_SWEEPS):
        root = lapack.dtrtri(cholesky(correlations, 1 / precisions), lower=True)[0]
        weights = root.T @ (root @ (shifts / precisions))
        # What all other sites say of each entry is its prediction when its own is left out.
        totals = 1 / (root**2).sum(axis=0)
        spreads = np.sqrt((totals - 1 / precisions).clip(1e-9))
        others = shifts / precisions - weights * totals
        z = ((others - bounds) / spreads).clip(-3 * _CONFLICT, _CONFLICT)
        rise = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        fall = rise * (rise + z)
        # The condition adds `rise` spreads to the mean, and takes the share `fall` of the variance.
        wanted = (fall / (1 - fall) / spreads**2).clip(1e-6, 1e9)
        shifts += _DAMPING * (wanted * (others + spreads / (rise + z)) - shifts)
        precisions += _DAMPING * (wanted - precisions)
    return np.asarray(weights / deviations)
