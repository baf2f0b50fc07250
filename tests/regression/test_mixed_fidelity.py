"""The joint regression of runs of several fidelities."""

import numpy as np
import pandas as pd
import pytest

import kernelgrid as kg
from kernelgrid._api.direction import input_space
from kernelgrid._cli.main import main
from kernelgrid._regression.axes import Axes
from kernelgrid._regression.fidelity import difference
from kernelgrid._regression.fidelity.joint import JointProcesses
from kernelgrid._regression.hyperparameters import starts
from kernelgrid._regression.learning import ignore_steps
from kernelgrid._regression.training import TrainingSet

SQUARE = {"a": (0, 1), "b": (0, 1)}
CELLS = kg.Fidelity([4, 8, 16], costs=[1, 8, 64])
MODELS = kg.Fidelity(["formula", "solver"])
QUERIES = np.random.default_rng(0).random((500, 2))


def limit(x):
    return np.sin(3 * x[:, 0] + x[:, 1]) + x[:, 0] * x[:, 1] ** 2


def flaw(x):
    return 4 * np.cos(2 * x[:, 0] - 3 * x[:, 1])


def solver(x):
    """It converges with the order 2."""
    return limit(x) + flaw(x) / x[:, 2] ** 2


def at(value, x=QUERIES):
    return np.column_stack([x, np.full(len(x), value)])


def runs(counts, seed=1):
    """So many for each value, at points of their own."""
    rng = np.random.default_rng(seed)
    return np.vstack([at(value, rng.random((count, 2))) for value, count in counts.items()])


def error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2, axis=0)) / true.std(axis=0)


@pytest.fixture(scope="module")
def model():
    x = runs({4: 45, 8: 22, 16: 2})
    return kg.from_samples(SQUARE | {"cells": CELLS}, x, solver(x))


def test_two_fine_runs_beat_the_next_mesh_itself(model):
    true = solver(at(16))
    measured = error(model(QUERIES), true)
    assert measured < error(solver(at(8)), true) / 10
    assert measured / 3 < model.error_estimate < 30 * measured
    assert model.mean() == pytest.approx(
        model(np.random.default_rng(0).random((10**5, 2))).mean(), abs=0.01
    )


def test_the_record_has_the_order_and_the_error_of_the_finest(model, tmp_path):
    model.save(tmp_path / "m.kgm")
    loaded = kg.load(tmp_path / "m.kgm")
    np.testing.assert_array_equal(loaded.uncertainty(QUERIES), model.uncertainty(QUERIES))
    record = loaded._inner.metadata.fidelities
    assert [row[:3] for row in record.rows] == [
        ("cells = 4", 45, 45),
        ("cells = 8", 22, 176),
        ("cells = 16", 2, 128),
    ]
    (convergence,) = record.convergence
    assert convergence.order == pytest.approx(2, abs=0.1)
    assert convergence.error == pytest.approx(error(limit(QUERIES), solver(at(16))), rel=0.2)
    assert "Cross-validated on 2 runs of 69" in str(loaded.validate())
    assert "It stands for cells = 16" in str(loaded)


def test_one_fine_run_gives_an_honest_estimate():
    x = runs({4: 30, 16: 1})
    model = kg.from_samples(SQUARE | {"cells": CELLS}, x, solver(x))
    assert model.error_estimate > error(model(QUERIES), solver(at(16))) / 3


def test_a_formula_in_other_units_serves_a_frame_with_names():
    x = runs({0: 35, 1: 8})
    is_fine = x[:, 2] == 1
    y = np.where(is_fine, limit(x), 5000 - 300 * (limit(x) + 0.2 * x[:, 0]))
    frame = pd.DataFrame(
        {"y": y, "by": np.where(is_fine, "solver", "formula"), "b": x[:, 1], "a": x[:, 0]}
    )
    model = kg.from_samples({"by": MODELS} | SQUARE, frame, outputs="y")
    assert error(model({"a": QUERIES[:, 0], "b": QUERIES[:, 1]}), limit(QUERIES)) < 0.01


@pytest.mark.filterwarnings("ignore:the runs leave gaps")
def test_a_useless_formula_is_ignored():
    x = runs({0: 25, 1: 20})
    y = np.where(x[:, 2] == 1, limit(x), np.random.default_rng(0).normal(size=len(x)))
    model = kg.from_samples(SQUARE | {"by": MODELS}, x, y)
    alone = kg.from_samples(SQUARE, x[25:, :2], y[25:])
    np.testing.assert_allclose(model(QUERIES), alone(QUERIES), atol=1e-3)


@pytest.mark.filterwarnings("ignore:the runs leave gaps")
def test_fine_runs_mend_a_coarse_model_where_that_has_no_runs():
    x = runs({0: 40, 1: 18})
    x[:40, 0] *= 0.5
    y = limit(x) + np.where(x[:, 2] == 1, 0.0, 0.1)
    model = kg.from_samples(SQUARE | {"by": MODELS}, x, y)
    alone = kg.from_samples(SQUARE, x[40:, :2], y[40:])
    assert error(model(QUERIES), limit(QUERIES)) < error(alone(QUERIES), limit(QUERIES)) / 2


@pytest.mark.slow
def test_outputs_with_noise_gaps_a_logarithm_and_an_outlier():
    x = runs({4: 120, 8: 40, 16: 10})
    y = np.column_stack(
        [solver(x) + np.random.default_rng(0).normal(0, 0.02, len(x)), np.exp(3 * solver(x))]
    )
    y[::7, 1] = np.nan
    y[3, 0] = 40
    with pytest.warns(RuntimeWarning, match="outlier in row 3"):
        model = kg.from_samples(SQUARE | {"cells": CELLS}, x, y, transform={1: "log"})
    true = solver(at(16))
    errors = error(model(QUERIES), np.column_stack([true, np.exp(3 * true)]))
    assert (errors < [0.15, 1e-3]).all()
    assert (model.error_estimates > errors / 3).all()
    assert model.noise[0] == pytest.approx(0.02, rel=0.5)


