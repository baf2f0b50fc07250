"""Small jobs are interpreted. They give what compiled code gives, and large ones are compiled."""

import contextlib
import copy
import inspect
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted
from scipy.spatial import Delaunay

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._base.native.interpreter import interpret
from kernelgrid._base.native.jit import bound, compiled
from kernelgrid._base.native.lanes import WIDE, as_rows, uniform
from kernelgrid._inputs.search.boxtree import spatial_order
from kernelgrid._kernels.basis import KernelBasis
from kernelgrid._kernels.profile import Profile
from kernelgrid._kernels.solvers.preconditioner import inverse_factor

SITES = np.random.default_rng(0).random((40, 2))
AXIS = np.linspace(0, 1, 9) ** 1.5


def symmetric(x):
    """Its inputs tie in every choice of an adaptive build."""
    return np.exp(0.4 * x.sum(axis=1)) + 0.1 * np.cos((x**2).sum(axis=1))


def answers(model, points):
    """The points themselves, and the results of a batch, a single point and their gradients."""
    batch = points[:20]
    results = model(batch), model(points[0]), model.gradient(batch), model.gradient(points[0])
    return points, *results


def grid(*directions, function=symmetric, **options):
    model = kg.interpolate(function, directions, progress=False, **(options or {"level": 3}))
    return answers(model, model.grid.points[::-1])


def table(*axes):
    sites = np.meshgrid(*(getattr(axis, "points", axis) for axis in axes), indexing="ij")
    values = np.exp(np.sin(2 * np.pi / 1.2 * sites[0]) / 4 + sum(sites[1:]))
    x = np.random.default_rng(2).uniform(0.1, 0.9, (40, len(axes)))
    return answers(kg.from_table(axes, values), x)


def regression(noise=0.0, outputs=1):
    y = symmetric(SITES)[:, None] + noise * np.random.default_rng(1).normal(size=(40, outputs))
    return answers(kg.from_samples([(0, 1)] * 2, SITES, y), SITES[::-1, ::-1])


def design(*directions, max_points=14):
    asked = []

    def function(x):
        asked.append(x.copy())
        return symmetric(x)

    model = kg.approximate(function, directions, max_points=max_points, progress=False)
    return answers(model, np.vstack(asked))


def on_a_mesh():
    mesh = kg.Mesh(SITES, Delaunay(SITES).simplices)
    kinked = np.abs(SITES[:, 0] - SITES[:, 1])
    model = kg.from_table([mesh, AXIS], np.outer(kinked, AXIS))
    return answers(model, np.random.default_rng(2).uniform(0.3, 0.7, (20, 3)))


def stored(name):
    model = kg.load(Path(__file__).parents[1] / "files" / name)
    return answers(model, model.grid.points[::7])


def preconditioner():
    """Only a level of thousands of sites would need it."""
    profile = Profile((1, -1), 4, (1, 4))
    centres = SITES[spatial_order(SITES)]
    basis = KernelBasis(centres, 0.6, profile, np.empty((0, 2), dtype=np.int64))
    return centres, inverse_factor(basis).toarray()


def in_pieces():
    """The form of a large batch, which has fibres and tables here."""
    model = kg.interpolate(symmetric, [kg.Direction((0, 1), sites="dyadic")] * 2, level=9)
    unit, values = 2 * SITES - 1, np.zeros((len(SITES), 1))
    unwrap(model).approximant.for_batch(10**9).add_values(unit, values)
    return unit, values


def many_outputs(x):
    return np.outer(symmetric(x), np.arange(1, 121)) ** 0.5


QUICK = {
    "adaptive grid": partial(grid, (0, 1), (0, 1), max_points=40),
    "table": partial(table, AXIS, AXIS),
    "regression": regression,
}
DEAR = {
    "larger adaptive grid": partial(grid, *[(0, 1)] * 5, max_points=200),
    "ball": partial(grid, kg.Ball([0, 0], 1), (0, 1)),
    "box": partial(grid, kg.Box([0, 0], [1, 2]), (0, 1)),
    "sphere and circle": partial(grid, kg.Sphere([0, 0, 0], 1), kg.Periodic(0, 2 * np.pi)),
    "mixture": partial(grid, kg.Simplex(3), (0, 1)),
    "region": partial(grid, kg.Region(lambda x: x.sum(axis=1) < 1.5, [0, 0], [1, 1])),
    "cloud": partial(grid, kg.Cloud(SITES), (0, 1)),
    "mesh": partial(grid, kg.Mesh(SITES, Delaunay(SITES).simplices)),
    "choice": partial(grid, kg.Choice([1, 2, 4]), (0, 1)),
    "logarithm": partial(grid, kg.Interval(0.01, 1, log=True), (0, 1)),
    "Matérn": partial(grid, kg.Direction((0, 1), kernel=kg.Matern(2.5)), (0, 1)),
    "local bases": partial(grid, kg.Direction((0, 1), sites="dyadic"), level=9),
    "piecewise form": in_pieces,
    "many outputs": partial(grid, (0, 0.5), (0, 0.5), function=many_outputs),
    "table of one axis": partial(table, AXIS),
    "table of four axes": partial(table, AXIS, AXIS[::2], AXIS[::4], AXIS),
    "periodic table": partial(table, kg.Cloud(AXIS, period=(0, 1.2)), AXIS),
    "monotone table": lambda: answers(
        kg.from_table([AXIS, AXIS], np.add.outer(AXIS, AXIS**2), monotone=True), SITES
    ),
    "table on a mesh": on_a_mesh,
    "stored elements": partial(stored, "elements-2.npz"),
    "stored splines": partial(stored, "splines-2.npz"),
    "preconditioner": preconditioner,
    "noisy regression": partial(regression, noise=0.05, outputs=3),
    "design": partial(design, (0, 1), (0, 1), max_points=24),
    "design on other domains": partial(design, kg.Ball([0, 0], 1), kg.Choice([1, 2, 4])),
}
CASES = QUICK | DEAR


