"""Refusing work that cannot fit in memory, before it starts."""

from collections.abc import Callable

from kernelgrid._base.limits import usable_memory

_TRIFLE = 1 << 24
"""So many bytes are granted without a look at the limits, which takes some milliseconds."""
_USABLE_SHARE = 0.9
"""A safety limit, which leaves some memory to the interpreter and the operating system."""
_LOG10_OF_2 = 0.30102999566


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than the process may use."""


def require_memory(size: int, what: str | Callable[[], str], advice: str) -> None:
    """Raise `TooLargeError` if `size` bytes do not fit in memory.

    `what` names the request in the message. It may be a function, if the name is costly to make.
    """
    if size > _TRIFLE and size > _USABLE_SHARE * (memory := usable_memory()):
        name = what() if callable(what) else what
        needed = show_count(size >> 30) if size >> 37 else f"{size / 2**30:.1f}"
        raise TooLargeError(
            f"{name} is too large: it needs {needed} GiB of memory, and this process "
            f"may use {memory / 2**30:.1f} GiB. {advice}"
        )


def show_count(count: int) -> str:
    """Format a whole number of any size, even one that is too large for a float."""
    if count < 10**24:
        return f"{count:,}"
    exponent = int((count.bit_length() - 1) * _LOG10_OF_2)
    return f"{count / 10**exponent:.2f}e{exponent}"
