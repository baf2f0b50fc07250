"""Models for the tests of both wrappers, which `make test-autodiff` runs."""

import numpy as np
import pytest
from cases import uniform

import kernelgrid as kg


def pair(x):
    return np.column_stack([np.sin(2 * x[:, 0] + x[:, 1]), np.exp(x[:, 0] * x[:, 1])])


BUILDERS = {
    "number": lambda: kg.SparseGrid([(0, 1)] * 2, 5).fit(lambda x: pair(x)[:, 0]),
    "matrix": lambda: kg.SparseGrid([(0, 1)] * 2, 5).fit(lambda x: pair(x)[:, None] * [[1], [2]]),
    "complex": lambda: kg.SparseGrid([(0, 1)] * 2, 5).fit(lambda x: pair(x) @ [1, 1j]),
    "regression": lambda: kg.from_samples(
        [(0, 1)] * 2, x := uniform(30, 2), pair(x) + 0.05 * uniform(30, 2, 1), transform={1: "log"}
    ),
}


@pytest.fixture(scope="session", params=BUILDERS)
def model(request):
    """Smooth models on the unit square."""
    return BUILDERS[request.param]()


@pytest.fixture(scope="session")
def rough():
    """A model that has no derivative."""
    return kg.SparseGrid([kg.Direction((0, 1), kernel=kg.Wendland(0))], 3).fit(lambda x: x[:, 0])


@pytest.fixture(scope="session")
def with_names():
    """x² for air, and 3x² for neon, up to x = 0.3, which float32 rounds upward."""
    x = np.linspace(0, 0.3, 6)
    return kg.from_table({"gas": ["air", "neon"], "x": x}, np.outer([1, 3], x**2))
