"""A surrogate as a function of PyTorch. This needs the package torch."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from kernelgrid._api.derivative_tensors import DerivativeTensors, SmoothOutside
from kernelgrid._api.models import Surrogate
from kernelgrid._base.extras import require
from kernelgrid._base.facade import plain_signature

__all__ = ["wrap"]


@plain_signature
def wrap(model: Surrogate, *, outside: SmoothOutside = "raise") -> Callable[[Any], Any]:
    """A function that PyTorch can differentiate, and batch with `vmap`.

    It takes a tensor of shape (..., D), and gives the values in the same precision and on the same
    device. Derivatives are exact, forward and in reverse, up to the order that
    `Surrogate.derivative` allows. The model itself runs on the processor, in double precision.

    Parameters
    ----------
    model : Surrogate
    outside : {"raise", "nan", "extrapolate"}
        As in a call of the model.
    """
    require("torch", "torch")
    return partial(_surrogate, DerivativeTensors(model, outside))


def _surrogate(tensors: DerivativeTensors, x: Any) -> Any:
    torch = require("torch", "torch")
    x = x if torch.is_tensor(x) else torch.as_tensor(x)
    tensors.check_points(tuple(x.shape))
    if x.is_complex():
        raise TypeError(f"points must be real, got {x.dtype}")
    if not x.is_floating_point():
        x = x.to(torch.get_default_dtype())
    return _operation().apply(x.to(torch.promote_types(x.dtype, torch.float32)), tensors, 0)


@cache
def _operation() -> Any:
    """The class is made on demand, so that this module can be imported without PyTorch."""
    torch = require("torch", "torch")
    forward_ad = require("torch.autograd.forward_ad", "torch")

    class SurrogateDerivative(torch.autograd.Function):  # type: ignore[name-defined,misc]
        """A model's tensor of derivatives of some order. Its own derivative is the next one."""

        @staticmethod
        def forward(x: Any, tensors: DerivativeTensors, order: int) -> Any:
            return torch.from_numpy(tensors(order, x.numpy(force=True))).to(x.device)

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
            x, context.tensors, context.order = inputs
            context.save_for_backward(x)
            context.save_for_forward(x)

        @staticmethod
        def backward(context: Any, cotangent: Any) -> tuple[Any, None, None]:
            (x,) = context.saved_tensors
            terms = (next_tensor(context, x).conj() * cotangent.unsqueeze(-1)).real
            axes = tuple(range(x.ndim - 1, cotangent.ndim))
            return terms.sum(axes) if axes else terms, None, None

        @staticmethod
        def jvp(context: Any, change: Any, *_: None) -> Any:
            # PyTorch turns the forward mode off here, and has no public switch. Left off, it would
            # silently give zero for a forward derivative of this one.
            with forward_ad._set_fwd_grad_enabled(True):  # noqa: SLF001
                x = forward_ad.unpack_dual(*context.saved_tensors).primal
                slopes = next_tensor(context, x)
                for _axis in range(slopes.ndim - x.ndim):
                    change = change.unsqueeze(-2)
                return (slopes * change).sum(-1)

        @staticmethod
        def vmap(_: Any, axes: tuple[int, ...], x: Any, *others: Any) -> tuple[Any, int]:
            return SurrogateDerivative.apply(x.movedim(axes[0], 0), *others), 0

    def next_tensor(context: Any, x: Any) -> Any:
        context.tensors.check_order(context.order + 1)
        return SurrogateDerivative.apply(x, context.tensors, context.order + 1)

    return SurrogateDerivative