@pytest.mark.slow
def test_a_mesh_and_a_time_step_combine():
    def both(x):
        return solver(x) + x[:, 3] * np.exp(x[:, 0] * x[:, 1])

    x = np.vstack([at(0.4, runs({4: 40, 8: 20})), at(0.1, runs({4: 20, 8: 7}, seed=2))])
    fidelities = {"cells": kg.Fidelity([4, 8]), "step": kg.Fidelity([0.4, 0.1])}
    model = kg.from_samples(SQUARE | fidelities, x, both(x))
    assert error(model(QUERIES), both(at(0.1, at(8)))) < 0.03


@pytest.mark.slow
def test_curves():
    t = np.linspace(0, 1, 12)
    x = runs({4: 35, 8: 15, 16: 3})

    def curves(x):
        return np.outer(solver(x), 1 + t) + np.outer(x[:, 0] + 1 / x[:, 2] ** 2, t**3)

    directions = {"cells": CELLS, "a": (0, 1), "t": kg.Cloud(t), "b": (0, 1)}
    model = kg.from_samples(directions, x[:, [2, 0, 1]], curves(x), output_on="t", outputs="u")
    measured = error(model(np.insert(QUERIES, 1, t[7], axis=1)), curves(at(16))[:, 7])
    assert measured < min(0.03, 3 * model.error_estimate)


def test_too_few_runs_are_refused():
    for counts, message in [
        ({4: 9, 8: 9}, "a run at cells = 16"),
        ({4: 2, 16: 2}, "3 runs of one"),
    ]:
        with pytest.raises(ValueError, match=message):
            kg.from_samples(SQUARE | {"cells": CELLS}, runs(counts), solver(runs(counts)))
    x = runs({4: 9, 16: 1})
    y = np.column_stack([solver(x), np.where(x[:, 2] == 16, np.nan, x[:, 0])])
    with pytest.raises(ValueError, match="output 1 needs a run at cells = 16"):
        kg.from_samples(SQUARE | {"cells": CELLS}, x, y)


def test_the_parts_of_the_variance_add_up():
    x = runs({4: 12, 8: 6, 16: 2})
    space = input_space(SQUARE)
    given = TrainingSet(
        2 * x[:, :2] - 1, solver(x)[:, None], None, ranks=CELLS._inner.levels(x[:, 2])
    )
    joint = JointProcesses(space, given, ignore_steps, is_quick=True)
    parts = joint.variances_by_rank(joint.references)
    np.testing.assert_allclose(
        parts.sum(axis=0), joint.regression.uncertainties(joint.references) ** 2
    )


def test_the_likelihood_of_a_difference_and_its_gradient(monkeypatch):
    rng = np.random.default_rng(0)
    data = difference.Differences(
        rng.uniform(-1, 1, (9, 2)),
        rng.normal(size=(9, 2)),
        rng.normal(size=(2, 9, 3)),
        rng.random(9) / 9,
    )
    axes = Axes.of(input_space(SQUARE), data.points)
    vector = starts(axes, 0.1)[0]
    parameters = np.append(vector, rng.normal(size=5))
    prior = difference._Prior(0 * vector, 0.7, np.zeros(5), 0.5, learns_noise=True)
    monkeypatch.setattr(difference, "descend", lambda objective, *_: objective)
    objective = difference._likeliest(axes, data, prior, parameters, 0, ignore_steps)
    value, gradient = objective(parameters)

    _, amplitude, noise, shares = prior.split(parameters)
    kernel = difference.Hyperparameters(axes, vector).covariance()(data.points, data.points)
    literal = prior.penalty(parameters)[0]
    for h, y in zip(data.regressors, data.values.T, strict=True):
        matrix = amplitude * kernel + np.diag(data.known_variances + noise) + h * shares @ h.T
        literal += (y @ np.linalg.solve(matrix, y) + np.linalg.slogdet(matrix)[1]) / 2
    assert value == pytest.approx(literal)
    steps = 1e-6 * np.eye(len(parameters))
    slopes = [
        (objective(parameters + step)[0] - objective(parameters - step)[0]) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)


def test_the_command_line(tmp_path, capsys):
    x = runs({4: 20, 8: 5})
    names = np.where(x[:, 2] == 4, "rough", "fine")
    frame = pd.DataFrame(
        {"a": x[:, 0], "b": x[:, 1], "h": 1 / x[:, 2], "by": names, "y": solver(x)}
    )
    frame[::-1].to_csv(tmp_path / "runs.csv", index=False)

    def fit(fidelity):
        words = f"--direction a --direction b --output y --fidelity {fidelity} -o".split()
        status = main(["fit", str(tmp_path / "runs.csv"), *words, str(tmp_path / "m.kgm")])
        return status, "".join(capsys.readouterr())

    assert "Taking h = 0.125 as the finest" in fit("h")[1]
    by_number = kg.load(tmp_path / "m.kgm")
    assert "It stands for by = fine" in fit("by=rough,fine")[1]
    assert kg.load(tmp_path / "m.kgm")([0.5, 0.5]) == by_number([0.5, 0.5])
    for fidelity, message in [("by", "List the values"), ("h=0.25,0.1", "h = 0.125, which is not")]:
        status, said = fit(fidelity)
        assert status
        assert message in said
