"""Finding how curves are shifted and stretched against each other.

Curve i is taken as A_i g(u) + B_i with u = (s − c_i) / w_i, for one template g. Its *motion* is the
centre c_i and the logarithm of the width w_i. That starts from the moments of the curve's slopes,
and is refined by Gauss-Newton steps against the mean of the aligned curves (Ramsay and Silverman,
Functional Data Analysis, chapter 7).
"""

from typing import Any

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._regression.fitting import FEWEST_RUNS

FEWEST_SITES = 12
"""A curve with fewer values has no shape to align."""
_SAMPLES = 256
"""The points at which curves are compared."""
_SMOOTHING = 1.5
"""Slopes are smoothed over so many gaps, so that noise and single sites do not decide."""
_SWEEPS = 6
_STEPS = 3
"""The template is renewed so many times, with so many steps for each curve in between."""
_LONGEST_STEP = 0.5
"""A step changes a centre by at most this share of the width, and a width by about as much."""
_DAMPING = 1e-3
"""The share of the normal equations' trace that is added to their diagonal."""


class Curves:
    """Curves as cubic splines, each through the sites at which it has values."""

    def __init__(self, sites: Floats, values: Floats) -> None:
        """The unit `sites` ascend. `values` has the axes run, site and part, with NaN for gaps."""
        from scipy.interpolate import CubicSpline

        self.sites = sites
        self.parts = values.shape[2]
        is_known = ~np.isnan(values[..., 0])
        self.is_usable: Bools = is_known.sum(axis=1) >= FEWEST_SITES
        self._splines: list[Any] = [
            CubicSpline(sites[known], curve[known], extrapolate=False)
            for curve, known in zip(values[self.is_usable], is_known[self.is_usable], strict=True)
        ]
        self._is_known = is_known[self.is_usable]

    def at(self, places: Floats, order: int = 0) -> Floats:
        """Each usable curve or its derivative at its own row of places; NaN in a gap or outside."""
        after = np.searchsorted(self.sites, places).clip(1, len(self.sites) - 1)
        rows = np.arange(len(places))[:, None]
        is_in_gap = ~(self._is_known[rows, after] | self._is_known[rows, after - 1])
        values = np.array([f(x, order) for f, x in zip(self._splines, places, strict=True)])
        values[is_in_gap] = np.nan
        return values


def places_of(motions: Floats, aligned: Floats) -> Floats:
    """For each motion (row), the sites s of some aligned coordinates u."""
    return np.asarray(motions[:, :1] + np.exp(motions[:, 1:]) * aligned)


def aligned_of(motions: Floats, sites: Floats) -> Floats:
    """For each motion (row), the aligned coordinates u of some sites s."""
    return np.asarray((sites - motions[:, :1]) * np.exp(-motions[:, 1:]))


def common_sites(motions: Floats, sites: Floats, count: int) -> Floats:
    """Aligned coordinates that are as dense as the sites of all curves together."""
    return np.unique(np.quantile(aligned_of(motions, sites), np.linspace(0, 1, count)))


def _moments(curves: Curves, order: int) -> Floats:
    """The mean and the logarithm of the spread of where a derivative of each curve is large."""
    from scipy.ndimage import gaussian_filter1d

    sites = curves.sites
    places = np.linspace(sites[0], sites[-1], max(_SAMPLES, min(len(sites), 8 * _SAMPLES)))
    slopes = np.nan_to_num(curves.at(np.tile(places, (curves.is_usable.sum(), 1)), order))
    slopes = gaussian_filter1d(slopes, _SMOOTHING * len(places) / len(sites), axis=1)
    energies = ((slopes / np.abs(slopes).max().clip(1e-300)) ** 2).sum(axis=2)
    # The median is what noise or a steady slope gives everywhere.
    weights = (energies - 2 * np.median(energies, axis=1, keepdims=True)).clip(0) + 1e-200
    weights /= weights.sum(axis=1, keepdims=True)
    centres = weights @ places
    variances = (weights * (places - centres[:, None]) ** 2).sum(axis=1)
    return np.column_stack([centres, np.log(variances + (places[1] - places[0]) ** 2) / 2])


def _matched(values: Floats, template: Floats, is_used: Bools) -> Floats:
    """For each curve, the columns that span A g + B on the used entries."""
    ones = np.broadcast_to(np.eye(values.shape[2]), (*values.shape, values.shape[2]))
    columns = np.concatenate([np.broadcast_to(template, values.shape)[..., None], ones], axis=-1)
    return np.where(is_used[..., None], columns, 0.0).reshape(len(values), -1, columns.shape[-1])


def _refined(curves: Curves, motions: Floats, *, stretches: bool) -> Floats:
    motions = motions.copy()
    free = 2 if stretches else 1
    template = None
    for step in range(_SWEEPS * _STEPS):
        if not step % _STEPS:
            aligned = common_sites(motions, curves.sites, _SAMPLES)
        values = curves.at(places_of(motions, aligned))
        values /= (size := np.nanmax(np.abs(values)).clip(1e-300))
        counts = (~np.isnan(values)).sum(axis=0)
        if template is None or not step % _STEPS:
            template = np.nansum(values, axis=0) / counts.clip(1)
            is_shared = counts >= max(FEWEST_RUNS, len(values) / 2)
        is_used = ~np.isnan(values) & is_shared
        slopes = (
            curves.at(places_of(motions, aligned), 1) * np.exp(motions[:, 1, None, None]) / size
        )
        stacked = np.stack([values, slopes, slopes * aligned[:, None]], axis=-1)
        stacked = np.where(is_used[..., None], stacked, 0.0).reshape(len(values), -1, 3)
        span = _matched(values, template, is_used)
        rest = stacked - span @ (np.linalg.pinv(span) @ stacked)
        jacobian = rest[..., 1 : 1 + free]
        normal = jacobian.mT @ jacobian
        normal += np.eye(free) * (_DAMPING * np.einsum("nii->n", normal) + 1e-100)[:, None, None]
        steps = -np.linalg.solve(normal, jacobian.mT @ rest[..., :1])[..., 0]
        steps = (steps - steps.mean(axis=0)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        motions[:, 0] += steps[:, 0] * np.exp(motions[:, 1])
        if stretches:
            motions[:, 1] += steps[:, 1]
    return motions


def proposals(curves: Curves) -> list[Floats]:
    """Motions that may align the usable curves: by their slopes or their bends, and with or without
    a stretch."""
    found = []
    for order in (1, 2):
        stretched = _moments(curves, order)
        shifted = np.column_stack(
            [stretched[:, 0], np.full(len(stretched), stretched[:, 1].mean())]
        )
        found += [stretched, shifted]
        found.append(_refined(curves, stretched, stretches=True))
        found.append(_refined(curves, shifted, stretches=False))
    return found
