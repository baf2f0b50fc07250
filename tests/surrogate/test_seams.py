"""The shared layers serve a method that has no grid: a plane, fitted to random points."""

import numpy as np
import pytest
from cases import Recorder, halton_levels, smooth

import kernelgrid as kg
from kernelgrid._base.facade import wrap
from kernelgrid._inputs.input import checked_input
from kernelgrid._inputs.space import InputSpace
from kernelgrid._study.calls import CheckedFunction
from kernelgrid._study.design import Design
from kernelgrid._study.file import StudyFile
from kernelgrid._study.fitting import fit_study
from kernelgrid._study.goal import Goal
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.scheduler import Scheduler
from kernelgrid._study.shared import SharedStudy
from kernelgrid._study.workers import workers_for
from kernelgrid._surrogate.approximant import Approximant
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.outputs import OutputMap

SPACE = InputSpace([checked_input((0, 2)), checked_input(kg.Interval(1, 9, log=True))], ["a", "b"])


def plane(x):
    return 1 + 3 * x[:, 0] + np.log(x[:, 1])


class Plane(Approximant):
    space, outputs, size, cost = SPACE, 1, 3, 3.0
    add_derivative = integrals = variances = state = None

    def __init__(self, points, values):
        unit = SPACE.to_unit(points, "raise", 1e-15)[0]
        self.slopes = np.linalg.lstsq(np.column_stack([unit, np.ones(len(unit))]), values)[0]

    def add_values(self, unit, out):
        out += unit @ self.slopes[:2] + self.slopes[2]

    def gradients(self, unit):
        return np.tile(self.slopes[:2].T, (len(unit), 1, 1))

    def kernel(self, j):
        return kg.Wendland(3)

    def error_estimates(self, norm):
        return np.zeros(1)

    def describe(self):
        return "as a plane"


class RandomPoints(Design):
    space, field = SPACE, None

    def __init__(self, goal, facts):
        self.goal = goal

    def reset(self):
        self.rounds = []

    def replay(self, rounds):
        self.rounds += [state["points"] for state in rounds]
        return self.rounds[-len(rounds) :]

    def start(self):
        return None

    def propose(self, runs, least, rounds):
        if self.is_met(runs):
            return None
        self.rounds.append(np.random.default_rng(runs.size).uniform(*SPACE.bounds(), (5, 2)))
        return self.rounds[-1]

    def is_met(self, runs):
        return runs.size >= self.budget

    def round_state(self, number):
        return {"points": self.rounds[number]}

    def facts(self, stored_rounds):
        return {}

    def usable_runs(self, runs):
        return runs.having(FINISHED)

    def fit(self, runs, metadata):
        used = self.usable_runs(runs)
        return Model(Plane(runs.points(used), runs.values[used]), OutputMap(runs.shape))


def test_another_method_gets_a_resumable_study_and_a_whole_surrogate(tmp_path):
    f = Recorder(plane)
    for budget in (10, 20):
        study = SharedStudy(RandomPoints, Goal(max_points=budget), StudyFile(tmp_path / "s"))
        function = CheckedFunction(f, 2, vectorized=True)
        Scheduler(study, function, workers_for(None, function)).run(False)
    np.testing.assert_array_equal(study.state.runs.finished().points, f.points)
    assert len(f.points) == 20

    model = wrap(kg.Surrogate, fit_study(study))
    assert model(np.array([1.0, 3.0])) == pytest.approx(4 + np.log(3))
    np.testing.assert_allclose(model.gradient([1, 4]), [3, 1 / 4])
    np.testing.assert_allclose(model.on_product([[0, 1], [1]]), [[1], [4]])
    assert np.isnan(model([3, 3], outside="nan"))
    assert repr(model) == "Surrogate from 2 coordinates to a number, as a plane"
    with pytest.raises(ValueError, match="needs a model on a sparse grid"):
        model.suggested_weights()


def test_asking_whether_a_study_is_done_leaves_no_trace(tmp_path):
    answers = []

    def points(path, is_curious):
        study, asked = kg.Study([(0, 1)] * 3, path=path, tol=1e-3), []
        while len((batch := study.ask(9))[0]):
            study.tell(batch[0], smooth(batch[1]))
            asked.append(batch[1])
            if is_curious:
                before = path.read_bytes()
                answers.append(study.done)
                assert path.read_bytes() == before
        return np.concatenate(asked)

    np.testing.assert_array_equal(points(tmp_path / "a", True), points(tmp_path / "b", False))
    assert answers == [False] * (len(answers) - 1) + [True]


def test_only_planning_warns_of_an_ill_conditioned_level():
    bad = kg.Direction.from_levels(halton_levels(1, [2, 4, 400])[0], [2, 1, 5], kg.Wendland(3))
    study = kg.Study([bad], max_points=1000)
    ids, points = study.ask(4)
    study.tell(ids, smooth(points))
    assert study.done
    with pytest.warns(RuntimeWarning, match="Refinement stops"):
        assert not len(study.ask()[0])
