"""What the runs of a study give at the measurements."""

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._combined.sites import Levels, Sites
from kernelgrid._designs.rule import RunsSoFar
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._questions.calibration.measurements import FlatObservations
from kernelgrid._questions.fidelity.carried import doubt_of
from kernelgrid._regression.columns import completed
from kernelgrid._sparse.field import GridField

_SAMPLED_RUNS = 8
"""So many of the last runs decide how a field is interpolated, and how well that goes."""
_AT_A_SITE = 1e-7
"""A measurement this near to a site, in unit coordinates, is at that site."""
_MOST_GAPS = 0.5
"""A run that lacks a larger share of a field counts as failed. Smaller gaps are filled."""


class Readout:
    """The runs that can be compared with the measurements, and the points of all others."""

    def __init__(self, runs: RunsSoFar, observations: FlatObservations) -> None:
        if np.iscomplexobj(runs.values):
            raise complex_refusal()
        self.errors_between = np.zeros(len(observations.values))
        """For each observation, the error of interpolating a field between its sites."""
        self.flat_outputs = observations.outputs
        """For each observation, its place among a run's flat values, at the nearest site."""
        self.doubt = doubt_of(runs)
        if isinstance(runs.field, GridField):
            table = self._of_fields(runs.field, runs.values, observations)
        else:
            table = runs.values.reshape(len(runs.points), -1)[:, observations.outputs]
        is_whole = np.isfinite(table).all(axis=1)
        self.points = runs.points[is_whole]
        self.values = table[is_whole]
        """A row for each of the `points`, with a value for each observation."""
        self.failed_points = np.vstack([runs.failed_points, runs.points[~is_whole]])

    def _of_fields(
        self, field: GridField, values: Floats, observations: FlatObservations
    ) -> Floats:
        from scipy.spatial import cKDTree

        sites = Sites(field.alone)
        distinct = sites.domain.thinning.rows
        unit = field.alone.to_unit(observations.conditions, "clip", ROUNDING)[0]
        distances, nearest = cKDTree(sites.unit[distinct]).query(unit)
        nearest = distinct[nearest]
        fields = values.reshape(len(values), field.size, -1)
        self.flat_outputs = nearest * fields.shape[2] + observations.outputs
        table = np.full((len(values), len(unit)), np.nan)
        for output in np.unique(observations.outputs):
            columns = np.flatnonzero(observations.outputs == output)
            is_gap = np.isnan(fields[:, distinct, output])
            rows = np.flatnonzero(is_gap.mean(axis=1) <= _MOST_GAPS)
            if not len(rows):
                continue
            filled = np.zeros((len(rows), field.size))
            filled[:, distinct] = fields[np.ix_(rows, distinct)][:, :, output]
            filled = _without_gaps(filled, sites)
            table[np.ix_(rows, columns)] = filled[:, nearest[columns]]
            if len(between := columns[distances[columns] > _AT_A_SITE]):
                levels = Levels(sites, filled[-_SAMPLED_RUNS:].T[:, :, None])
                own = levels.direction.rows
                interpolant = levels.interpolant(np.ascontiguousarray(filled.T[own]))
                table[np.ix_(rows, between)] = interpolant.values(unit[between]).T
                by_site = np.zeros(field.size)
                by_site[own] = levels.errors_between()[:, 0]
                self.errors_between[between] = by_site[nearest[between]]
        return table


def _without_gaps(fields: Floats, sites: Sites) -> Floats:
    """Gaps in some runs (row) are filled from the others, and those in all from nearby sites."""
    is_masked = np.asarray(np.isnan(fields).all(axis=0))
    known = fields[:, ~is_masked]
    if np.isnan(known).any():
        means = np.nanmean(known, axis=0)
        fields[:, ~is_masked] = means + completed(known - means)
    sites.guess(fields.T, is_masked)
    return fields


def complex_refusal() -> ValueError:
    return ValueError(
        "calibrate needs real values, and got complex ones. Give the real and the imaginary part "
        "as two outputs."
    )
