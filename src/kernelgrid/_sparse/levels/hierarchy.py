"""A direction's multilevel operator in hierarchical form: the seam to the sparse grid.

The paper's operator is A_s f = A_{s-1} f + I_s (f - A_{s-1} f), where I_s interpolates on stage s.
The residual vanishes on the sites of stage s - 1, so the step is Σ surplus_i χ_{s,i} over the other
sites of stage s. Each such site has a *slot* for its surplus. Where stages are not nested, a site
can have several slots, though it is sampled once.

Level 0 is the warm-up stages and the one after; every further level is one stage.
"""

import bisect
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.threads import lazy, setup_lock
from kernelgrid._kernels.families import Kernel
from kernelgrid._kernels.solvers import IllConditionedError
from kernelgrid._kernels.sums import KernelSum
from kernelgrid._sparse.levels.recipe import Recipe, StageSpec
from kernelgrid._sparse.levels.stage import KernelStage, Stage

T = TypeVar("T")

_SMALL = 64
"""Stages up to this many slots are predicted with a stored matrix, which saves a solve and a kernel
sum for each."""


class Hierarchy:
    """Stages in unit coordinates: those of `specs`, then those that `recipe` makes on demand."""

    def __init__(
        self,
        kernel: Kernel,
        warmup: int,
        sites: Floats,
        specs: list[StageSpec],
        recipe: Recipe | None = None,
    ) -> None:
        self.kernel, self.warmup, self.recipe = kernel, warmup, recipe
        self._sites, self._specs = sites, specs
        self._stages: list[Stage] = []
        self._predictions: list[tuple[slice, Floats]] = []
        self._kernel_sum: KernelSum | None = None
        self._slots: list[Ints] = []
        self._slot_ends, self._site_ends = [0], [0]
        for s in range(len(specs)):
            self._add_slots(s)
        self.nested = self._slot_ends == self._site_ends

    def _add_slots(self, s: int) -> None:
        """Give a slot to each site of stage s that the stage before lacks."""
        members = self._specs[s].members
        before = self._specs[s - 1].members if s else range(0)
        if isinstance(members, range) and isinstance(before, range):
            slots = np.arange(len(before), len(members))
        else:
            slots = np.setdiff1d(members, before)
        self._slots.append(slots)
        self._slot_ends.append(self._slot_ends[-1] + len(slots))
        self._site_ends.append(max(self._site_ends[-1], int(members[-1]) + 1))

    @property
    def depth(self) -> int:
        """How many levels there are."""
        stages = self.recipe.placement.depth if self.recipe else 0
        return max(stages, len(self._specs)) - self.warmup

    @property
    def made(self) -> tuple[Floats, list[StageSpec]]:
        """The sites and the stages that exist so far. Asking makes no more."""
        return self._sites, list(self._specs)

    @property
    def is_piecewise(self) -> bool:
        """Whether the last stage that was made has splines or elements."""
        return bool(self._specs and self._specs[-1].pieces)

    def stage_range(self, level: int) -> range:
        """The numbers of the stages that make up a level."""
        return range(self.warmup + level if level else 0, self.warmup + level + 1)

    def _count(self, ends: list[int], level: int) -> int:
        """A level's entry of the running totals `ends`, or the count of a level not yet made."""
        if level < 0:
            return 0
        s = self.warmup + level
        if s + 1 < len(ends) or self.recipe is None:
            return ends[s + 1]
        with setup_lock():
            return self.recipe.placement.count(s)

    def slot_count(self, level: int) -> int:
        """The number of surpluses on all levels up to this one. Makes no sites."""
        return self._count(self._slot_ends, level)

    def site_count(self, level: int) -> int:
        """The number of distinct sites on all levels up to this one. Makes no sites."""
        return self._count(self._site_ends, level)

    def specs(self, level: int) -> list[StageSpec]:
        """The definitions of the stages up to a level. This makes their sites, but no systems."""
        count = self.warmup + level + 1
        with setup_lock():
            while len(self._slots) < count and self.recipe:
                s = len(self._slots)
                old = self._sites[: self._site_ends[-1]]
                self._sites = np.concatenate([old, self.recipe.placement.new_sites(old, s)])
                self._specs.append(self.recipe.spec(self._sites, self._specs))
                self._add_slots(s)
        return self._specs[:count]

    def sites(self, level: int) -> Floats:
        """The distinct sites up to a level, in the order in which they first appear."""
        self.specs(level)
        return self._sites[: self.site_count(level)]

    def slot_sites(self, level: int) -> Ints:
        """For each slot up to a level, the position of its site."""
        return np.concatenate(self._slots[: len(self.specs(level))])

    def spread(self, values: Floats, level: int) -> Floats:
        """From a row for each distinct site up to a level, to a row for each slot."""
        return values[self.slot_sites(level)]

    @lazy
    def starts_constant(self) -> bool:
        """Whether level 0 is one site with the basis function 1."""
        return self.slot_count(0) == 1 and len(self.specs(0)[0].exponents) == 1

    def _naming_errors(self, s: int, work: Callable[..., T], *arguments: object) -> T:
        """Call `work`, and name stage s in a solver's error."""
        try:
            return work(*arguments)
        except IllConditionedError as error:
            name = f"level {s - self.warmup}" if s >= self.warmup else f"warm-up level {s}"
            raise IllConditionedError(
                f"{name} ({len(self._specs[s].members):,} sites) is too ill-conditioned to trust: "
                f"{error}. Narrow the support (`overlap`, `neighbors` or `scales`), use a less "
                f"smooth kernel than {self.kernel}, or remove nearly duplicate sites."
            ) from None

    def stages(self, level: int) -> list[Stage]:
        """The stages up to a level, each with its system factorised and checked."""
        count = self.warmup + level + 1
        if len(self._stages) < count:
            with setup_lock():
                specs = self.specs(level)
                for s in range(len(self._stages), count):
                    self._stages.append(self._naming_errors(s, self._stage, specs[s], s))
        return self._stages[:count]

    def _stage(self, spec: StageSpec, s: int) -> Stage:
        sites, new = self._sites[spec.positions], np.searchsorted(spec.positions, self._slots[s])
        if spec.pieces:
            return spec.pieces.stage(sites, new)
        return KernelStage(sites, new, self.kernel, spec.scale, spec.exponents)

    def branched(self, level: int, recipe: Recipe) -> "Hierarchy":
        """The same stages below a level, with their set-up. From it on, the recipe makes them."""
        specs = self.specs(level - 1)
        other = Hierarchy(self.kernel, self.warmup, self.sites(level - 1), specs, recipe)
        vars(other).update(
            _stages=self._stages[: len(specs)], _predictions=self._predictions[: len(specs)]
        )
        return other

    def _kernel_sum_of(self, count: int) -> KernelSum:
        """A kernel sum over at least the first `count` stages."""
        with setup_lock():
            if self._kernel_sum is None or len(self._kernel_sum.offsets) <= count:
                self._kernel_sum = KernelSum([stage.basis for stage in self._stages])
            return self._kernel_sum

    def _stage_coefficients(self, s: int, surpluses: Floats) -> Floats:
        return self._naming_errors(s, self._stages[s].coefficients, surpluses)

    def _rows(self, s: int) -> slice:
        """The slots of stage s."""
        return slice(self._slot_ends[s], self._slot_ends[s + 1])

    def _predictions_up_to(self, count: int) -> list[tuple[slice, Floats]]:
        """For each small one of the first stages: its rows, and the earlier χ at its sites."""
        small = min(count, bisect.bisect(self._slot_ends, _SMALL + 1) - 1)
        with setup_lock():
            for s in range(len(self._predictions), small):
                sites = self._stages[s].new_sites
                parts = [stage.lagrange_at(sites) for stage in self._stages[:s]]
                self._predictions.append((self._rows(s), np.hstack([sites[:, :0], *parts])))
        return self._predictions[:small]

    def prediction_matrices(self, level: int) -> list[Floats]:
        """For each small level up to this one: the χ of all lower levels (column) at its sites.

        With a warm-up there are none, as level 0 is no single step.
        """
        count = 0 if self.warmup else len(self.stages(level))
        return [matrix for _, matrix in self._predictions_up_to(count)]

    def hierarchize(self, values: Floats, level: int, first: int = 0) -> Floats:
        """Turn values at the slots up to `level` (rows) into surpluses, in place.

        The rows of the levels below `first` hold surpluses already.
        """
        stages = self.stages(level)
        start, small = max(1, self.stage_range(first).start), self._predictions_up_to(len(stages))
        for rows, prediction in small[start:]:
            values[rows] -= prediction @ values[: rows.start]
        coefficients: list[Floats] = []
        for s in range(max(start, len(small)), len(stages)):
            rows = self._rows(s)
            for t in range(len(coefficients), s):
                coefficients.append(self._stage_coefficients(t, values[self._rows(t)]))
            stage = stages[s]
            kernel_sum = self._kernel_sum_of(s)
            values[rows] -= kernel_sum(
                stage.new_sites, np.concatenate(coefficients), stage.new_order
            )
        return values

    def coefficients(self, surpluses: Floats, level: int) -> Floats:
        """The coefficients in the kernel bases of a level, from that level's surpluses (rows)."""
        self.stages(level)
        level_stages = self.stage_range(level)
        first = self._slot_ends[level_stages.start]
        parts = []
        for s in level_stages:
            rows = slice(self._slot_ends[s] - first, self._slot_ends[s + 1] - first)
            parts.append(self._stage_coefficients(s, surpluses[rows]))
        return np.concatenate(parts)

    def evaluate(self, points: Floats, surpluses: Floats, level: int) -> Floats:
        """Σ surplus_i χ_i at the points, over all levels up to this one, for each column."""
        count = len(self.stages(level))
        parts = [self._stage_coefficients(s, surpluses[self._rows(s)]) for s in range(count)]
        return self._kernel_sum_of(count)(points, np.concatenate(parts))

    def basis(self, points: Floats, level: int) -> Floats:
        """Each χ up to a level (column) at each point (row)."""
        stages = enumerate(self.stages(level))
        return np.hstack([self._naming_errors(s, stage.lagrange_at, points) for s, stage in stages])
