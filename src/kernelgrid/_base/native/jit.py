"""The decorators through which this project uses Numba, and every private part of it that we use.

Compiled code here never allocates: callers pass in every buffer. So reference counting can be
switched off, whose atomic updates would make threads wait for each other.

Compiling takes seconds, and a small job takes less as plain Python. So a loop that is not in the
disk cache is interpreted, until its calls add up to a share of what compiling it would take.
"""

import contextlib
import functools
import inspect
import os
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from kernelgrid._base.native.interpreter import interpret

F = TypeVar("F", bound=Callable[..., Any])

_TESTED_UP_TO = "0.68"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NOTICE = (
    "kernelgrid: compiling for this machine. It takes some seconds, and is kept for next time."
)
_MODE_VARIABLE = "_KERNELGRID_LOOPS"
"""For tests and benchmarks: "compiled" never interprets, and "interpreted" never compiles."""
_STEP_SECONDS = 1e-6
"""A *step* is about one statement on numbers, or one operation on lanes. This is its time in the
interpreter."""
_CHOOSING_SECONDS = 1e-4
"""About what an interpreted call costs before it begins, mostly to find its arguments' types."""
_PATIENCE = 0.3
"""A loop is interpreted for at most this share of the time that compiling it takes. A job that goes
on beyond has lost that much, and one that stops before has saved the rest."""

_Signature = tuple[Any, ...]
_Widen = Callable[..., tuple[object, ...]]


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


class _NotOnDiskError(Exception):
    """Stops Numba between looking for a loop in the cache and compiling it."""


class _Cache(NullCache):  # type: ignore[misc]
    """Numba's disk cache, which here never stops a call.

    A loop that cannot be loaded counts as missing, and one that cannot be saved is used all the
    same. Damaged files raise errors of any kind, since they are pickles.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.to_compile: set[_Signature] = set()
        """For any other signature, a missing loop raises `_NotOnDiskError`."""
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
        if tuple(sig) not in self.to_compile:
            raise _NotOnDiskError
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


class _Chooser:
    """Decides between machine code and the interpreter, for each signature of one loop.

    It needs no lock. Threads that race can only miscount the time, and Numba compiles once.
    """

    def __init__(
        self,
        loop: Any,
        cache: _Cache,
        steps: Callable[..., float],
        seconds: float,
        widen: _Widen | None,
    ) -> None:
        self._loop = loop
        self._cache = cache
        self._steps = steps
        self._widen = widen
        names = list(inspect.signature(loop.py_func).parameters)
        self._positions = [names.index(name) for name in inspect.signature(steps).parameters]
        self._allowed_seconds = _PATIENCE * seconds
        self._spent_seconds: dict[_Signature, float] = {}
        """The time in the interpreter so far, for the signatures that are not on disk."""

    def machine_code(self, signature: _Signature, arguments: tuple[object, ...]) -> Any:
        """The compiled loop, or None if this call is better interpreted."""
        if signature not in self._spent_seconds:
            with contextlib.suppress(_NotOnDiskError):
                return self._loop.compile(signature)
            self._spent_seconds[signature] = 0.0
        if signature not in self._cache.to_compile:
            if not self._is_worth_compiling(signature, arguments):
                return None
            self._cache.to_compile.add(signature)
        return self._loop.compile(signature)

    def _is_worth_compiling(self, signature: _Signature, arguments: tuple[object, ...]) -> bool:
        if mode := os.environ.get(_MODE_VARIABLE):
            return mode != "interpreted"
        expected = _STEP_SECONDS * self._steps(*(arguments[k] for k in self._positions))
        return self._spent_seconds[signature] + expected > self._allowed_seconds

    def interpret(self, signature: _Signature, *arguments: object) -> Any:
        """Run the loop as Python, and count its time."""
        start = time.thread_time()
        if self._widen:
            arguments = self._widen(*arguments)
        result = interpret(self._loop.py_func, arguments)
        self._spent_seconds[signature] += time.thread_time() - start + _CHOOSING_SECONDS
        return result

    def __call__(self, *arguments: object) -> Any:
        """What to call. Numba asks this only while it has no machine code for the arguments."""
        signature = tuple(map(numba.typeof, arguments))
        code = self.machine_code(signature, arguments)
        return code or functools.partial(self.interpret, signature)


def compiled(
    steps: Callable[..., float], seconds: float = 1, widen: _Widen | None = None
) -> Callable[[F], F]:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk if possible.

    `steps` estimates the steps of a call from those of the loop's arguments that it names, so that
    a large call is never interpreted. `seconds` is about how long the loop takes to compile.
    `widen` turns the arguments into those for the interpreter, whose tiles are best very wide.
    """

    def decorate(function: F) -> F:
        loop = numba.njit(nogil=True, **_OPTIONS)(function)
        for name in ("_cache", "_compile_for_args"):
            if not hasattr(loop, name):
                raise _unsupported(f"the attribute {name} of a compiled function")
        # Numba has no public way to set these.
        cache = loop._cache = _Cache(function)  # noqa: SLF001
        loop._compile_for_args = _Chooser(loop, cache, steps, seconds, widen)  # noqa: SLF001
        return cast(F, loop)

    return decorate


def bound(loop: Any, *arguments: object) -> Callable[[], Any]:
    """Fix the arguments of a compiled loop. Calls then skip the look-up of types, some 6 µs."""
    chooser: _Chooser = loop._compile_for_args  # noqa: SLF001
    signature = tuple(map(numba.typeof, arguments))
    code = chooser.machine_code(signature, arguments)
    if code:
        return functools.partial(code, *arguments)

    def call() -> Any:
        nonlocal code
        code = code or chooser.machine_code(signature, arguments)
        return code(*arguments) if code else chooser.interpret(signature, *arguments)

    return call


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a subroutine into its callers, so that its arguments stay in registers."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))
