import itertools
import shutil

import numpy as np
import pytest
from stored import FILES

import kernelgrid as kg
from kernelgrid._api.methods import read_study

SQUARE = [(0, 1), (0, 1)]


@pytest.fixture
def clock(monkeypatch):
    """The workers' clock, which only the function moves."""

    class Clock:
        now = 0.0

        def perf_counter(self):
            return self.now

    monkeypatch.setattr("kernelgrid._study.workers.pool.time", fake := Clock())
    return fake


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("build", [kg.interpolate, kg.approximate])
def test_each_run_keeps_its_duration_also_if_it_fails(build, clock, tmp_path):
    calls = itertools.count()

    def slow(x):
        clock.now += 1 + x[0]
        if next(calls) == 5:
            raise OSError("no licence")
        return x[0] * x[1]

    build(slow, SQUARE, max_points=12, vectorized=False, checkpoint=tmp_path / "s")
    runs = read_study(tmp_path / "s").state.runs
    assert list(runs.errors) == [5]
    np.testing.assert_allclose(runs.seconds, 1 + runs.points(np.arange(runs.size))[:, 0])


def test_the_runs_of_one_call_share_its_time(clock, tmp_path):
    def quick(x):
        clock.now += 1e-4 * len(x)
        return x.sum(axis=1)

    kg.interpolate(quick, SQUARE, level=4, checkpoint=tmp_path / "s")
    np.testing.assert_allclose(read_study(tmp_path / "s").state.runs.seconds, 1e-4)


def test_an_older_study_gains_durations_and_keeps_its_runs(tmp_path):
    path = shutil.copy(FILES / "approximate-2.sqlite", tmp_path)
    before = kg.Study(SQUARE, path=path).runs
    count = len(before.points)

    def f(x):
        return np.abs(x[:, 0] - 0.37) + x[:, 1] ** 2

    kg.approximate(f, SQUARE, max_points=count + 4, checkpoint=path)
    runs = read_study(path).state.runs
    np.testing.assert_array_equal(runs.finished().values[:count], before.values)
    assert np.isnan(runs.seconds[:count]).all()
    assert (runs.seconds[count:] > 0).sum() == 4
