"""A record's state follows from its fields, and a damaged one is refused."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pytest

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.records import Record, Stored, from_state, to_state


class Leaf(NamedTuple):
    count: Annotated[int, Stored(key="n")]
    side: Literal["left", "right"]


@dataclass
class Branch(Record):
    leaves: list[Leaf]
    lengths: Floats
    weight: float | None
    is_dry: Annotated[bool, Stored(optional=True)] = False

    def check_restored(self):
        if len(self.leaves) != len(self.lengths):
            raise ValueError("the lengths do not match")


STATE = {"leaves": [{"n": 2, "side": "left"}], "lengths": np.ones(1), "weight": None}


@pytest.mark.parametrize("more", [{}, {"weight": 0.5, "is_dry": True}])
def test_the_way_there_and_back(more):
    branch = Branch(**{"leaves": [Leaf(2, "left")], "lengths": np.ones(1), "weight": None} | more)
    assert list(branch.state().items()) == list((STATE | more).items())
    assert Branch.restore(STATE | more) == branch


def test_an_array_of_indices_is_not_rounded():
    class Cells(NamedTuple):
        nodes: Ints

    assert from_state(Cells, {"nodes": np.arange(3, dtype=np.uint16)}).nodes.dtype == np.int64
    with pytest.raises(ValueError, match="nodes must be an array of whole numbers"):
        from_state(Cells, {"nodes": [0.5]})


def test_a_field_that_the_owner_supplies():
    assert to_state(Leaf(2, "left"), without=("side",)) == {"n": 2}
    assert from_state(Leaf, {"n": 2}, side="right") == Leaf(2, "right")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"leaves": [{"n": -1, "side": "left"}]}, "n must be a whole number"),
        ({"leaves": [{"n": 1, "side": "up"}]}, "side must be one of"),
        ({"leaves": [{"n": 1}]}, "side"),
        ({"leaves": [3]}, "leaves must be a dict"),
        ({"leaves": "ab"}, "leaves must be a list"),
        ({"lengths": [np.nan]}, "lengths must be finite"),
        ({"lengths": [1, 2]}, "do not match"),
        ({"weight": [1, 2]}, "weight must be one number"),
        ({"is_dry": "no"}, "is_dry must be a bool"),
    ],
)
def test_damage_is_refused(damage, message):
    with pytest.raises((ValueError, KeyError), match=message):
        Branch.restore(STATE | damage)
