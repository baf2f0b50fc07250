"""The decorators through which this project uses Numba, and every private part of it that we use.

Compiled code here never allocates: callers pass in every buffer. So reference counting can be
switched off, whose atomic updates would make threads wait for each other.
"""

import contextlib
import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_TESTED_UP_TO = "0.68"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NOTICE = (
    "kernelgrid: compiling for this machine. It takes some seconds, and is kept for next time."
)


def _unsupported(part: object) -> ImportError:
    return ImportError(
        f"kernelgrid needs a part of Numba that Numba {numba.__version__} does not have ({part}). "
        f'Update kernelgrid, or run: pip install "numba<={_TESTED_UP_TO}.99"'
    )


try:
    from numba.core.caching import FunctionCache, NullCache
    from numba.core.cpu import CPUTargetOptions

    for _option in _OPTIONS:
        getattr(CPUTargetOptions, _option)
except (ImportError, AttributeError) as _error:
    raise _unsupported(_error) from _error


@functools.cache
def _announce_compiling() -> None:
    """Explain the wait, once, if someone is watching."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty():
            print(_NOTICE, file=sys.stderr, flush=True)


class _Cache(NullCache):  # type: ignore[misc]
    """Numba's disk cache, which here never stops a call.

    A loop that cannot be loaded is compiled, and one that cannot be saved is used all the same.
    Damaged files raise errors of any kind, since they are pickles.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._disk: Any = NullCache()
        with contextlib.suppress(Exception):  # No folder is writable.
            self._disk = FunctionCache(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The private method loads without first setting up the compiler, which takes most of a
        # second.
        for name in ("_load_overload", "load_overload"):
            with contextlib.suppress(Exception):
                loop = getattr(self._disk, name)(sig, target_context)
                # Processes that save at the same moment can overwrite each other's files.
                if loop is not None and loop.signature.args == tuple(sig):
                    return loop
                break
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._disk.save_overload(sig, data)
        except Exception:
            # The index may be damaged, or may now name a file that was not written. So empty it.
            with contextlib.suppress(Exception):
                self._disk.flush()
                try:
                    self._disk.save_overload(sig, data)
                except Exception:
                    self._disk.flush()


def compiled(function: F) -> F:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk if possible."""
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    if not hasattr(loop, "_cache"):
        raise _unsupported("the attribute _cache of a compiled function")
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
