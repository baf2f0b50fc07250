"""Speaking to whoever called: a program in Python, or a person on the command line."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_command_line = ContextVar("is_command_line", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this, messages name flags in place of keywords."""
    token = _is_command_line.set(True)
    try:
        yield
    finally:
        _is_command_line.reset(token)


def worded(*, python: str, command_line: str) -> str:
    """The one of two pieces of advice that the caller can follow."""
    return command_line if _is_command_line.get() else python


def option(name: str, value: str | bool | float | None = None) -> str:
    """An option as the caller would type it, with a value if one is given.

    >>> option("dates", "dmy"), option("all_rows", True), option("decimal")
    ('dates="dmy"', 'all_rows=True', 'decimal=')
    >>> with on_command_line():
    ...     option("dates", "dmy"), option("all_rows", True), option("missing", -999.0)
    ('--dates dmy', '--all-rows', '--missing=-999')
    """
    flag = "--" + name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return worded(python=f"{name}={'' if value is None else value}", command_line=flag)
    if isinstance(value, str):
        return worded(python=f"{name}={json.dumps(value)}", command_line=f"{flag} {value}")
    # After a space, a negative number would be taken for another flag.
    return worded(python=f"{name}={value:g}", command_line=f"{flag}={value:g}")
