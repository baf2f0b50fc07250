"""Holding all runs of a study to one way of giving their outputs.

A run that prints no name, among runs that do, has most likely failed and ended in some other
number. A run in another unit must be converted. The first run that is read by name sets the
convention, in a file beside the runs' folders, where workers on other machines find it too.
"""

import contextlib
import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import Found, Result
from kernelgrid._simulators.units import ATTACHED, conversion, is_unit, may_touch_a_number

_HAS_ALL_SUFFIXES = {"": "all suffixes"}
"""An entry without which the file is that of a release that kept only the usual units."""


class Convention:
    """The names and units of one study's outputs."""

    def __init__(
        self, folder: Path, names: list[str], units: Mapping[str, str], sizes: Mapping[str, float]
    ) -> None:
        """`units` are those that the user gave to outputs, and `sizes` those given to suffixes."""
        self._path = folder / "outputs.json"
        self._names = names
        self._units = units
        self._sizes = sizes

    def forget(self) -> None:
        self._path.unlink(missing_ok=True)

    @property
    def is_by_name(self) -> bool:
        return self._path.exists()

    def unnamed(self, where: object) -> str:
        """Why a run that was read by position has failed."""
        return (
            f"{where} does not name {self._names}, as other runs of this study do, so its last "
            "numbers are no results. If the simulator has stopped naming them, delete "
            f"{self._path}."
        )

    def _stored(self) -> dict[str, str]:
        return dict(json.loads(self._path.read_text())) if self.is_by_name else {}

    def complete(self, first: Result) -> None:
        """Give the file of an older release the suffixes that it lacks, from a finished run."""
        if (stored := self._stored()) and "" not in stored:
            for name, entry in zip(self._names, first.found, strict=True):
                if not stored.get(name) and not entry.unit.startswith(ATTACHED):
                    stored[name] = entry.unit
            self._path.write_text(json.dumps(stored | _HAS_ALL_SUFFIXES))

    def require_units(self) -> None:
        """Refuse a unit that the finished runs are not in."""
        for name, old in self._stored().items():
            word = old.removeprefix(ATTACHED)
            unit = self._units.get(name)
            is_scaled = may_touch_a_number(word) or self._sizes.get(word, 1) != 1
            if unit and word and is_scaled and conversion(old, unit) != 1:
                raise ValueError(
                    f"the finished runs have {name} in {word!r}, and its unit is given as "
                    f"{unit!r}. Give the former, or begin a new study."
                )

    def _to_unit(self, suffix: str, unit: str) -> float | None:
        """The factor to a unit that the user gave. A bare number is taken to be in it."""
        word = suffix.removeprefix(ATTACHED)
        if not word or word in self._sizes:
            return self._sizes.get(word, 1.0)
        factor = conversion(suffix, unit)
        # A prefix alone multiplies the unit, unless it may be one itself, as m and K are.
        return conversion(suffix, "") if factor is None and not is_unit(word) else factor

    def values(self, result: Result, where: Path, *, is_alone: bool = False) -> list[float]:
        """The values of a run in the study's units. The first that is read by name sets those.

        A run that `is_alone` neither sets them nor is held to them.
        """
        if result.is_by_position and self.is_by_name and not is_alone:
            raise RunError(self.unnamed(where))
        found = dict(zip(self._names, result.found, strict=True))
        targets = {
            name: "" if x.unit.removeprefix(ATTACHED) in self._sizes else x.unit
            for name, x in found.items()
        }
        targets |= self._units
        if not (result.is_by_position or is_alone):
            if not self.is_by_name:
                self._establish(targets | _HAS_ALL_SUFFIXES)
            targets |= self._stored()
        return result.numbers([self._factor(n, x, targets[n], where) for n, x in found.items()])

    def _factor(self, name: str, entry: Found, target: str, where: Path) -> float:
        if unit := self._units.get(name):
            factor = self._to_unit(entry.unit, unit)
        else:
            factor = conversion(entry.unit, target, self._sizes)
        if factor is not None:
            return factor
        words = [x.removeprefix(ATTACHED) for x in (entry.unit, unit or target)]
        ours, theirs = (repr(word) if word else "no unit" for word in words)
        other = "its unit is" if unit else "in the study's first run it had"
        keys = ", ".join(
            f"{json.dumps(x, ensure_ascii=False)} = ..." for x in words[: 1 if unit else 2] if x
        )
        raise RunError(
            f"{where}, line {entry.line}: {name} has {ours}, and {other} {theirs}. Say what each "
            f"suffix multiplies its number by, with the simulator's key suffixes = {{ {keys} }}."
        )

    def _establish(self, units: dict[str, str]) -> None:
        """Of several runs that end at once, only one succeeds, and all see its whole file."""
        draft = self._path.with_suffix(f".{secrets.token_hex(4)}")
        draft.write_text(json.dumps(units))
        try:
            with contextlib.suppress(FileExistsError):
                os.link(draft, self._path)
        except OSError:  # This file system has no links.
            if not self._path.exists():
                draft.replace(self._path)
        draft.unlink(missing_ok=True)
