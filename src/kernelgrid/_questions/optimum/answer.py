"""The best design that was found, and how it is shown."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Bools, Floats, State
from kernelgrid._base.normal import BAND
from kernelgrid._base.text import finite_or_none
from kernelgrid._questions.answer import Answer, Panel, Series
from kernelgrid._questions.optimum.criteria import Criteria, OutputBound, spreads_of

_ACTIVE = 0.02
"""A limit is active if the design is within this share of the output's spread, or its band."""
_NEGLIGIBLE = 1e-6
"""An error below this share of an output's spread is rounding, and brings no caution."""
_MOST_OUTPUTS = 12
"""With more outputs than this, the table has only those of the criteria."""
_MOST_DRAWN = 500
"""The most points of a surrogate's sample in a chart."""


class Candidate(NamedTuple):
    """A point in the user's coordinates, with its flat outputs."""

    point: Floats
    values: Floats
    errors: Floats | None
    """The model's standard deviations, which may be NaN; None if the values are an exact run's."""


@dataclass(frozen=True, eq=False, repr=False)
class OptimumAnswer(Answer):
    """The best design, or the nearest to a feasible one."""

    criteria: Criteria
    best: Candidate
    compared: Floats
    """The flat outputs of the runs in their order, or of a sample of the surrogate."""
    may_be_luck: bool = False
    """Whether the runs look noisy, though no repeated run could tell."""

    @property
    def is_feasible(self) -> bool:
        return bool((self._excesses <= 0).all())

    @property
    def interval(self) -> Floats:
        """The lower and the upper ends of the 95% band of each flat output."""
        errors = np.zeros_like(self.best.values) if self.best.errors is None else self.best.errors
        return np.asarray(self.best.values + np.outer([-BAND, BAND], errors))

    @property
    def _excesses(self) -> Floats:
        return np.asarray(self.criteria.terms(self.best.values[None])[0, 1:])

    @property
    def _limit_spreads(self) -> Floats:
        return spreads_of(self.criteria.terms(self.compared))[1:]

    @property
    def _limit_bands(self) -> Floats:
        return np.asarray((self.interval[1] - self.best.values)[self.criteria.outputs[1:]])

    @property
    def _are_active(self) -> Bools:
        return np.asarray(
            -self._excesses < np.fmax(_ACTIVE * self._limit_spreads, self._limit_bands)
        )

    def _name(self, output: int) -> str:
        return self.model.columns.outputs[output]

    def _label(self, output: int) -> str:
        return self.model.columns.label(self._name(output))

    def _quantity(self, output: int, number: float, digits: int = 6) -> str:
        return f"{number:.{digits}g} {self.model.units.get(self._name(output), '')}".rstrip()

    def _wording(self, limit: OutputBound) -> str:
        return f"at {'most' if limit.sign > 0 else 'least'} {limit.bound:g}"

    @property
    def headline(self) -> str:
        output = self.criteria.output
        if not self.is_feasible:
            return "No design was found that meets the constraints. This one is the nearest."
        extreme = "least" if self.criteria.sign > 0 else "greatest"
        source = "by the surrogate"
        if self.runs is not None:
            source = "in" if self.best.errors is None else "by the model of"
            source += f" {len(self.compared):,} runs"
        value = self._quantity(output, self.best.values[output])
        within = " within the constraints" if self.criteria.limits else ""
        return f"The {extreme} {self._name(output)}{within} is {value}, {source}."

    def _inputs(self) -> dict[str, object]:
        """The design as a user writes it."""
        columns = zip(self.model.columns.inputs, self.model.space.notations, strict=True)
        return {
            name: notation.write(self.best.point[c : c + 1])[0]
            for c, (name, notation) in enumerate(columns)
        }

    def table(self) -> list[list[str]]:
        rows = [["", "value", "95% band", "constraint"]]
        for name, entry in self._inputs().items():
            text = f"{entry:.6g}" if isinstance(entry, float) else str(entry)
            rows.append([self.model.columns.label(name), text, "", ""])
        count = len(self.best.values)
        for k in range(count) if count <= _MOST_OUTPUTS else sorted(set(self.criteria.outputs)):
            band = ""
            if self.best.errors is not None:
                error = self.best.errors[k]
                band = "unknown" if np.isnan(error) else f"± {BAND * error:.2g}"
            limits = zip(self.criteria.limits, self._excesses, self._are_active, strict=True)
            constraint = ", ".join(
                self._wording(limit)
                + (" (missed)" if excess > 0 else " (active)" if active else "")
                for limit, excess, active in limits
                if limit.output == k
            )
            rows.append([self._label(k), f"{self.best.values[k]:.6g}", band, constraint])
        used = [c for c in range(len(rows[0])) if any(row[c] for row in rows[1:])]
        return [[row[c] for c in used] for row in rows]

    @property
    def cautions(self) -> list[str]:
        cautions = []
        for limit, excess, band, spread in zip(
            self.criteria.limits,
            self._excesses,
            self._limit_bands,
            self._limit_spreads,
            strict=True,
        ):
            k = limit.output
            fact = f"{self._name(k)} is {self._quantity(k, self.best.values[k])}"
            wish = f"{fact} and must be {self._wording(limit)}"
            if excess > 0:
                more = "" if self.runs is None else ", or allow more runs"
                cautions.append(
                    f"No feasible design was found: at the nearest, {wish}. Loosen the constraint "
                    f"or widen the directions{more}."
                )
            elif excess + band > _NEGLIGIBLE * spread:
                cautions.append(
                    f"A constraint is met only within the model's error: {wish}, but may be "
                    f"{self._quantity(k, self.best.values[k] + limit.sign * band)}. Check the "
                    f"design by a run, or tighten the limit by {self._quantity(k, band, 2)}."
                )
        if np.isnan(self.interval[:, self.criteria.outputs]).any():
            cautions.append("The model cannot tell its own error. Check the design by a run.")
        return cautions

    @property
    def remarks(self) -> list[str]:
        if self.may_be_luck:
            return ["The runs look rough. If that is noise, give noise=, as the best may be luck."]
        if self.runs is None or self.best.errors is None:
            return []
        return [
            "The runs have noise, so these are the model's values. If they have none, set noise=0."
        ]

    def panels(self) -> list[Panel]:
        pairs = zip(self.criteria.limits, self._are_active, strict=True)
        trade_offs = [self._trade_off(limit) for limit, is_active in pairs if is_active]
        return trade_offs if self.runs is None else [self._progress(), *trade_offs]

    def _clouds(self, x: Floats, values: Floats) -> list[Series]:
        """The objective over x, with the feasible designs and the others apart."""
        is_feasible = (self.criteria.terms(values)[:, 1:] <= 0).all(axis=1)
        groups = {"feasible" if self.criteria.limits else "runs": is_feasible}
        groups["infeasible"] = ~is_feasible
        y = values[:, self.criteria.output]
        return [Series("points", x[g], y[g], label) for label, g in groups.items() if g.any()]

    def _progress(self) -> Panel:
        criteria = self.criteria
        numbers = np.arange(1.0, len(self.compared) + 1)
        terms = criteria.terms(self.compared)
        best = np.minimum.accumulate(np.where((terms[:, 1:] <= 0).all(axis=1), terms[:, 0], np.inf))
        series = self._clouds(numbers, self.compared)
        if (found := np.isfinite(best)).any():
            series.append(
                Series("steps", numbers[found], criteria.sign * best[found], "best so far")
            )
        return Panel("Progress", "finished runs", self._label(criteria.output), series)

    def _trade_off(self, limit: OutputBound) -> Panel:
        objective, k = self.criteria.output, limit.output
        values = self.compared[:_MOST_DRAWN] if self.runs is None else self.compared
        series = [
            *self._clouds(values[:, k], values),
            Series("threshold", np.array([limit.bound]), np.empty(0), "limit"),
            Series("marker", self.best.values[[k]], self.best.values[[objective]], "answer"),
        ]
        title = f"{self._name(objective)} against {self._name(k)}"
        return Panel(title, self._label(k), self._label(objective), series)

    def record(self) -> State:
        def by_output(numbers: Floats) -> State:
            pairs = zip(self.model.columns.outputs, numbers.tolist(), strict=True)
            return {name: finite_or_none(x) for name, x in pairs}

        low, high = self.interval
        return {
            "x": self._inputs(),
            "value": by_output(self.best.values),
            "interval": {"low": by_output(low), "high": by_output(high)},
            "is_feasible": self.is_feasible,
        }
