"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 64 << 30
"""A safety limit for systems that do not report their memory, such as Windows."""
_USABLE_SHARE = 0.9
"""A safety limit, which leaves some memory to the interpreter and the operating system."""
_LOG10_OF_2 = 0.30102999566


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than the machine has."""


@functools.cache
def machine_memory() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_BYTES
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    return memory


def require_memory(size: int, what: str | Callable[[], str], advice: str) -> None:
    """Raise `TooLargeError` if `size` bytes do not fit in memory.

    `what` names the request in the message. It may be a function, if the name is costly to make.
    """
    if size > _USABLE_SHARE * machine_memory():
        name = what() if callable(what) else what
        raise TooLargeError(
            f"{name} is too large: it needs {show_count(size >> 30)} GiB of memory, and this "
            f"machine has {machine_memory() / 2**30:.0f} GiB. {advice}"
        )


def show_count(count: int) -> str:
    """Format a whole number of any size, even one that is too large for a float."""
    if count < 10**24:
        return f"{count:,}"
    exponent = int((count.bit_length() - 1) * _LOG10_OF_2)
    return f"{count / 10**exponent:.2f}e{exponent}"
