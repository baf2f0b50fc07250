"""Random points follow the inputs' measures."""

import numpy as np
import pytest
from scipy import stats

from kernelgrid._inputs.domains.box import IntervalGeometry
from kernelgrid._inputs.drawing import Drawing, SobolSequence, UnitMap, unit_sample
from kernelgrid._inputs.input import Input, checked_input
from kernelgrid._inputs.space import InputSpace

SPACE = InputSpace([checked_input((0, 4)), checked_input((0, 1), stats.beta(2, 6))])


def from_unit(unit):
    return (unit + 1) / 2 * [4, 1]


@pytest.mark.parametrize(
    "points",
    [
        lambda: from_unit(unit_sample(SPACE, 4096)),
        lambda: from_unit(UnitMap(SPACE, volume=False)(SobolSequence(2, 1).take(4096))),
        lambda: Drawing(SPACE)(1, 4000),
    ],
    ids=["hypercube", "sequence", "drawing"],
)
def test_the_moments_are_those_of_independent_inputs(points):
    x = points()
    np.testing.assert_allclose(x.mean(axis=0), [2, 1 / 4], rtol=0.01)
    np.testing.assert_allclose(x.var(axis=0), [4 / 3, 1 / 48], rtol=0.02)
    assert abs(np.corrcoef(x.T)[0, 1]) < 0.06


def test_by_volume_the_distribution_is_ignored():
    by_volume = UnitMap(SPACE, volume=True)
    x = from_unit(by_volume(SobolSequence(2, 0).take(1024)))
    assert by_volume.mass == pytest.approx(4)
    np.testing.assert_allclose(x.mean(axis=0), [2, 0.5], rtol=0.01)


def test_a_longer_drawing_starts_with_the_shorter_one():
    np.testing.assert_array_equal(Drawing(SPACE)(5, 100)[:7], Drawing(SPACE)(5, 7))


def test_a_small_sample_covers_the_whole_range():
    unit = unit_sample(InputSpace([Input.on(IntervalGeometry(0, 1))]), 64)
    np.testing.assert_allclose(np.sort(unit[:, 0]), np.linspace(-63, 63, 64) / 64, atol=0.01)
