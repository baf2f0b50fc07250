"""The wrapper for JAX, against JAX's own gradient checker and the model's derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import uniform
from jax.test_util import check_grads

from kernelgrid.jax import wrap

jax.config.update("jax_enable_x64", True)
X = 0.1 + 0.8 * uniform(6, 2)


def test_the_checker_accepts_both_modes_to_second_order(model):
    check_grads(wrap(model), (X,), order=2, eps=1e-5)
    check_grads(jax.jit(wrap(model)), (X[0],), order=2, eps=1e-5)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_batches_compile_and_keep_their_precision(model, dtype):
    f = wrap(model)
    x = X.astype(dtype)
    values = jax.jit(jax.vmap(f, in_axes=1))(x.T)
    slopes = jax.jit(jax.vmap(jax.jacfwd(f)))(x)
    assert values.real.dtype == slopes.real.dtype == dtype
    np.testing.assert_allclose(values, model(x), rtol=1e-6)
    np.testing.assert_allclose(slopes, model.gradient(x), rtol=1e-6)
    nested = jax.vmap(jax.vmap(f))(x.reshape(2, 3, 2))
    np.testing.assert_allclose(nested.reshape(values.shape), values, rtol=1e-6)
    assert f(x[:0]).shape == values[:0].shape


def test_a_name_has_no_slope_and_a_rounded_bound_is_inside(with_names):
    f = wrap(with_names)
    x = jnp.array([1, 0.3], dtype="float32")
    np.testing.assert_allclose(jax.grad(f)(x), [0, 1.8], rtol=1e-5)
    np.testing.assert_allclose(jax.hessian(f)(x), [[0, 0], [0, 6]], rtol=1e-5)
    assert f([1, 0]) == pytest.approx(0, abs=1e-12)


def test_a_missing_derivative_is_refused_while_tracing(rough):
    assert jax.jit(wrap(rough))(X[0, :1]) == pytest.approx(rough(X[0, :1]))
    with pytest.raises(ValueError, match="0 continuous derivatives"):
        jax.jit(jax.grad(wrap(rough)))(X[0, :1])


def test_points_outside_and_bad_input(rough):
    far = jnp.array([2.0])
    with pytest.raises(ValueError, match="outside"):
        wrap(rough)(far)
    with pytest.raises((RuntimeError, ValueError), match="outside"):
        jax.jit(wrap(rough))(far).block_until_ready()
    assert jnp.isnan(jax.jit(wrap(rough, outside="nan"))(far))
    with pytest.raises(ValueError, match=r"shape \(..., 1\)"):
        wrap(rough)(X)
    with pytest.raises(ValueError, match="To clip"):
        wrap(rough, outside="clip")
    with pytest.raises(TypeError, match="takes a Surrogate"):
        wrap(np.sin)
