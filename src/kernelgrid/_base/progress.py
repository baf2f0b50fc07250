"""A progress bar that by default appears only in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0
"""Seconds of work before a bar appears by default, so that quick calls print nothing."""


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    total: int | None, what: str, unit: str, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a number of units, starting from `done`.

    With `show=None`, the bar appears only in a terminal or a notebook, and is erased at the end.
    """
    if not (_is_watched() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        initial=done,
        desc=what,
        unit=unit,
        unit_scale=total is not None and total > 99_999,
        delay=0 if show else _PATIENCE,
        leave=bool(show),
    ) as bar:
        yield bar.update
