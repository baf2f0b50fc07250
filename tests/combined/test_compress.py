"""A compressed regression is the same function, and says what it has lost."""

import numpy as np
import pytest
from cases import uniform
from scipy import stats

import kernelgrid as kg

pytestmark = pytest.mark.filterwarnings("ignore:The compressed model is likely no faster")


def distances(model, small, x):
    return np.sqrt(np.mean(np.abs(small(x) - model(x)) ** 2, axis=0)) / model(x).std(axis=0)


@pytest.fixture(scope="module")
def pump():
    """It has a distribution, a name, a transform and a bound that is reached."""
    x = uniform(90, 3) * [1, 1, 2]
    x[:, 2] //= 1
    y = np.column_stack([np.exp(2 * x[:, 0] + x[:, 2]), (np.sin(3 * x[:, 1]) - 0.3).clip(0)])
    y *= 1 + 0.05 * uniform(90, 2, 1)
    directions = {"a": stats.beta(2, 5), "b": (0, 1), "gas": kg.Choice(["air", "neon"])}
    return kg.from_samples(
        directions, x, y, outputs=["head", "leak"], transform={"head": "log"}, bounds=(0, None)
    )


@pytest.fixture(scope="module")
def small(pump):
    return pump.compress()


def test_names_measures_transforms_and_bounds_are_kept(pump, small):
    point = {"gas": "neon", "b": 0.4, "a": 0.3}
    assert small(point) == pytest.approx(pump(point), rel=0.01)
    assert small.outputs == ("head", "leak")
    assert small.mean() == pytest.approx(pump.mean(), rel=0.01)
    assert small([0.5, 0, 0])[1] == 0
    assert "logarithm" in str(small)
    assert (small.error_estimates <= 1.04 * pump.error_estimates).all()


def test_the_loss_is_counted_printed_and_saved(pump, tmp_path):
    pump.compress(tol=0.2).save(tmp_path / "rough.npz")
    rough = kg.load(tmp_path / "rough.npz")
    x = uniform(20_000, 3, 2) * [1, 1, 2]
    x[:, 0] = stats.beta(2, 5).ppf(x[:, 0])
    x[:, 2] //= 1
    losses = np.sqrt(rough.error_estimates**2 - pump.error_estimates**2)
    assert 0 < losses.max() <= 0.2
    assert losses == pytest.approx(distances(pump, rough, x), rel=0.3, abs=1e-6)
    assert f"on 90 runs, from which it differs by {losses.max():.1e}" in str(rough)


def test_what_is_gone_is_refused(small):
    for call in (lambda: small.uncertainty([0.5, 0.5, 0]), lambda: small.noise, small.validate):
        with pytest.raises(ValueError, match="compressed copy"):
            call()


def test_other_models_and_bad_tolerances_are_refused(pump, small):
    with pytest.raises(ValueError, match="compressed already"):
        small.compress()
    with pytest.raises(ValueError, match="on a sparse grid already"):
        kg.from_table([[0, 1]], [0, 1]).compress()
    with pytest.raises(ValueError, match="tol"):
        pump.compress(tol=-1)


@pytest.mark.slow
def test_a_missed_tolerance_and_a_slower_grid_are_told():
    x = uniform(40, 4)
    model = kg.from_samples([(0, 1)] * 4, x, np.sin(3 * x.sum(axis=1)) + x[:, 0])
    with pytest.warns(RuntimeWarning, match="more than tol=1e-12.*likely no faster"):
        model.compress(tol=1e-12)


@pytest.mark.slow
def test_a_learned_logarithm_keeps_the_uniform_measure():
    x = uniform(60, 2)
    x[:, 0] = 10 ** (6 * x[:, 0] - 8)
    model = kg.from_samples([(1e-8, 1e-2), (0, 1)], x, np.tanh(np.log10(x[:, 0]) + 4) + x[:, 1])
    assert "logarithm of x0" in str(model)
    small = model.compress(tol=1e-4)
    assert small.mean() == pytest.approx(model.mean(), rel=1e-3)
    assert small.integral() == pytest.approx(model.integral(), rel=1e-3)
    assert distances(model, small, x) < 1e-3  # These points are far in the measure's tail.


@pytest.mark.slow
def test_a_box_is_split_and_complex_values_keep_their_shape():
    x = uniform(60, 2)
    y = np.exp(1j * x @ [1, 2])[:, None, None] * [[1, 2], [3, 4]]
    model = kg.from_samples([kg.Box([0, 0], [1, 1])], x, y)
    small = model.compress(tol=1e-3)
    assert len(small.grid.directions) == 2
    assert small(x).shape == y.shape
    assert distances(model, small, uniform(500, 2, 1)).max() < 1e-3


@pytest.mark.slow
def test_clouds_and_curves_are_refused():
    sites = uniform(12, 2)
    with pytest.raises(ValueError, match="is a Cloud"):
        kg.from_samples([kg.Cloud(sites)], sites, sites.sum(axis=1)).compress()
    x = uniform(12, 1)
    times = np.linspace(0, 1, 6)
    model = kg.from_samples({"a": (0, 1), "t": kg.Cloud(times)}, x, x * times, output_on="t")
    with pytest.raises(ValueError, match="output_on cannot be compressed"):
        model.compress()
