"""The costs of fidelities, and the order in which they converge."""

import numpy as np
import pytest

import kernelgrid as kg
from kernelgrid._api.direction import input_space
from kernelgrid._base.facade import unwrap
from kernelgrid._inputs.fidelities import Fidelities
from kernelgrid._study.costs import Costs
from kernelgrid._study.runs import RunTable
from kernelgrid._surrogate.fidelity_record import Convergence


def timed_runs(points, seconds):
    runs = RunTable(len(points[0]), 1)
    runs.add_round(np.array(points, dtype=float))
    runs.set_shape(())
    ids = np.arange(len(seconds))
    runs.finish(ids, np.zeros(len(ids)))
    runs.seconds[ids] = seconds
    return runs, np.arange(runs.size), ids


def test_given_costs_multiply():
    mesh, step = kg.Fidelity([8, 16], costs=[1, 4]), kg.Fidelity([0.2, 0.1, 0.05], costs=[1, 2, 4])
    fidelities = Fidelities(input_space([mesh, (0, 1), step]))
    points = [[8, 0.3, 0.05], [16, 0.7, 0.1]]
    assert fidelities.levels(np.array(points)).tolist() == [[0, 2], [1, 1]]
    assert fidelities.joined(np.array([[0.3], [0.7]]), [[0, 2], [1, 1]]).tolist() == points
    costs = Costs.of(fidelities, *timed_runs(points, [9, 9]), 20)
    assert (costs.spent, costs.left) == (12, pytest.approx(8))


def test_measured_costs_go_on_with_their_last_ratio():
    fidelities = Fidelities(input_space([(0, 1), kg.Fidelity([1, 2, 3, 4])]))
    runs = timed_runs([[0, 1], [0.5, 1], [1, 1], [0, 2], [0, 3]], [1, 2, 30, 6])
    costs = Costs.of(fidelities, *runs, None)
    np.testing.assert_allclose(costs.table, [2, 6, 18, 54], rtol=1e-2)
    assert costs.spent == pytest.approx(39 + 18, rel=1e-2)


@pytest.mark.parametrize("values", [[4, 8, 16, 32], [0.5, 0.3, 0.1, 0.08]])
def test_the_order_and_the_error_of_a_power_law(values):
    steps = np.array(values, dtype=float) ** (1 if values[0] < 1 else -1)
    errors = 3 * steps**1.5
    found = Convergence.of("h", unwrap(kg.Fidelity(values)), -np.diff(errors))
    np.testing.assert_allclose([found.order, found.error], [1.5, errors[-1]])
    assert Convergence.of("h", unwrap(kg.Fidelity(values)), [1, 1, 1]) is None


@pytest.mark.parametrize(
    ("values", "costs", "words"),
    [([8], None, "2 to 20"), ([8, 16], [4, 1], "cheapest value first"), ([8, 16], [1], "as many")],
)
def test_a_bad_fidelity_is_refused(values, costs, words):
    with pytest.raises(ValueError, match=words):
        kg.Fidelity(values, costs=costs)
