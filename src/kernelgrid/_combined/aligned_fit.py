"""The regression of curves after their features are aligned."""

from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._combined.aligned import AlignedRegression
from kernelgrid._combined.components import Components
from kernelgrid._combined.field_fit import (
    FieldFit,
    LeftOut,
    OutputRuns,
    PlainFit,
    errors_at_sites,
    evenly,
    judged_fields,
)
from kernelgrid._combined.registration import (
    FEWEST_SITES,
    Curves,
    aligned_of,
    common_sites,
    places_of,
    proposals,
)
from kernelgrid._combined.sites import Levels, SiteErrors, Sites
from kernelgrid._inputs.domains.cloud import CloudGeometry
from kernelgrid._inputs.space import InputSpace
from kernelgrid._regression.fitting import FEWEST_RUNS, OutputProcesses
from kernelgrid._regression.learning import Advance
from kernelgrid._regression.pilot import PilotProcess
from kernelgrid._regression.training import TrainingSet
from kernelgrid._sparse.levels.direction import GridDirection
from kernelgrid._sparse.levels.options import Options
from kernelgrid._sparse.levels.space import GridSpace
from kernelgrid._surrogate.warps import IDENTITY, Warp

_FEWEST_RUNS = 8
"""Fewer runs cannot show that aligning helps."""
_OVERSAMPLING = 2
_SHAPE_SITES = 200, 2000
"""The shape has this many times the sites of a curve, within these bounds."""
_MARGIN = 0.05
_MARGIN_SITES = 12
"""The shape is continued this share of its range beyond where a sample of queries needs it, on so
many sites at either end."""
_TRIAL_SITES = 200
_TRIAL_RUNS = 150
"""A trial of some motions uses at most so many sites and runs."""
_TRIAL_COMPONENTS = 4
"""The components from which the trial's process learns."""


def _shapes(curves: Curves, motions: Floats, count: int) -> tuple[Floats, Floats]:
    """Aligned sites that enough curves reach, and the curves there."""
    sites = common_sites(motions, curves.sites, count)
    values = curves.at(places_of(motions, sites))
    is_reached = (~np.isnan(values[..., 0])).sum(axis=0) >= FEWEST_RUNS
    return sites[is_reached], values[:, is_reached]


def _extended(reached: Floats, possible: Floats) -> Floats:
    """The aligned sites with further ones at both ends, up to beyond all that a query may need."""
    margin = _MARGIN * (reached[-1] - reached[0])
    steps = np.arange(1, _MARGIN_SITES + 1) / _MARGIN_SITES
    below = reached[0] - steps[::-1] * (margin + max(reached[0] - possible.min(), 0))
    above = reached[-1] + steps * (margin + max(possible.max() - reached[-1], 0))
    return np.concatenate([below, reached, above])


def _moved_back(aligned: Floats, shapes: Floats, places: Floats) -> Floats:
    """Each shape, which is given at the aligned sites, at its own row of places among those."""
    from scipy.interpolate import CubicSpline

    held = places.clip(aligned[0], aligned[-1])
    return np.array([CubicSpline(aligned, y)(u) for y, u in zip(shapes, held, strict=True)])


def _quick_left_out(pilot: PilotProcess, values: Floats, learned: Floats) -> Floats:
    """Each row of values as the others predict it, by a process that suits the `learned` ones."""
    spread = learned.std(axis=0).clip(1e-300)
    root = pilot.inverse_root(pilot.learn((learned - learned.mean(axis=0)) / spread + 1e-9))[0]
    centred = values - values.mean(axis=0)
    return np.asarray(values - root.T @ (root @ centred) / (root**2).sum(axis=0)[:, None])


def _trial_error(pilot: PilotProcess, curves: Curves, motions: Floats, warp: Warp) -> float:
    """The left-out error in the user's units, with a quick process in place of the regression."""
    aligned, shapes = _shapes(curves, motions, _TRIAL_SITES)
    if len(aligned) < FEWEST_SITES or np.isnan(shapes).all(axis=(1, 2)).any():
        return np.inf
    components = Components(shapes.reshape(len(shapes), -1))
    scores = components.scores / np.abs(components.scores).max().clip(1e-300)
    scores = _quick_left_out(pilot, components.scores, scores[:, :_TRIAL_COMPONENTS])
    predicted = (components.mean + components.fields(scores)).reshape(shapes.shape)
    guessed = _quick_left_out(pilot, motions, motions[:, np.ptp(motions, axis=0) > 0])
    sites = curves.sites[evenly(len(curves.sites), _TRIAL_SITES)]
    known = warp.invert(curves.at(np.tile(sites, (len(shapes), 1))))
    misses = warp.invert(_moved_back(aligned, predicted, aligned_of(guessed, sites))) - known
    return float(np.hypot.reduce(misses[~np.isnan(known)]) / np.sqrt((~np.isnan(known)).sum()))


