"""The decorators through which this project uses Numba.

Compiled code here never allocates: callers pass in every buffer. So reference counting can be
switched off, whose atomic updates would make threads wait for each other.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, changed to load a loop without first setting up the compiler, which would
    take most of a second.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # The shortcut relies on Numba's internals; its usual way is safe.
            return super().load_overload(sig, target_context)


def compiled(function: F) -> F:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk if possible."""
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No cache directory is writable.
        loop._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way to set it)
    return cast(F, loop)


def bound(loop: Any, *arguments: object) -> Callable[[], Any]:
    """Fix the arguments of a compiled loop. Calls then skip the look-up of types, some 6 µs."""
    return functools.partial(loop.compile(tuple(map(numba.typeof, arguments))), *arguments)


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a subroutine into its callers, so that its arguments stay in registers."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))
