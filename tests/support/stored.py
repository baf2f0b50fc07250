"""The files that releases wrote, and the directions of those of the first."""

from pathlib import Path

from geometry import in_ring, l_shape
from scipy import stats

import kernelgrid as kg

FILES = Path(__file__).parent.parent / "files"


def every_direction():
    return {
        "interval": (0, 1),
        "log": kg.Direction(
            kg.Interval(0.1, 2, log=True), kernel=kg.Matern(2.5), sites="dyadic", trend=1
        ),
        "periodic": kg.Periodic(0, 6),
        "box": kg.Direction(kg.Box([0, 0], [1, 2]), sites="halton", neighbors=20),
        "ball": kg.Direction(kg.Ball([0, 0], 1), trend=0),
        "sphere": kg.Sphere([0, 0, 0], 1),
        "region": kg.Region(in_ring, [-1, -1], [1, 1]),
        "mesh": kg.Mesh(*l_shape(4)),
        "cloud": kg.Cloud([0, 0.2, 0.7, 1, 1]),
        "load": stats.norm(1, 0.2),
        "own": kg.Direction.from_levels([[0], [0.3, 1], [0, 0.5, 1]], [3, 2, 1], kg.Wendland(1)),
    }
