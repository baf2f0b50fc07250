"""Minimise a surrogate with its exact gradient."""

import numpy as np
from scipy.optimize import minimize

import kernelgrid as kg


def drag(x):
    """Stands in for a simulator. Its minimum is 1, at (0.3, 0.09, 2)."""
    camber, thickness, speed = x.T
    return np.cosh(camber - 0.3) + 4 * (thickness - camber**2) ** 2 + np.log(speed / 2) ** 2


bounds = [(-1, 1), (0, 0.5), (0.1, 10)]
model = kg.interpolate(drag, [*bounds[:2], kg.Interval(*bounds[2], log=True)], tol=1e-7)
result = minimize(model, [0.0, 0.25, 1.0], jac=model.gradient, bounds=bounds, tol=1e-12)
print(f"{model.grid.size} runs; the minimum is {result.fun:.6f}, at {result.x.round(4).tolist()}")
