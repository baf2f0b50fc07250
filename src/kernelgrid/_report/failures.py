"""Where runs failed: the inputs that separate them from the finished ones."""

from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats
from kernelgrid._base.display import TextTable
from kernelgrid._inputs.input import Input
from kernelgrid._report.charts import Graph, Scale
from kernelgrid._report.stops import line_scale, text_of
from kernelgrid._report.wording import percent, rounded
from kernelgrid._surrogate.metadata import Failures
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe_uncovered

_LISTED = 10
"""The most failed runs that are listed."""
_BY_CHANCE = 0.05
"""A split is named if its probability by chance, times the splits tried, is below this."""


class FailedRuns(NamedTuple):
    """What the page shows of them."""

    sentences: list[str]
    table: TextTable
    chart: Graph | None


class _Split(NamedTuple):
    """The side of one coordinate on which the failures gather."""

    surprise: float
    """Minus the logarithm of its probability if runs failed at random, less that of the tries."""
    column: int
    words: str
    is_inside: Bools
    """For all runs."""
    limit: float | None


class _Runs:
    """The failed runs, and then the finished ones that the model has kept."""

    def __init__(self, failures: Failures, items: list[Input], labels: list[str]) -> None:
        finished = failures.points[:0] if failures.finished is None else failures.finished
        self._points = np.vstack([failures.points, finished])
        self._is_failed = np.arange(len(self._points)) < len(failures.points)
        self._has_all = len(self._points) == failures.runs
        self._items = items
        self._labels = labels

    def _split(self, c: int, among: Bools) -> _Split | None:
        """The best one of coordinate c for some runs, by the hypergeometric distribution."""
        from scipy.stats import hypergeom

        x = self._points[:, c]
        item = self._items[c]
        values, places, runs = np.unique(x[among], return_inverse=True, return_counts=True)
        failed = np.bincount(places, self._is_failed[among])
        all_runs = int(runs.sum())
        all_failed = int(failed.sum())
        if not item.is_unordered:  # The counts below each gap, and then those above it.
            runs, failed = (
                np.append(n.cumsum()[:-1], n.sum() - n.cumsum()[:-1]) for n in (runs, failed)
            )
        is_richer = failed * all_runs > all_failed * runs
        if not is_richer.any():
            return None
        surprises = -hypergeom.logpmf(failed, all_runs, all_failed, runs)
        best = int(np.argmax(np.where(is_richer, surprises, -np.inf)))
        surprise = surprises[best] - np.log(len(runs) * len(self._items))
        if item.is_unordered:
            words = f"{self._labels[c]} = {text_of(item, values[[best]])}"
            return _Split(surprise, c, words, among & (x == values[best]), None)
        is_above, gap = divmod(best, len(values) - 1)
        low, high = values[gap : gap + 2]
        middle = (low + high) / 2
        text = rounded(middle, (high - low) / 2)
        if item.notation.is_text:
            text = text_of(item, np.array([middle]))
        words = f"{self._labels[c]} {'above' if is_above else 'below'} {text}"
        limit = middle if item.notation.is_text else float(text)
        return _Split(surprise, c, words, among & ((x > middle) == bool(is_above)), limit)

    def _ranked(self, *groups: Bools) -> list[_Split]:
        """The splits of all coordinates within each group, the most telling first."""
        splits = (
            self._split(c, among)
            for among in groups
            if among.any()
            for c in range(len(self._items))
        )
        return sorted(filter(None, splits), key=lambda split: -split.surprise)

    def _sentence(self, words: str, is_inside: Bools) -> str:
        failed = is_inside[self._is_failed]
        finished = is_inside[~self._is_failed]
        others = f"{finished.sum():,} of the {len(finished):,}"
        if not self._has_all:
            others = f"about {percent(finished.mean())} of the"
        return (
            f"{failed.sum():,} of the {len(failed):,} failed runs have {words}, against {others} "
            "finished ones."
        )

    def explained(self) -> tuple[list[str], Graph]:
        """A decision tree of two splits, in words and as a chart over their coordinates."""
        ranked = self._ranked(np.ones(len(self._points), dtype=np.bool_))
        least = -np.log(_BY_CHANCE)
        if not ranked or ranked[0].surprise < least:
            said = ["No single input clearly separates the failed runs from the finished ones."]
            if self._is_failed.all():
                said = ["The model's file does not hold the finished runs; its study's does."]
            return said, self._chart([split.column for split in ranked], [])
        first = ranked[0]
        named = [first]
        said = [self._sentence(first.words, first.is_inside)]
        further = self._ranked(first.is_inside, ~first.is_inside)
        if further and (second := further[0]).surprise >= least:
            named.append(second)
            words = f"{first.words} and {second.words}"
            if not (second.is_inside & first.is_inside).any():
                words = f"{second.words} but not {first.words}"
            said.append(self._sentence(words, second.is_inside))
        return said, self._chart([split.column for split in (first, *further, *ranked)], named)

    def _chart(self, preferred: list[int], named: list[_Split]) -> Graph:
        chosen = list(dict.fromkeys([*preferred, *range(len(self._items))]))[:2]
        places = [self._points[:, c] for c in chosen]
        scales = [
            line_scale(self._labels[c], self._items[c], np.unique(self._points[:, c]))
            for c in chosen
        ]
        if len(chosen) == 1:
            places.append(self._is_failed.astype(np.float64))
            scales.append(Scale("run", -0.5, 1.5, named_ticks=[(0, "finished"), (1, "failed")]))
        chart = Graph("Where runs failed", scales[0], scales[1])
        x, y = places
        is_failed = self._is_failed
        chart.add_series("finished" * (not is_failed.all()), x[~is_failed], y[~is_failed], "points")
        chart.add_series("failed", x[is_failed], y[is_failed], "crosses")
        ends = [np.array([scale.low, scale.high]) for scale in scales]
        for split in named:
            if split.limit is not None:
                line = list(ends)
                line[chosen.index(split.column)] = np.full(2, split.limit)
                chart.add_series(split.words, line[0], line[1], "limits")
        return chart


def failed_runs(model: Model) -> FailedRuns | None:
    """None if no run failed."""
    if (failures := model.metadata.failures) is None:
        return None
    space = model.space
    names = model.columns
    owners = [j for j, item in enumerate(space.inputs) for _ in range(item.dim)]
    # A run that gives a whole field takes only the other inputs.
    taken = [c for c, j in enumerate(owners) if j != model.metadata.output_on]
    items = [space.inputs[owners[c]] for c in taken]
    labels = [names.label(names.inputs[c]) for c in taken]
    shown: Floats = failures.points[:_LISTED]
    said: list[str] = []
    chart = None
    if len(taken) == shown.shape[1]:
        rows = [labels, *(list(map(text_of, items, point[:, None])) for point in shown)]
        said, chart = _Runs(failures, items, labels).explained()
    else:  # Files of earlier releases do not say which direction is the field's.
        rows = [[f"column {c + 1}" for c in range(shown.shape[1])]]
        rows += [[f"{x:.5g}" for x in point] for point in shown]
    if failures.uncovered:
        said.append(describe_uncovered(failures.uncovered).replace("They", "The failures", 1))
    if len(failures.points) > _LISTED:
        said.append(f"The table has the first {_LISTED} of {len(failures.points):,}.")
    return FailedRuns(said, TextTable(rows), chart)
