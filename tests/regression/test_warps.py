"""The warp that a regression chooses for each output, and every answer under it."""

import pickle
import shutil
import zipfile

import numpy as np
import pytest
from cases import uniform
from scipy import integrate
from stored import FILES

import kernelgrid as kg
from kernelgrid._api.methods import open_study, read_study
from kernelgrid._base.archive import read_header
from kernelgrid._base.facade import unwrap
from kernelgrid._regression.pilot import PilotProcess
from kernelgrid._study.goal import Goal, Method
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap
from kernelgrid._surrogate.warps import Asinh, Bounded, Logarithm, by_output

CUBE = [(0, 1)] * 3
X = uniform(60, 3)
FRESH = np.random.default_rng(5).random((1000, 3))


def steep(x):
    return np.exp(14 * x[:, 0] * (0.6 + 0.4 * x[:, 1]) - 3 * x[:, 2])


def both_signs(x):
    return np.sinh(9 * x[:, 0] * (0.6 + 0.4 * x[:, 1]) - 6 * x[:, 2])


def kinds(model):
    return unwrap(model).outputs.warp.name


def error(model, f):
    return np.sqrt(np.mean((model(FRESH) - f(FRESH)) ** 2, axis=0)) / f(FRESH).std(axis=0)


def test_each_output_gets_its_own_warp_and_the_model_says_which():
    def f(x):
        return np.column_stack([steep(x), -steep(x), both_signs(x), x[:, 0] * x[:, 1] + 0.01])

    model = kg.from_samples(CUBE, X, f(X), outputs=["up", "down", "either", "plain"])
    assert kinds(model) == ["log", "negative log", "asinh", "none"]
    assert (error(model, f) < [1e-5, 1e-5, 0.05, 1e-5]).all()
    text = str(model)
    assert "For output 'up' it is a model of the logarithm." in text
    assert "For output 'either' it is a model of asinh(y / " in text
    assert "'plain'" not in text


def test_the_choice_goes_by_neither_the_unit_nor_the_order_of_the_runs():
    for factor in (1e-200, 1e200):
        assert kinds(kg.from_samples(CUBE, X[::-1], factor * steep(X[::-1]))) == "log"


@pytest.mark.parametrize("seed", range(3))
def test_additive_noise_on_a_positive_output_is_no_reason_for_a_warp(seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, len(X))
    y = 0.2 + 5 * X[:, 0] ** 3 * (1 + X[:, 1]) + noise
    model = kg.from_samples(CUBE, X, y)
    assert y.max() > 20 * y.min() > 0
    assert kinds(model) is None
    assert model.sobol().standard_error == 0


def test_an_outlier_of_the_other_sign_does_not_hide_the_logarithm():
    y = np.exp(5 * X[:, 0] * X[:, 1] + 2 * X[:, 2])
    y[7] = -9999
    with pytest.warns(RuntimeWarning, match="outlier in row 7"):
        assert kinds(kg.from_samples(CUBE, X, y)) == "log"


def test_a_given_noise_stays_in_the_units_of_the_values():
    y = np.exp(7 * X[:, 0] * X[:, 1]) + np.random.default_rng(0).normal(0, 1e-3, len(X))
    model = kg.from_samples(CUBE, X, y, noise=1e-3)
    assert kinds(model) == "log"
    assert model.noise == pytest.approx(1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_plateau_at_zero_is_no_reason_for_a_warp():
    y = np.where(X[:, 0] > 0.2, both_signs(X), 0.0)
    assert kinds(kg.from_samples(CUBE, X, y)) is None


def test_many_outputs_share_one_warp():
    def f(x):
        return np.exp(np.outer(x[:, 0] * x[:, 1], np.linspace(4, 9, 30)) + x[:, 2:])

    model = kg.from_samples(CUBE, X, f(X))
    assert kinds(model) == "log"
    assert error(model, f).max() < 1e-5


def test_a_dict_fixes_some_outputs_and_leaves_the_others_open():
    y = np.column_stack([steep(X) ** 0.3] * 2 + [2 + X[:, 0]])
    model = kg.from_samples(CUBE, X, y, outputs=["a", "b", "c"], transform={"a": "none", 2: "log"})
    assert kinds(model) == ["none", "log", "log"]
    assert kinds(kg.from_samples(CUBE, X, y, transform="none")) is None


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("sqrt", 'must be "log", "none" or None'),
        ({"a": "log"}, "the outputs have no names"),
        ({2: "log"}, "numbered from 0 to 1"),
        ({1.5: "log"}, "names or positions"),
        ({0: "log", "value_0": "none"}, "an output twice"),
        ({1: "log"}, "needs positive real values, got -.* for output 1 in row 0"),
    ],
)
def test_a_wrong_transform_is_refused(transform, message):
    with pytest.raises(ValueError, match=message):
        kg.from_samples(CUBE, X, np.column_stack([steep(X), -steep(X)]), transform=transform)


