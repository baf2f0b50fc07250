"""The neutral description is enough: a few lines of NumPy evaluate it as the model does."""

import numpy as np
from cases import uniform
from numpy.polynomial import legendre

import kernelgrid as kg
from kernelgrid._base.facade import unwrap
from kernelgrid._export.describing import description_of


def test_a_regression_is_evaluated_from_its_description_alone():
    x = uniform(60, 2) * [9, 1] + [1, 0]
    directions = {"k": kg.Interval(1, 10, log=True), "b": (0, 1)}
    model = kg.from_samples(directions, x, x[:, 0] + np.abs(x[:, 1] - 0.4), transform="log")
    described = description_of(unwrap(model))
    form, point = described.form, [3.0, 0.7]
    unit = [
        ((np.log(t) if item.map == "log" else t) - item.centre[0]) / item.radius[0]
        for item, t in zip(described.inputs, point, strict=True)
    ]
    axes, value = (unit - form.centres) * form.scales, form.means.copy()
    for process in form.processes:
        factors = np.split(process.factors, np.cumsum(process.sizes)[:-1], axis=1)
        smooth = np.prod([legendre.legval(t, c.T) for t, c in zip(axes, factors, strict=True)], 0)
        local = np.exp(-((axes * process.rates - process.centres) ** 2).sum(axis=1))
        value += (smooth + process.weight * local) @ process.coefficients @ process.mixing
    assert [warp.kind for warp in described.outputs.warps] == ["log"]
    np.testing.assert_allclose(np.exp(value), model(point), rtol=1e-7)
    assert [item.variables[0].name for item in described.inputs] == ["k", "b"]
    assert described.inputs[0].ranges == ["1.0 to 10.0"]
