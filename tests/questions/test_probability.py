"""Failure probabilities against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import kernelgrid as kg
from kernelgrid._questions.probability.branches import best_partition
from kernelgrid._questions.probability.limit import FailureLimit
from kernelgrid._questions.probability.warps import ShiftedLogarithm
from kernelgrid._surrogate.warps import IDENTITY, LOGARITHM, bounded

NORMAL = stats.norm()
PLANE = [NORMAL, NORMAL]


def along_diagonal(x):
    """A standard normal number, if the inputs are."""
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def assert_finds(result, truth, within=0.05):
    low, high = result.interval
    assert result.value == pytest.approx(truth, rel=within)
    assert low <= truth <= high
    assert high - low < 4 * within * truth


@pytest.fixture(scope="module")
def plane():
    return kg.interpolate(along_diagonal, PLANE, max_points=30)


@pytest.mark.parametrize(
    ("limit", "truth"),
    [
        ({"above": 0}, 0.5),
        ({"below": -4.75}, NORMAL.sf(4.75)),
        ({"below": -3, "above": 3.2}, NORMAL.sf(3) + NORMAL.sf(3.2)),
    ],
)
def test_a_surrogate_needs_no_run(plane, limit, truth):
    result = kg.probability(plane, **limit)
    assert_finds(result, truth)
    assert len(result.runs.points) == 0


def test_no_failure_gives_a_bound_and_not_zero(plane):
    result = kg.probability(plane, above=50)
    assert result.interval[0] == 0 < result.value == result.interval[1] < 1e-8
    assert "at most" in repr(result)


def test_a_study_of_a_named_output_with_a_choice():
    def f(x):
        return np.column_stack([x[:, 2], x[:, 0] + x[:, 1]])

    directions = {"load": NORMAL, "kind": kg.Choice(["a", "b"], [9, 1]), "idle": (0, 1)}
    result = kg.probability(
        f, directions, above=4, outputs=["other", "stress"], output="stress", max_points=16
    )
    assert_finds(result, 0.9 * NORMAL.sf(4) + 0.1 * NORMAL.sf(3))
    assert len(result.runs.points) == 16
    rows = [line.split() for line in repr(result).splitlines()[2:5]]
    assert [row[0] for row in rows] == ["load", "kind", "idle"]
    assert float(rows[0][1]) > float(rows[1][1]) > float(rows[2][1]) == 0
    assert rows[1][-1] == "b"


def test_runs_of_one_value_give_the_rule_of_three():
    with pytest.warns(RuntimeWarning, match="same value"):
        result = kg.probability(lambda x: 0 * x[:, 0], PLANE, above=1, max_points=30)
    assert result.interval == pytest.approx((0, 0.1), abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs a limit"),
        ({"above": np.nan}, "above="),
        ({"below": [1, 2]}, "one number"),
        ({"above": 1, "below": 2}, "Swap"),
        ({"above": 1, "output": "stress"}, "no names"),
        ({"above": 1, "output": "stress", "outputs": ["sag"]}, "stress"),
        ({"above": 1, "seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_a_run(keywords, message):
    with pytest.raises(ValueError, match=message):
        kg.probability(lambda x: pytest.fail("it ran"), PLANE, max_points=20, **keywords)


def test_an_output_that_the_runs_lack_is_refused():
    with pytest.raises(ValueError, match="only the output 0"):
        kg.probability(along_diagonal, PLANE, above=1, output=1, max_points=20)


@pytest.mark.parametrize(
    ("warp", "limit", "warped"),
    [
        (LOGARITHM, (0, np.e), (-np.inf, 1)),
        (LOGARITHM, (-np.inf, -1), (-np.inf, -np.inf)),
        (ShiftedLogarithm(-1, 3.0), (2, np.inf), (0, np.inf)),
        (bounded(IDENTITY, 0, 1), (0, 1), (-np.inf, np.inf)),
        (bounded(IDENTITY, 0, 1), (-np.inf, 0), (-np.inf, 0)),
    ],
)
def test_a_limit_follows_a_warp(warp, limit, warped):
    assert FailureLimit(*map(float, limit)).warped(warp) == pytest.approx(warped)


def test_runs_are_parted_along_a_crease_and_only_there():
    x = np.random.default_rng(0).standard_normal((50, 3))
    branches = np.column_stack([x[:, 0] + 0.1 * x[:, 1] ** 2, 1 - 2 * x[:, 2]])
    labels, sign = best_partition(x, branches.min(axis=1))
    assert sign == -1
    is_first = labels == labels[np.argmax(branches[:, 1] - branches[:, 0])]
    assert np.mean(is_first == (branches.argmin(axis=1) == 0)) > 0.95
    assert best_partition(x, branches[:, 0]) is None


@pytest.mark.slow
def test_four_separate_regions():
    result = kg.probability(lambda x: 4 - np.abs(x).max(axis=1), PLANE, below=0, max_points=50)
    assert_finds(result, 1 - (1 - 2 * NORMAL.sf(4)) ** 2)


@pytest.mark.slow
def test_one_in_a_million_in_ten_lognormal_inputs():
    capacity = np.exp(4.75 * 0.1 * np.sqrt(10))
    result = kg.probability(
        lambda x: capacity - x.prod(axis=1), [stats.lognorm(0.1)] * 10, below=0, max_points=100
    )
    assert_finds(result, NORMAL.sf(4.75))


@pytest.mark.slow
def test_a_count_that_equals_the_limit_does_not_pass_it():
    dice = [kg.Choice([1, 2, 3, 4])] * 2
    assert_finds(kg.probability(lambda x: x.sum(axis=1), dice, above=6, max_points=16), 3 / 16)


@pytest.mark.slow
def test_noise_is_left_out_of_the_output():
    rng = np.random.default_rng(0)
    result = kg.probability(
        lambda x: along_diagonal(x) + rng.normal(0, 0.03, len(x)), PLANE, above=2, max_points=40
    )
    assert result.value == pytest.approx(NORMAL.sf(2), rel=0.1)
    assert result.interval[1] > 1.02 * result.value


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs? failed")
def test_the_interval_takes_in_where_runs_fail():
    def f(x):
        return np.where(x[:, 0] < -2, np.nan, along_diagonal(x))

    with pytest.warns(RuntimeWarning, match="Runs fail on inputs"):
        result = kg.probability(f, PLANE, above=3, max_points=30)
    assert result.value == pytest.approx(NORMAL.sf(3), rel=0.05)
    assert NORMAL.sf(3) + NORMAL.sf(2) < result.interval[1] < 0.25


@pytest.mark.slow
def test_the_interval_of_a_grid_allows_for_its_error_in_the_tails():
    model = kg.interpolate(
        lambda x: x[:, :5].prod(axis=1) / x[:, 5:].prod(axis=1),
        [stats.lognorm(0.093)] * 10,
        max_points=300,
    )
    with pytest.warns(RuntimeWarning, match="too uncertain"):
        low, high = kg.probability(model, above=4).interval
    assert low < NORMAL.sf(np.log(4) / 0.093 / np.sqrt(10)) < high


@pytest.mark.slow
def test_a_resumed_study_repeats_an_unbroken_one(tmp_path):
    keywords = {"above": 3, "max_points": 16, "seed": 3}
    calls = []

    def interrupted(x):
        calls.append(len(x))
        if sum(calls) > 12:
            raise KeyboardInterrupt
        return along_diagonal(x)

    with pytest.raises(KeyboardInterrupt):
        kg.probability(interrupted, PLANE, checkpoint=tmp_path / "study", **keywords)
    resumed = kg.probability(along_diagonal, PLANE, checkpoint=tmp_path / "study", **keywords)
    unbroken = kg.probability(along_diagonal, PLANE, **keywords)
    np.testing.assert_array_equal(resumed.runs.points, unbroken.runs.points)
    assert resumed.interval == unbroken.interval


@pytest.mark.slow
def test_known_runs_workers_and_the_report(tmp_path):
    x = np.random.default_rng(0).standard_normal((12, 2))
    known = x, along_diagonal(x)
    with ThreadPoolExecutor(4) as pool:
        result = kg.probability(
            along_diagonal, PLANE, below=-4, max_points=12, known=known, executor=pool
        )
    assert_finds(result, NORMAL.sf(4))
    assert len(result.runs.points) == 24
    result.report(tmp_path / "report.html")
    assert "importance" in (tmp_path / "report.html").read_text("utf-8")