def test_every_answer_under_each_warp_has_its_closed_form(tmp_path):
    def latent(x):
        return np.column_stack([2 * x[:, 0] - x[:, 1]] * 4)

    x = X[:20, :2]
    plain = kg.from_samples(CUBE[:2], x, latent(x), transform="none")
    identity = unwrap(plain).outputs.warp
    warp = by_output([identity, Logarithm(-1), Asinh(3.0), Bounded(Logarithm(), 1.0, np.inf)])
    inner = unwrap(plain)
    built = kg.Surrogate.__new__(kg.Surrogate)
    built.__setstate__(Model(inner.approximant, OutputMap((4,), warp=warp), inner.metadata).state())
    built.save(tmp_path / "m.npz")
    model = pickle.loads(pickle.dumps(kg.load(tmp_path / "m.npz")))

    def derivatives(g, k):
        odd, is_free = k % 2, g > 0
        return [
            [g, 1, 0, 0][k],
            -((-1) ** k) * np.exp(-g),
            3 * (np.cosh(g) if odd else np.sinh(g)),
            np.exp(g) if is_free else float(k == 0),
        ]

    for point in ([0.7, 0.2], [0.1, 0.9]):
        g = 2 * point[0] - point[1]
        slopes = np.array(derivatives(g, 1))
        np.testing.assert_allclose(model(np.array(point)), derivatives(g, 0), atol=1e-6)
        np.testing.assert_allclose(model.gradient(point), np.outer(slopes, [2, -1]), atol=1e-5)
        third = model.derivative(point, [2, 1])
        np.testing.assert_allclose(third, -4 * np.array(derivatives(g, 3)), atol=1e-3)
        spreads = slopes * plain.uncertainty(point)
        np.testing.assert_allclose(model.uncertainty(point), spreads, rtol=1e-4, atol=1e-100)

    def mean(k):
        return integrate.dblquad(lambda b, a: derivatives(2 * a - b, 0)[k], 0, 1, 0, 1, (), 1e-5)[0]

    np.testing.assert_allclose(model.mean(), [mean(k) for k in range(4)], rtol=1e-3)
    indices = model.sobol()
    assert 0 < indices.standard_error < 1e-2
    # The output without a warp keeps its exact moments.
    np.testing.assert_allclose(indices.first[:, 0], [0.8, 0.2], rtol=1e-8)
    np.testing.assert_allclose([model.mean()[0], model.variance()[0]], [1 / 2, 5 / 12], rtol=1e-8)


def test_a_model_is_saved_in_the_oldest_version_that_holds_its_warps(tmp_path):
    def f(x):
        return np.exp(x)

    for transform, version in (("none", 1), ({0: "log", 1: "log"}, 2), ({1: "log"}, 3)):
        kg.interpolate(f, CUBE[:2], level=3, transform=transform).save(tmp_path / "m.npz")
        with zipfile.ZipFile(tmp_path / "m.npz") as archive:
            assert read_header(archive)["version"] == version


