"""The public `Simulator`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kernelgrid._base.arrays import brief
from kernelgrid._base.facade import Facade, public
from kernelgrid._base.files import PathLike
from kernelgrid._simulators.settings import SimulatorSettings, checked_unit
from kernelgrid._surrogate.naming import checked_output_names


@public
class Simulator(Facade[SimulatorSettings]):
    """A program or an UM-Bridge model, which a builder takes as `f`.

    Each run has a folder of its own, and no shell reads the command. Each `{name}` in the command
    or in a template becomes the value of the direction with that name, and `{name:.6e}` sets its
    format. Directions in a list are x0, x1, ...; one of two coordinates has `{name_0}` and
    `{name_1}`. With `workers=n`, a builder makes n runs at a time, and needs no executor.

    With a builder's `output_on`, the outputs are curves or fields. Their rows are matched with the
    sites by the printed coordinates, and a curve with abscissae of its own is resampled.

    Parameters
    ----------
    command : str, list of words, or a list of such lists for several steps
    outputs : str or list of str
        The names under which the program prints its results, as in "lift = 1.5" or in the header
        of a table. If it prints no names, its last numbers are taken.
    folder : str or path, optional
        Where the runs get their folders. By default that is "wing.runs" beside a checkpoint
        "wing.sqlite". With no checkpoint it is a temporary folder, which stays only if a run fails.
    **keys
        The other keys of `[simulator]` in a study's TOML file: `template`, `files`, `stdin`,
        `result`, `read`, `fail_on`, `partial`, `suffixes`, `timeout` and `retries`; or in place of
        a command, `umbridge`, `model` and `config`. Paths are relative to the present working
        directory. With `complex=True`, an output y is the two numbers y_re and y_im. `unit` is that
        of all outputs, or a dict with those of some outputs and inputs. The model keeps them, and
        a value that is printed in another is converted.

    Examples
    --------
    >>> area = Simulator(["awk", "BEGIN { print {a} * {b} }"], outputs="area")
    >>> model = interpolate(area, {"a": (0, 1), "b": (0, 2)}, level=2)
    >>> model.outputs, float(model([0.5, 1.5]).round(4))
    (('area',), 0.75)
    """

    def __init__(
        self,
        command: str | PathLike | Sequence[Any] | None = None,
        *,
        outputs: str | Sequence[str],
        folder: PathLike | None = None,
        **keys: Any,
    ) -> None:
        names = checked_output_names(outputs)
        if names is None:
            raise TypeError("outputs must name what the simulator gives, got None")
        is_complex = keys.pop("complex", False)
        if not isinstance(is_complex, bool):
            raise ValueError(f"complex must be True or False, got {brief(is_complex)}")
        units = checked_unit(keys.pop("unit", None), names)
        # A path is one word, whatever spaces it has.
        given = {"command": [command] if isinstance(command, os.PathLike) else command, **keys}
        table = {key: _as_in_toml(value) for key, value in given.items() if value is not None}
        runs = None if folder is None else Path(os.path.abspath(folder))
        super().__init__(SimulatorSettings(table, names, is_complex, Path.cwd(), runs, units))

    def __repr__(self) -> str:
        settings = self._inner
        given = {**settings.table, "outputs": settings.outputs}
        given |= {"complex": True} if settings.is_complex else {}
        given |= {"unit": settings.units} if settings.units else {}
        given |= {"folder": str(settings.folder)} if settings.folder else {}
        return f"Simulator({', '.join(f'{key}={value!r}' for key, value in given.items())})"


def _as_in_toml(value: Any) -> Any:
    """A copy with lists for tuples, and text for paths."""
    if isinstance(value, list | tuple):
        return [_as_in_toml(item) for item in value]
    if isinstance(value, dict):
        return {key: _as_in_toml(item) for key, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value
