"""Standard normal scores map to every kind of input under its measure."""

import numpy as np
import pytest
from scipy import stats

import kernelgrid as kg
from kernelgrid._api.direction import given_space
from kernelgrid._inputs.normal_map import NormalMap


def drawn(direction, count=40_000, **options):
    mapping = NormalMap(given_space([direction]), **options)
    return mapping(np.random.default_rng(0).standard_normal((count, mapping.dim)))


@pytest.mark.parametrize(
    "law",
    [stats.norm(3, 2), stats.lognorm(0.1), stats.lognorm(1), stats.gumbel_r(), stats.uniform(1, 2)],
)
def test_a_distribution_is_exact_far_into_both_tails(law):
    scores = np.linspace(0, 5.5, 56)
    mapping = NormalMap(given_space([law]))
    tails = stats.norm.sf(scores)
    assert law.sf(mapping(scores[:, None])[:, 0]) == pytest.approx(tails, rel=5e-3)
    assert law.cdf(mapping(-scores[:, None])[:, 0]) == pytest.approx(tails, rel=5e-3)


@pytest.mark.parametrize("law", [stats.norm(), stats.gumbel_r(), stats.t(4), stats.pareto(5)])
def test_the_bound_on_the_cut_tails_holds_and_is_small_for_light_ones(law):
    item = given_space([law]).inputs[0]
    lost = law.cdf(item.extent.low) + law.sf(item.extent.high)
    assert lost <= 1.001 * item.measure.most_cut_off
    assert (item.measure.most_cut_off < 1e-11) == (lost < 1e-11)


@pytest.mark.parametrize(
    ("direction", "event", "share"),
    [
        ((2, 6), lambda x: x[:, 0] < 3, 0.25),
        (kg.Interval(1, 100, log=True), lambda x: x[:, 0] < 10, 0.5),
        (kg.Box([0, 0], [1, 2]), lambda x: x[:, 0] > x[:, 1], 0.25),
        (kg.Periodic(0, 360), lambda x: x[:, 0] < 36, 0.1),
        (kg.Ball([1, 1, 1], 2), lambda x: np.linalg.norm(x - 1, axis=1) < 1, 0.125),
        (kg.Sphere([0, 0, 0], 2), lambda x: x[:, 2] > 1, 0.25),
        (kg.Choice([1, 2, 5], [1, 2, 7]), lambda x: x[:, 0] == 2, 0.2),
        (stats.poisson(2), lambda x: x[:, 0] == 0, np.exp(-2)),
    ],
)
def test_events_have_their_probability(direction, event, share):
    assert event(drawn(direction)).mean() == pytest.approx(share, abs=0.01)


def test_only_runs_keep_to_given_sites():
    cloud = kg.Cloud([0.0, 1.0, 4.0])
    assert set(drawn(cloud)[:, 0]) == {0, 1, 4}
    assert (drawn(cloud, for_runs=False) < 3).mean() == pytest.approx(0.75, abs=0.01)
