"""The wrapper for PyTorch, against PyTorch's own gradient checkers and the model's derivatives."""

import pickle

import numpy as np
import pytest
import torch
from cases import uniform
from torch.func import grad, jacfwd, jacrev, vmap

from kernelgrid.torch import wrap

# PyTorch's forward mode still uses its own deprecated compiler.
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.script.*:DeprecationWarning")
X = 0.1 + 0.8 * uniform(6, 2)


@pytest.mark.parametrize("points", [X[0], X[:2]], ids=["point", "batch"])
def test_the_checkers_accept_both_modes_to_second_order(model, points):
    x = torch.tensor(points, requires_grad=True)
    assert torch.autograd.gradcheck(wrap(model), x, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(wrap(model), x, check_fwd_over_rev=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_batches_keep_their_precision(model, dtype):
    f = pickle.loads(pickle.dumps(wrap(model)))
    x = torch.tensor(X, dtype=dtype)
    values = vmap(f, in_dims=1)(x.T)
    slopes = vmap(jacfwd(lambda point: f(point).real))(x)
    assert values.real.dtype == slopes.dtype == dtype
    np.testing.assert_allclose(values.numpy(), model(x.numpy()), rtol=1e-6)
    np.testing.assert_allclose(slopes.numpy(), model.gradient(x.numpy()).real, rtol=1e-6)
    assert f(x[:0]).shape == values[:0].shape


@pytest.mark.parametrize("outer", [jacfwd, jacrev])
@pytest.mark.parametrize("inner", [jacfwd, jacrev])
def test_every_order_of_the_modes_gives_the_hessian(with_names, outer, inner):
    x = torch.tensor([1, 0.2], dtype=torch.float64)
    hessian = outer(inner(wrap(with_names)))(x)
    np.testing.assert_allclose(hessian.numpy(), [[0, 0], [0, 6]], rtol=1e-6)


def test_a_name_has_no_slope_and_a_rounded_bound_is_inside(with_names):
    f = wrap(with_names)
    np.testing.assert_allclose(grad(f)(torch.tensor([1, 0.3])).numpy(), [0, 1.8], rtol=1e-5)
    assert f([1, 0]).item() == pytest.approx(0, abs=1e-12)


def test_a_missing_derivative_is_refused(rough):
    value = wrap(rough)(torch.tensor([0.5], requires_grad=True))
    with pytest.raises(ValueError, match="0 continuous derivatives"):
        value.backward()


def test_points_outside_and_bad_input(rough):
    with pytest.raises(ValueError, match="outside"):
        wrap(rough)(torch.tensor([2.0]))
    assert wrap(rough, outside="nan")(torch.tensor([2.0])).isnan()
    with pytest.raises(ValueError, match=r"shape \(..., 1\)"):
        wrap(rough)(torch.tensor(X))