def test_the_pilot_has_the_gradient_of_its_cost():
    pilot = PilotProcess(unwrap(kg.SparseGrid(CUBE, 0)).space, 2 * X - 1, 40)
    values = np.sin(3 * X[:40, :2] + X[:40, 2:])
    vector = np.random.default_rng(0).normal(0.3, 0.2, 9)
    differences = [
        (pilot._cost(vector + step, values)[0] - pilot._cost(vector - step, values)[0]) / 2e-5
        for step in 1e-5 * np.eye(9)
    ]
    np.testing.assert_allclose(pilot._cost(vector, values)[1], differences, rtol=1e-4, atol=1e-4)


def test_a_resumed_study_repeats_an_unbroken_one_under_a_chosen_warp(tmp_path):
    def points(path, reopens):
        study = kg.Study(CUBE, path=path, max_points=24, method="approximate")
        while len((batch := study.ask(3))[0]):
            study.tell(batch[0], steep(batch[1]))
            study = kg.Study(CUBE, path=path) if reopens else study
        assert kinds(study.surrogate()) == "log"
        return study.runs.points

    np.testing.assert_array_equal(points(tmp_path / "a", True), points(tmp_path / "b", False))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_later_run_of_another_sign_does_not_stop_a_study():
    study = kg.Study(CUBE, max_points=4, method="approximate")
    study.add(X, steep(X))
    while len((batch := study.ask())[0]):
        study.tell(batch[0], -np.ones(len(batch[0])))
    assert len(study.runs.values) == len(X) + 4
    assert np.isfinite(study.surrogate()(FRESH)).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_study_of_an_earlier_release_goes_on_without_a_warp(tmp_path):
    path = shutil.copy(FILES / "approximate-2.sqlite", tmp_path)
    for _ in range(2):  # It is remembered also after a new goal has been stored.
        space = read_study(path).state.design.space
        study = open_study(space, None, Goal(max_points=99), path, Method("approximate"))
        assert not study.state.goal.method.regression_warps.open_outputs(1)
    study = open_study(space, None, Goal(max_points=99), tmp_path / "new", Method("approximate"))
    assert study.state.goal.method.regression_warps.open_outputs(1)


def test_interpolants_take_a_dict_also_from_a_file_and_on_a_field(tmp_path):
    def f(x):
        return np.column_stack([np.exp(20 * x[:, 0]), x[:, 0] - 0.5])

    options = {"outputs": ["rate", "gap"], "transform": {"rate": "log"}}
    sites = np.linspace(0, 1, 5)
    kg.interpolate(f, [(0, 1)], max_points=9, checkpoint=tmp_path / "s", **options)
    for model in (
        kg.interpolate(f, [(0, 1)], level=3, **options),
        kg.Study([(0, 1)], path=tmp_path / "s").surrogate(),
        kg.from_table([sites], f(sites[:, None]), **options),
    ):
        np.testing.assert_allclose(model([[0.1]]), [[np.exp(2), -0.4]], rtol=1e-7)

    field = kg.interpolate(
        lambda x: f((x * sites).reshape(-1, 1)).reshape(-1, 5, 2),
        [(0, 1), kg.Cloud(sites)],
        max_points=9,
        output_on=1,
        **options,
    )
    np.testing.assert_allclose(field([0.2, 0.5]), [np.exp(2), -0.4], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:the model is hardly better")
def test_interpolants_suggest_the_logarithm_only_where_it_helps():
    sites = [np.linspace(0, 1, 6)] * 3
    grid = np.stack(np.meshgrid(*sites, indexing="ij"), axis=-1).reshape(-1, 3)

    def texts(f, **options):
        models = (
            kg.interpolate(f, CUBE, level=4, **options),
            kg.interpolate(f, CUBE, max_points=60, **options),
            kg.from_table(sites, f(grid).reshape(6, 6, 6), **options),
        )
        assert [kinds(model) for model in models] == [None] * 3
        return ['transform="log"' in str(model) for model in models]

    assert all(texts(steep))
    assert not any(texts(steep, transform="none"))
    assert not any(texts(lambda x: 1e-3 + np.sin(2 * x[:, 0] * x[:, 1]) ** 2 + x[:, 2] ** 4))
