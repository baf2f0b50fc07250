"""A progress bar for people, and silence for programs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0
"""Seconds of work before a bar appears unasked."""


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    total: int | None, what: str, unit: str, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. `show=None` leaves it to where output goes."""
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
