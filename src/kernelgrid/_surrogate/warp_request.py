"""A user's `transform` and `bounds`, which are checked before the outputs are known."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from kernelgrid._base.arrays import State, brief
from kernelgrid._inputs.names import position_of
from kernelgrid._surrogate.warps import IDENTITY, Warp, bounded, by_output, warp_named

_Word = Literal["log", "none"] | None
Transform = _Word | Mapping[Any, _Word]
"""How a user names the warp of all outputs, or of some by their names or positions."""
_Bound = float | Sequence[float | None] | None
Bounds = tuple[_Bound, _Bound] | None
"""The least and the largest value: for all outputs, or for each."""


@dataclass(frozen=True)
class WarpRequest:
    """The warps and the bounds that a user has fixed. What is not fixed is *open*.

    A regression chooses the open warps, and an interpolant has none there.
    """

    common: Warp | None = None
    """The warp of the outputs that have none of their own."""
    own: tuple[tuple[str | int, Warp | None], ...] = ()
    """Those of single outputs, each with its name or its position."""
    lows: tuple[float, ...] = (-math.inf,)
    highs: tuple[float, ...] = (math.inf,)
    """One bound for all outputs, or one for each."""

    @classmethod
    def of(cls, transform: object, bounds: object = None) -> "WarpRequest":
        """The request of a user's keywords."""
        lows, highs = _checked_bounds(bounds)
        if not isinstance(transform, Mapping):
            return cls(warp_named(transform), (), lows, highs)
        own = tuple((_checked_key(key), warp_named(word)) for key, word in transform.items())
        return cls(None, own, lows, highs)

    def named(self, names: Sequence[str] | None) -> "WarpRequest":
        """The same request with positions in place of names, given those of the outputs."""
        own = tuple((_position(key, names), warp) for key, warp in self.own)
        if len(dict(own)) < len(own):
            keys = [key for key, _ in self.own]
            raise ValueError(f"transform has an output twice among {brief(keys)}. Give each once.")
        request = replace(self, own=own)
        if names:
            request.fixed(len(names))  # This refuses bounds for another number of outputs.
        return request

    def over(self, stored: "WarpRequest") -> "WarpRequest":
        """This one, with the `stored` transform or bounds if it has none."""
        warps = self if self.common or self.own else stored
        ends = self if self.has_bounds else stored
        return WarpRequest(warps.common, warps.own, ends.lows, ends.highs)

    def closed(self) -> "WarpRequest":
        """The same request with no warp for the open outputs."""
        own = tuple((key, warp or IDENTITY) for key, warp in self.own)
        return replace(self, common=self.common or IDENTITY, own=own)

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite([*self.lows, *self.highs]).any())

    @property
    def needs_real_values(self) -> bool:
        warps = [self.common, *(warp for _, warp in self.own)]
        return self.has_bounds or any(warp and not warp.is_linear for warp in warps)

    def wishes(self, count: int) -> list[Warp | None]:
        """For each of so many outputs, its warp without the bounds; None if that is open."""
        warps = [self.common] * count
        for key, warp in self.named(None).own:
            if not -count <= int(key) < count:
                raise ValueError(
                    f"transform has an entry for output {key}, but the outputs are numbered from 0 "
                    f"to {count - 1}"
                )
            warps[int(key)] = warp
        return warps

    def open_outputs(self, count: int) -> list[int]:
        """The positions of the outputs whose warp is open."""
        return [k for k, warp in enumerate(self.wishes(count)) if warp is None]

    def with_bounds(self, warps: Sequence[Warp]) -> Warp:
        """The warp of all outputs, from that of each without the bounds."""
        if not self.has_bounds:
            return by_output(warps)
        if len(self.lows) not in (1, len(warps)):
            raise ValueError(
                f"each of the bounds must be one number, or one for each of the {len(warps)} "
                f"outputs; got {len(self.lows)}"
            )
        lows, highs = (np.resize(ends, len(warps)).tolist() for ends in (self.lows, self.highs))
        return by_output(list(map(bounded, warps, lows, highs)))

    def fixed(self, count: int) -> Warp:
        """The warp of so many outputs, if the open ones have none. All values must fit it."""
        if not self.own and len(self.lows) == 1:
            return self.with_bounds([self.common or IDENTITY])
        return self.with_bounds([warp or IDENTITY for warp in self.wishes(count)])

    @property
    def format_version(self) -> int:
        """The oldest version of the study file that can hold it."""
        return 3 if self.own or self.has_bounds else (self.common or IDENTITY).format_version

    def state(self) -> State:
        """Its entries in a study's goal. Earlier releases know no "none", and need none."""
        state = self.common.state() if self.common else {}
        if self.common == IDENTITY:
            state["no_transform"] = True
        if self.own:
            state["transforms"] = [[key, warp and warp.formulas[0].kind] for key, warp in self.own]
        if self.has_bounds:
            state["bounds"] = [
                [end if math.isfinite(end) else None for end in ends]
                for ends in (self.lows, self.highs)
            ]
        return state

    @classmethod
    def restore(cls, state: State) -> "WarpRequest":
        transform = "none" if state.get("no_transform") else state.get("transform")
        return cls.of(transform or dict(state.get("transforms", [])), state.get("bounds"))


def _checked_key(key: object) -> str | int:
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise ValueError(
            f"the keys of transform must be names or positions of outputs, got {brief(key)}"
        )
    return key if isinstance(key, str) else int(key)


def _position(key: str | int, names: Sequence[str] | None) -> int:
    """That of an output. Outputs that were given no names have value, or value_0, value_1, ..."""
    if names:
        is_from_the_end = isinstance(key, int) and -len(names) <= key < 0
        try:
            return position_of(int(key) + len(names) if is_from_the_end else key, names, "outputs")
        except ValueError as error:
            raise ValueError(f"transform: {error}") from None
    if isinstance(key, int):
        return key
    if made_up := re.fullmatch(r"value(?:_(\d+))?", key):
        return int(made_up[1] or 0)
    raise ValueError(
        f"transform has an entry for {key!r}, but the outputs have no names. Name them with "
        "outputs=, or give their positions."
    )


def _checked_bounds(bounds: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The lower and the upper bounds, equally many. One that is missing is infinite."""
    try:
        if isinstance(bounds, str | Mapping | set):
            raise TypeError
        low, high = (None, None) if bounds is None else bounds
        lows, highs = np.broadcast_arrays(_ends(low, -math.inf), _ends(high, math.inf))
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair (low, high). Each is a number, None, or a list with one of "
            f"those for each output; got {brief(bounds)}"
        ) from None
    if not (lows < highs).all():
        raise ValueError(f"bounds must have low below high, got {brief(bounds)}")
    return tuple(lows.tolist()), tuple(highs.tolist())


def _ends(given: object, missing: float) -> list[float]:
    entries = np.array(given, dtype=object).ravel()
    if not len(entries) or any(isinstance(entry, str | bool) for entry in entries):
        raise TypeError
    return [missing if entry is None else float(entry) for entry in entries]
