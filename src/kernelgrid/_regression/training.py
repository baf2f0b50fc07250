"""The runs that a regression learns from, and those among them that only repeat another."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, Ints, Values
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warps import IDENTITY, Warp

_SIX_DIGITS = 2e-5
"""Two copies of a number, of which one was written with six digits, differ by less than this share.
"""
_OF_THE_SPACING = 1e-3
"""Copies are also this much nearer to each other than runs usually are."""
_OF_THE_SPREAD = 1e-2
"""Their values differ by less than this share of the output's standard deviation, as an output with
a large offset may vary in its last digits only."""


class TrainingSet(NamedTuple):
    """Unit points and the real outputs there, with any known standard deviations of their noise."""

    unit: Floats
    outputs: Floats
    """NaN stands for a value that is missing or left out."""
    noise: Floats | None
    """It has a column for each output, and a row for each run or one for all."""
    warp: Warp = IDENTITY
    """What has made the outputs of the user's values."""
    set_aside: Floats | None = None
    """The values on a bound that are left out of the `outputs`, with NaN for all others."""
    relative_noise: Floats | None = None
    """If the noise is unknown but the runs have weights: each variance over a usual run's."""
    are_components: bool = False
    """Whether the outputs are the principal components of a field."""
    ranks: Ints | None = None
    """If the runs are of several fidelities: the place of each run's in their order."""

    @classmethod
    def of(
        cls, unit: Floats, values: Values, noise: Floats | None, outputs: OutputMap
    ) -> "TrainingSet":
        """From the user's units. The noise of a complex value is that of its modulus."""
        rows = values.reshape(len(unit), -1)
        if noise is not None and not outputs.warp.is_linear:
            noise = noise / outputs.warp.slope(rows)
        elif noise is not None and outputs.is_complex:
            noise = np.hstack([noise, noise]) / np.sqrt(2)
        return cls(unit, outputs.encode(rows), noise, outputs.warp)

    @property
    def is_used(self) -> Bools:
        """Which runs have a value."""
        return np.asarray(~np.isnan(self.outputs).all(axis=1))

    @property
    def known(self) -> Floats:
        """The outputs with the values that are set aside."""
        if self.set_aside is None:
            return self.outputs
        return np.where(np.isnan(self.outputs), self.set_aside, self.outputs)

    @property
    def is_known(self) -> Bools:
        """Which runs have a value, even if that is set aside."""
        return np.asarray(~np.isnan(self.known).all(axis=1))

    @property
    def fewest_values(self) -> int:
        """The number of values of the output that has the fewest."""
        return int((~np.isnan(self.outputs)).sum(axis=0).min())

    @property
    def is_exact(self) -> bool:
        """Whether the model must pass through the runs."""
        return self.noise is not None and not np.nan_to_num(self.noise).any()

    def without(self, rows: Ints) -> "TrainingSet":
        """The set with the values of some runs left out. All runs keep their numbers."""
        if not len(rows):
            return self
        outputs = self.outputs.copy()
        outputs[rows] = np.nan
        return self._replace(outputs=outputs)

    def copies(self) -> Ints:
        """The runs that equal an earlier one in their inputs and values, to about six digits.

        Such a run is no second observation. It would tell the fit that there is no noise, and
        cross-validation would predict it from its twin. Values that are counts or were rounded
        coarsely can also agree by chance. If replicates show that, there are no copies.
        """
        if self.ranks is None:
            return self._copies_among(np.flatnonzero(self.is_used))
        by_rank = (np.flatnonzero(self.is_used & (self.ranks == k)) for k in np.unique(self.ranks))
        pairs = [(rows, self._copies_among(rows)) for rows in by_rank if len(rows)]
        # A fidelity keeps its copies if it would otherwise have too few runs to be fitted.
        kept = [copies if len(rows) - len(copies) > 2 else rows[:0] for rows, copies in pairs]
        return np.concatenate(kept)

    def _copies_among(self, rows: Ints) -> Ints:
        from scipy.spatial import cKDTree

        spacing = len(rows) ** (-1 / self.unit.shape[1])
        reach = min(10 * _SIX_DIGITS, _OF_THE_SPACING * spacing)
        places = self.unit[rows] / (reach * np.ptp(self.unit[rows], axis=0).clip(1e-300))
        if (cKDTree(places).query(places, [2], p=np.inf, distance_upper_bound=1)[0] > 1).all():
            return rows[:0]
        values = _in_tolerances(self.outputs[rows])
        # One mixture of the outputs keeps the search cheap, however many there are.
        mixture = np.random.default_rng(0).dirichlet(np.ones(values.shape[1]))
        keys = np.column_stack([places, values @ mixture])
        originals = _earliest_within_one(keys)
        is_copy = originals < np.arange(len(rows))
        is_copy[is_copy] = (np.abs(values[is_copy] - values[originals[is_copy]]) <= 1).all(axis=1)
        distinct = keys[~is_copy]
        has_replicates = (_earliest_within_one(distinct[:, :-1]) < np.arange(len(distinct))).any()
        is_coarse = len(np.unique(distinct[:, -1])) < len(distinct) / 2
        return rows[:0] if has_replicates and is_coarse else rows[is_copy]


def _in_tolerances(outputs: Floats) -> Floats:
    """The outputs in units within which two values count as one. A missing one is far from all."""
    sizes = np.nanmax(np.abs(outputs), axis=0).clip(1e-300)
    # The median keeps a gross outlier from making all other values look alike.
    spreads = np.nanmedian(np.abs(outputs - np.nanmedian(outputs, axis=0)), axis=0)
    spreads = np.where(spreads > 0, spreads, np.nanstd(outputs / sizes, axis=0) * sizes)
    tolerances = np.minimum(_SIX_DIGITS * sizes, _OF_THE_SPREAD * spreads)
    scaled = outputs / np.maximum(tolerances, 1e-100 * sizes).clip(1e-300)
    return np.where(np.isnan(scaled), -1 / _SIX_DIGITS**2, scaled)


def _earliest_within_one(keys: Floats) -> Ints:
    """For each row, the first one from which it differs by at most 1 in every column."""
    from scipy.spatial import cKDTree

    distinct, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pairs = firsts[cKDTree(distinct).query_pairs(1, p=np.inf, output_type="ndarray")]
    earliest = np.arange(len(keys))
    np.minimum.at(earliest, pairs.max(axis=1), pairs.min(axis=1))
    return np.asarray(earliest[firsts[places.ravel()]])
