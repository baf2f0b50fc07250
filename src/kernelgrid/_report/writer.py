"""Writing the report of a model to a file."""

import os
from pathlib import Path

from kernelgrid._base.arrays import brief
from kernelgrid._base.files import PathLike, checked_target, replacing
from kernelgrid._questions.answer import Answer
from kernelgrid._report.page import page
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.validation import comparison_with


def require_html(path: PathLike) -> None:
    """Refuse the name of a PDF file, which no viewer would open with HTML in it."""
    if os.fspath(path).lower().endswith(".pdf"):
        raise ValueError(f"a report is HTML, not {os.fspath(path)}. A browser prints it to a PDF.")


def write_report(
    model: Model, path: PathLike, pair: object = None, answer: Answer | None = None
) -> None:
    """Write the page, with the file's name above its title. `pair` is a user's held-out (x, y)."""
    require_html(path)
    checked_target(path)  # The page may take a while, so a bad path is refused first.
    held_out = None
    if pair is not None:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] is None:
            raise TypeError(
                f"held_out must be a pair (x, y) of points and values, got {brief(pair)}"
            )
        held_out = comparison_with(model, pair[0], pair[1], "held_out", 3)
    text = page(model, Path(path).stem, held_out, answer)
    with replacing(path) as file:
        file.write(text.encode())
