"""`minimize` and `maximize`, against optima that are known in closed form."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import kernelgrid as kg
from kernelgrid._api.direction import given_space
from kernelgrid._base.facade import unwrap
from kernelgrid._questions.optimum import process
from kernelgrid._questions.optimum.forecast import log_expected_improvement
from kernelgrid._questions.optimum.scales import InputScale, ValueScale
from kernelgrid._questions.optimum.search_space import SearchSpace

SQUARE = [(0, 1), (0, 1)]


def bowl(x):
    return ((x - [0.3, 0.6]) ** 2).sum(axis=1)


def corner(x):
    """The sum is greatest at (0.6, 0.8), where the other two outputs are 1 and 0.6."""
    return np.column_stack([x.sum(axis=1), (x**2).sum(axis=1), x[:, 0]])


def never(x):
    raise AssertionError("a run was made")


@pytest.mark.parametrize("score", [-30.0, -4.0, 0.0, 2.5])
def test_the_expected_improvement_is_its_integral(score):
    # The factor φ(score) is taken out, as it would underflow.
    integral = integrate.quad(lambda g: g * np.exp(g * score - g**2 / 2), 0, 20)[0]
    expected = np.log(3 * integral) + stats.norm.logpdf(score)
    assert log_expected_improvement(np.array(3 * score), np.array(3.0)) == pytest.approx(expected)


@pytest.mark.parametrize("bend", [-5.0, 0.0, 7.0])
def test_a_scale_of_values_has_its_inverse_and_its_slope(bend):
    scale = ValueScale.of(np.array([2.0, 3.0, 10.0]), bend)
    values = np.array([-4.0, 2.5, 9.0, 30.0])
    assert scale.backward(scale.forward(values)) == pytest.approx(values)
    differences = (scale.forward(values + 1e-6) - scale.forward(values - 1e-6)) / 2e-6
    assert scale.slope(values) == pytest.approx(differences, rel=1e-4)


@pytest.mark.parametrize("noise", [None, 0.1])
def test_the_gradient_by_the_hyperparameters_matches_differences(noise):
    space = SearchSpace(given_space([(1, 5), (0, 1), kg.Choice(["a", "b", "c"])]), at_sites=True)
    rng = np.random.default_rng(0)
    unit = space.uniform(space.box, 20, rng)
    runs = process.OutputSample(unit, np.exp(unit.sum(axis=1)), noise)
    density = process._NegativeLogDensity(InputScale(space, unit), runs)
    scores = 0.3 * rng.standard_normal(len(density.means))
    steps = 1e-5 * np.eye(len(scores))
    differences = [(density(scores + h)[0] - density(scores - h)[0]) / 2e-5 for h in steps]
    assert density(scores)[1] == pytest.approx(differences, abs=1e-3)


def test_the_answer_is_a_run_at_the_vertex_of_two_constraints():
    best = kg.maximize(
        corner,
        SQUARE,
        max_points=14,
        outputs=["sum", "square", "first"],
        output="sum",
        constraints={"square": (None, 1), 2: (0.1, 0.6)},
    )
    assert best.is_feasible
    assert best.x == pytest.approx([0.6, 0.8], abs=2e-3)
    assert best.value[1] <= 1
    assert best.value[2] <= 0.6
    assert (best.runs.points == best.x).all(axis=1).any()
    assert np.array_equal(best.value, corner(best.x[None])[0])
    assert np.array_equal(*best.interval)
    assert "at most 1 (active)" in repr(best)
    answer = unwrap(best)
    titles = [panel.title for panel in answer.panels()]
    assert titles == ["Progress", "sum against square", "sum against first"]
    assert answer.panels()[0].series[-1].y[-1] == best.value[0]
    assert json.loads(json.dumps(answer.record(), allow_nan=False))["value"]["sum"] == best.value[0]


@pytest.mark.slow
def test_without_a_feasible_run_the_nearest_is_given():
    def f(x):
        return np.column_stack([x[:, 0], 1 + bowl(x)])

    with pytest.warns(RuntimeWarning, match="No feasible design"):
        best = kg.minimize(f, SQUARE, max_points=14, constraints={1: (None, 0.5)})
    assert not best.is_feasible
    assert best.value[1] == best.runs.values[:, 1].min() < 1.01


def test_a_study_that_is_reopened_for_every_run_repeats_an_unbroken_one(tmp_path):
    whole = kg.minimize(bowl, SQUARE, max_points=10, seed=3)
    for _ in range(10):
        study = kg.Study(SQUARE, path=tmp_path / "s.db", method="minimize", max_points=10, seed=3)
        ids, points = study.ask(1)
        study.tell(ids, bowl(points))
    assert np.array_equal(study.result().runs.points, whole.runs.points)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": {0: (None, np.nan)}}, "NaN"),
        ({"constraints": {0: (2, 1)}}, "low < high"),
        ({"constraints": {0: (None, None)}}, "no limit"),
        ({"constraints": {0: 5}}, "must be a pair"),
        ({"constraints": {0: ("a", 1)}}, "real numbers"),
        ({"constraints": [(0, 1)]}, "must be a dict"),
        ({"constraints": {"sag": (0, 1)}}, "no names"),
        ({"constraints": {"sog": (0, 1)}, "outputs": ["mass", "sag"]}, "sag"),
        ({"constraints": {"sag": (0, 1), 1: (0, 2)}, "outputs": ["mass", "sag"]}, "two constr"),
        ({"output": 2, "outputs": ["mass", "sag"]}, "2"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_question_is_refused_before_any_run(keywords, message):
    with pytest.raises((ValueError, TypeError, IndexError, KeyError), match=message):
        kg.minimize(never, SQUARE, max_points=10, **keywords)


def test_a_missing_output_is_refused_after_the_first_runs():
    made = []

    def f(point):
        made.append(point)
        return point.sum()

    with pytest.raises(ValueError, match="only the output 0"):
        kg.minimize(f, SQUARE, max_points=30, constraints={1: (0, 1)}, vectorized=False)
    assert len(made) == 1


def test_complex_values_are_refused():
    with pytest.raises(ValueError, match="complex"):
        kg.minimize(lambda x: x[:, 0] + 1j, SQUARE, max_points=10)


def test_the_deepest_of_many_valleys_of_a_surrogate_is_found():
    def waves(x):
        return ((x - 0.62) ** 2 - 0.3 * np.cos(25 * (x - 0.62))).sum(axis=1)

    axis = np.linspace(0, 1, 81)
    table = waves(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)).reshape(81, 81)
    best = kg.minimize(kg.from_table([axis, axis], table))
    assert best.x == pytest.approx([0.62, 0.62], abs=1e-3)
    assert len(best.runs.points) == 0


def test_a_limit_that_is_met_only_within_the_error_is_pointed_out():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2, (40, 1))
    y = np.column_stack([x, 10 / x**2]) + [0, 0.05] * rng.standard_normal((40, 2))
    model = kg.from_samples([(1, 2)], x, y, outputs=["mass", "sag"])
    with pytest.warns(RuntimeWarning, match="only within the model's error: sag is 5 "):
        best = kg.minimize(model, constraints={"sag": (None, 5)})
    low, high = best.interval
    assert best.is_feasible
    assert abs(10 / best.x[0] ** 2 - 5) < high[1] - low[1] < 0.2


DOMAINS = {
    "ball": ([kg.Ball([1, 1], 2)], lambda x: x @ [3, 4], [-0.2, -0.6]),
    "sphere": ([kg.Sphere([0, 0, 0], 3)], lambda x: x @ [1, 2, -2], [-1, -2, 2]),
    "simplex": (
        [kg.Simplex(3)],
        lambda x: ((x - [0.8, 0.4, -0.3]) ** 2).sum(axis=1),
        [0.7, 0.3, 0],
    ),
    "period": ([kg.Periodic(0, 360)], lambda x: -np.cos(np.radians(x[:, 0] - 358)), [358]),
    "logarithm": ([kg.Interval(1e-6, 1, log=True)], lambda x: np.log(x[:, 0] / 0.02) ** 2, [0.02]),
    "normal": ([stats.norm(5, 1)], lambda x: (x[:, 0] - 8.5) ** 2, [8.5]),
    "choices": (
        [kg.Choice(["a", "b", "c"]), kg.Choice(range(12)), (0, 1)],
        lambda x: (x[:, 0] != 1) + (x[:, 1] - 7.2) ** 2 / 20 + (x[:, 2] - x[:, 1] / 10) ** 2,
        [1, 7, 0.7],
    ),
    "region": (
        [kg.Region(lambda x: x.sum(axis=1) <= 1, [0, 0], [1, 1])],
        lambda x: ((x - [0.9, 0.5]) ** 2).sum(axis=1),
        [0.7, 0.3],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOMAINS)
def test_every_domain_is_searched_by_runs_and_on_a_model(name):
    directions, f, expected = DOMAINS[name]
    best = kg.minimize(f, directions, max_points=10 + 6 * len(expected))
    assert best.x == pytest.approx(expected, rel=0.02, abs=0.01)
    assert kg.minimize(best.model).x == pytest.approx(expected, rel=0.02, abs=0.01)


@pytest.mark.slow
def test_a_mesh_is_run_at_its_vertices_and_its_model_is_searched_between_them():
    from scipy.spatial import Delaunay

    vertices = np.random.default_rng(0).random((200, 2))
    mesh = kg.Mesh(vertices, Delaunay(vertices).simplices)
    best = kg.minimize(bowl, [mesh], max_points=15)
    assert np.array_equal(best.x, vertices[bowl(vertices).argmin()])
    assert kg.minimize(best.model).x == pytest.approx([0.3, 0.6], abs=5e-3)


def test_a_small_set_of_choices_is_run_once_each():
    best = kg.maximize(bowl, [kg.Choice([0, 1]), kg.Choice([0, 0.5, 1])], max_points=10)
    assert best.x.tolist() == [1, 0]
    assert len(best.runs.points) == 6


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, 0.02])
def test_with_noise_the_answer_is_the_models_and_has_a_band(noise):
    rng = np.random.default_rng(0)
    best = kg.minimize(
        lambda x: bowl(x) + rng.normal(0, 0.02, len(x)), SQUARE, max_points=40, noise=noise
    )
    low, high = best.interval
    truth = bowl(best.x[None])[0]
    assert truth < 0.01
    assert best.value == pytest.approx(best.model(best.x))
    assert abs(best.value - truth) < high - low < 0.05


@pytest.mark.slow
def test_noise_among_choices_cannot_be_checked_and_is_pointed_out():
    rng = np.random.default_rng(0)
    steps = kg.Choice(np.linspace(0, 1, 30))
    best = kg.minimize(lambda x: bowl(x) + rng.normal(0, 0.03, len(x)), [steps] * 2, max_points=25)
    assert "give noise=" in repr(best)


@pytest.mark.slow
def test_a_rough_function_is_not_taken_for_a_noisy_one():
    def f(x):
        return bowl(x) + 0.02 * np.sin(300 * x[:, 0] + 500 * x[:, 1])

    best = kg.minimize(f, SQUARE, max_points=30)
    assert best.value == best.runs.values.min()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*failed")
def test_an_optimum_at_the_edge_of_a_failing_region_is_approached():
    best = kg.minimize(lambda x: np.where(x[:, 0] < 0.35, np.nan, bowl(x)), SQUARE, max_points=36)
    assert best.value < 0.1**2
    assert len(best.runs.points) > 18


@pytest.mark.slow
def test_open_runs_are_kept_apart_and_known_ones_are_used():
    known = np.random.default_rng(0).random((12, 2))
    best = kg.minimize(bowl, SQUARE, max_points=4, known=(known, bowl(known)))
    assert best.value < 1e-4
    study = kg.Study(SQUARE, method="minimize", max_points=24)
    while not study.done:
        ids, points = study.ask(4)
        assert len(np.unique(points.round(6), axis=0)) == 4
        study.tell(ids, bowl(points))
    assert study.result().value < 1e-4
