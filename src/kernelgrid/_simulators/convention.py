"""Holding all runs of a study to one way of giving their outputs.

A run that prints no name, among runs that do, has most likely failed and ended in some other
number. A run in another unit must be converted. The first run that is read by name sets the
convention, in a file beside the runs' folders, where workers on other machines find it too.
"""

import contextlib
import json
import os
import secrets
from pathlib import Path

from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import Result
from kernelgrid._simulators.units import conversion


class Convention:
    """The names and units of one study's outputs."""

    def __init__(self, folder: Path, names: list[str]) -> None:
        self._path, self._names = folder / "outputs.json", names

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

    def values(self, result: Result, where: Path) -> list[float]:
        """The values of a run in the study's units. The first that is read by name sets those."""
        if result.is_by_position:
            if self.is_by_name:
                raise RunError(self.unnamed(where))
            return result.numbers()
        if not self.is_by_name:
            self._establish({n: x.unit for n, x in zip(self._names, result.found, strict=True)})
        units = json.loads(self._path.read_text())
        factors = []
        for name, entry in zip(self._names, result.found, strict=True):
            if (factor := conversion(entry.unit, units.get(name, entry.unit))) is None:
                ours, theirs = (
                    repr(u.lstrip("_")) if u else "no unit" for u in (entry.unit, units[name])
                )
                raise RunError(
                    f"{where}, line {entry.line}: {name} has {ours}, and in the study's first run "
                    f"it had {theirs}. Have the simulator print one unit."
                )
            factors.append(factor)
        return result.numbers(factors)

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