class Alignment:
    """The most promising motions of an output's curves under a warp."""

    def __init__(self, runs: OutputRuns, warp: Warp) -> None:
        self.runs = runs
        self.warp = warp
        self.error = np.inf
        """The RMS of the left-out errors in a quick trial; infinite if nothing can be aligned."""
        sites = runs.sites
        if not sites.is_line or sites.unit.shape[1] > 1:
            return
        rows = sites.domain.thinning.rows
        rows = rows[np.argsort(sites.unit[rows, 0])]
        values = runs.warped(warp, rows)
        self.curves = Curves(sites.unit[rows, 0], values)
        usable = np.flatnonzero(self.curves.is_usable)
        is_lost = ~self.curves.is_usable & ~np.isnan(values).all(axis=(1, 2))
        has_levels = not sites.alone.directions[0].has_default_levels
        if len(usable) < _FEWEST_RUNS or is_lost.any() or has_levels:
            return
        tried = evenly(len(usable), _TRIAL_RUNS)
        some = Curves(self.curves.sites, values[usable[tried]])
        pilot = PilotProcess(runs.space, runs.unit[usable[tried]], len(tried))
        for motions in proposals(self.curves):
            if np.ptp(motions[tried], axis=0).any() and (
                (error := _trial_error(pilot, some, motions[tried], warp)) < self.error
            ):
                self.error = error
                self.motions = motions


class AlignedFit(FieldFit):
    """The curves as one shape that changes slowly, and is shifted and stretched."""

    def __init__(self, alignment: Alignment, advance: Advance) -> None:
        runs = self._runs = alignment.runs
        curves = alignment.curves
        self.warp = alignment.warp
        name = runs.sites.alone.names[0]
        self.finding = f"aligns the curves, as their features move along {name}"
        motions = np.full((len(runs.unit), 2), np.nan)
        motions[curves.is_usable] = alignment.motions
        self._motion = OutputProcesses(runs.space, TrainingSet(runs.unit, motions, None), advance)
        # The curves are aligned by the regression, so what that smooths away goes into the shape.
        smoothed = self._motion.regression.values(runs.unit[curves.is_usable])
        count = int(np.clip(_OVERSAMPLING * len(curves.sites), *_SHAPE_SITES))
        reached, shapes = _shapes(curves, smoothed, count)
        possible = self._motion.regression.values(self._motion.references)
        self._aligned = _extended(reached, aligned_of(possible, curves.sites[[0, -1]]))
        shapes = np.pad(shapes, [(0, 0), (_MARGIN_SITES,) * 2, (0, 0)], constant_values=np.nan)
        values = np.full((len(runs.unit), *shapes.shape[1:]), np.nan)
        values[curves.is_usable] = shapes
        direction = GridDirection.on(CloudGeometry(self._aligned), Options())
        self._sites = Sites(GridSpace([direction], [name]))
        of_shape = replace(
            runs,
            sites=self._sites,
            values=values[..., 0] if runs.parts == 1 else values @ [1, 1j],
            noise=None if (x := runs.warped_noise(self.warp)) is None else x * np.sqrt(runs.parts),
        )
        self._shape = PlainFit(of_shape, IDENTITY, advance, is_resampled=True)
        self.fitted = self._shape.fitted
        self.copies = self._shape.copies

    def with_learned_coordinates(self, advance: Advance) -> FieldFit:
        """The motion has taken their place."""
        return self

    def left_out(self, rows: Ints) -> LeftOut:
        judged, shapes, spreads = self._shape.left_out(np.arange(len(self._aligned)))
        is_masked = np.isnan(shapes[0, :, 0])
        for fields in (shapes, spreads):
            by_site = fields.transpose(1, 0, 2).reshape(len(self._aligned), -1).copy()
            self._sites.guess(by_site, is_masked)
            fields[:] = by_site.reshape(len(by_site), len(fields), -1).transpose(1, 0, 2)
        motion = self._motion
        is_kept = np.isin(judged, motion.judged)
        at = np.searchsorted(motion.judged, judged[is_kept])
        motions = motion.left_out_predictions()[at]
        doubts = np.sqrt(motion.residual_variances())[at] * motion.basis.scales
        sites = self._runs.sites.unit[rows, 0]

        def moved_back(fields: Floats, step: Floats | float = 0.0) -> Floats:
            return _moved_back(self._aligned, fields[is_kept], aligned_of(motions + step, sites))

        predicted = moved_back(shapes)
        spreads = moved_back(spreads)
        for step in (doubts * [1, 0], doubts * [0, 1]):
            spreads = np.hypot(spreads, moved_back(shapes, step) - predicted)
        return LeftOut(judged[is_kept], predicted, spreads)

    def approximant(self, position: int) -> tuple[AlignedRegression, SiteErrors]:
        runs = self._runs
        shape, of_shape = self._shape.approximant(position)
        components = Components(runs.warped(self.warp).reshape(len(runs.unit), -1))
        levels = Levels(runs.sites, judged_fields(runs.sites, components))
        zeros = np.zeros((len(runs.sites.unit), runs.parts))
        noise = np.hypot.reduce(of_shape.noise, axis=0) / np.sqrt(len(of_shape.noise))
        errors = errors_at_sites(levels, runs.sites, zeros, zeros + noise)
        inputs = list(shape.space.inputs)
        inputs[position] = runs.sites.alone.inputs[0]
        space = InputSpace(inputs, shape.space.given_names)
        motion = self._motion.regression
        return AlignedRegression(space, position, shape, motion, errors), errors
