"""Functions for other processes to run. As a script, a study that can be killed."""

import functools
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import kernelgrid as kg

DIRECTIONS = {"a": (0, 1), "b": (0, 1), "c": kg.Interval(0.1, 1, log=True)}


def plain(point):
    return np.exp(point[..., 0] * point[..., 1]) / (1 + point[..., 2])


def logged(log, point):
    with open(log, "a") as file:
        file.write(f"{point.tolist()}\n")
    return plain(point)


def lethal(victim, point):
    if (point == victim).all():
        time.sleep(0.2)  # Other runs queue up behind this one.
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.002)
    return plain(point)


def broken(point):
    raise LookupError("no input deck")


def tell_slowly(path, ids, points):
    study = kg.Study(DIRECTIONS, path=path)
    for run, point in zip(ids, points, strict=True):
        study.tell(run, plain(point))


def study(path, log, workers):
    with ThreadPoolExecutor(max(workers, 1)) as pool:
        f = functools.partial(logged, log)
        return kg.interpolate(
            f,
            DIRECTIONS,
            max_points=200,
            vectorized=False,
            checkpoint=path,
            executor=pool if workers else None,
        )


if __name__ == "__main__":
    study(sys.argv[1], sys.argv[2], int(sys.argv[3]))
