"""A surrogate as a function of JAX. This needs the package jax."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kernelgrid._api.derivative_tensors import DerivativeTensors, SmoothOutside
from kernelgrid._api.models import Surrogate
from kernelgrid._base.extras import require
from kernelgrid._base.facade import plain_signature

__all__ = ["wrap"]


@plain_signature
def wrap(model: Surrogate, *, outside: SmoothOutside = "raise") -> Callable[[Any], Any]:
    """A function that JAX can differentiate, batch with `vmap` and compile with `jit`.

    It takes an array of shape (..., D), and gives the values in the same precision. Derivatives are
    exact, forward and in reverse, up to the order that `Surrogate.derivative` allows. The model
    itself runs on the processor, in double precision.

    Parameters
    ----------
    model : Surrogate
    outside : {"raise", "nan", "extrapolate"}
        As in a call of the model. Under `jit` or `vmap`, the error comes as JAX's runtime error.
    """
    jax = require("jax", "jax")
    jnp = jax.numpy
    tensors = DerivativeTensors(model, outside)

    def on_host(order: int, x: Any) -> Any:
        return tensors(order, np.asarray(x))

    def evaluate(order: int, x: Any) -> Any:
        if not isinstance(x, jax.core.Tracer):  # A callback would be compiled for every call.
            return jnp.asarray(on_host(order, x))
        dtype = jnp.promote_types(x.dtype, jnp.complex64) if tensors.is_complex else x.dtype
        result = jax.ShapeDtypeStruct((*x.shape[:-1], *tensors.shape_at_a_point(order)), dtype)
        return jax.pure_callback(partial(on_host, order), result, x, vmap_method="expand_dims")

    tensor = jax.custom_jvp(evaluate, nondiff_argnums=(0,))

    def push_forward(order: int, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        (x,), (change,) = primals, tangents
        tensors.check_order(order + 1)
        value = tensor(order, x)
        change = jnp.expand_dims(change, tuple(range(x.ndim - 1, value.ndim)))
        return value, (tensor(order + 1, x) * change.astype(value.dtype)).sum(axis=-1)

    tensor.defjvp(push_forward)

    def surrogate(x: Any) -> Any:
        x = jnp.asarray(x)
        tensors.check_points(x.shape)
        if jnp.iscomplexobj(x):
            raise TypeError(f"points must be real, got {x.dtype}")
        if not jnp.issubdtype(x.dtype, jnp.floating):
            x = x.astype(float)
        return tensor(0, x.astype(jnp.promote_types(x.dtype, jnp.float32)))

    return surrogate