@pytest.mark.parametrize(
    "names", [QUICK, pytest.param(DEAR, marks=pytest.mark.slow)], ids=["quick", "dear"]
)
def test_both_ways_choose_the_same_runs_and_agree_to_rounding(names, tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "_KERNELGRID_LOOPS": "interpreted"}
    command = [sys.executable, __file__, *names]
    interpreted = pickle.loads(subprocess.check_output(command, env=os.environ | settings))
    assert not list(tmp_path.rglob("*.nbc"))
    for name in names:
        (points, *results), (same_points, *expected) = interpreted[name], CASES[name]()
        np.testing.assert_array_equal(points, same_points, err_msg=name)
        for result, truth in zip(results, expected, strict=True):
            tolerance = 1e-9 * np.abs(truth).max()
            np.testing.assert_allclose(result, truth, rtol=0, atol=tolerance, err_msg=name)


def arrays_of(arguments):
    return [item.tobytes() for item in arguments if isinstance(item, np.ndarray)]


@pytest.mark.slow
def test_loops_without_lanes_agree_to_the_bit(monkeypatch):
    checked = set()

    def check(loop, *arguments, **named):
        arguments = inspect.signature(loop.py_func).bind(*arguments, **named).args
        twins = copy.deepcopy(arguments)
        result = loop(*arguments)
        assert interpret(loop.py_func, twins) == result, loop
        assert arrays_of(twins) == arrays_of(arguments), loop
        checked.add(loop.__name__)
        return result

    names = {
        *("_arrange", "_choose", "_copy", "_enclose", "_extents", "_factorize", "_fill_points"),
        *("_locate", "_map_boxes", "_multiply", "_probe", "_substitute", "_sum_over_pairs"),
    }
    cases = [
        *QUICK.values(),
        *map(CASES.get, ("local bases", "ball", "mesh", "logarithm", "stored elements")),
    ]
    cases.append(lambda: kg.from_samples([(0, 1)] * 2, SITES, symmetric(SITES)).sobol())
    for case in cases:
        case()  # This imports their modules.
    for module in [module for key, module in sys.modules.items() if key.startswith("kernelgrid.")]:
        for name in names & vars(module).keys():
            if is_jitted(loop := getattr(module, name)):
                checker = partial(check, loop)
                checker._compile_for_args = loop._compile_for_args
                monkeypatch.setattr(module, name, checker)
    for case in cases:
        case()
    assert checked == names


def test_lanes_are_values_and_give_no_warnings():
    def loop(memory):
        rows = as_rows(memory, WIDE)
        first = second = rows[0]
        first += 1.0
        rows[0] = first / uniform(rows, 0.0)
        rows[1] = second

    memory = np.full(2 * len(WIDE), 3.0)
    interpret(loop, [memory])
    assert memory.tolist() == [np.inf] * len(WIDE) + [3.0] * len(WIDE)


@pytest.fixture
def total(monkeypatch):
    """A loop that no cache can hold, as it has no file. It may be interpreted for 0.03 s."""
    monkeypatch.delenv("_KERNELGRID_LOOPS")
    source = "def total(x):\n    s = 0.0\n    for v in x:\n        s += v\n    return s"
    exec(source, namespace := {})
    return compiled(lambda x: len(x), seconds=0.1)(namespace["total"])


def test_a_large_call_is_compiled_and_a_small_one_is_not(total):
    assert (total(np.ones(10)), total.signatures) == (10, [])
    assert (total(np.ones(10**6)), len(total.signatures)) == (10**6, 1)


def test_many_small_calls_are_compiled_also_when_bound_and_in_threads(total):
    x = np.ones(10)
    call = bound(total, x)
    assert (call(), total.signatures) == (10, [])
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: call(), range(500))) == {10}
    x[0] = 2
    assert (call(), len(total.signatures)) == (11, 1)


if __name__ == "__main__":
    warnings.simplefilter("error")
    with contextlib.redirect_stdout(sys.stderr):
        results = {name: CASES[name]() for name in sys.argv[1:]}
    sys.stdout.buffer.write(pickle.dumps(results))
