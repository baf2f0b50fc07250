"""How this project calls Numba.

Compiled code here never allocates: callers pass in every buffer. That lets reference counting be
switched off, whose atomic updates would make threads wait for each other.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """A loop that Python calls. It releases the GIL and is cached on disk where possible."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # No cache directory is writable.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """A function that only compiled code calls."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A subroutine whose arguments and results must stay in registers."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
