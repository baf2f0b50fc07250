"""Finding the outputs in what a simulator wrote."""

import re
from pathlib import Path

from kernelgrid._cli.messages import RunError
from kernelgrid._cli.reading.numerals import parse_number

LARGEST_RESULT = 1 << 26
"""The most bytes that are read from the end of a result. It is a safety limit."""


def tail(path: Path, size: int) -> str:
    """The last `size` bytes of a file, as text."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode(errors="replace")


def read_result(path: Path, names: list[str], count: int) -> list[float]:
    """The `count` results in a file: values labelled with the `names`, or else its last numbers.

    A field has more results than names, so it is always read from the last numbers.
    """
    text = tail(path, LARGEST_RESULT)
    named = [_named(path, text, name) for name in names] if count == len(names) else [None]
    if None in named:
        numbers = _last_numbers(text, count if count == len(names) else None)
    else:
        numbers = [n for cell in named if cell and (n := parse_number(cell)) is not None]
    if len(numbers) != count:
        noun = "numbers" if count > 1 else "number"
        if count == len(names):
            advice = f"or have lines such as '{names[0]} = 1.5'"
        else:
            advice = "one for each site and output"
        raise RunError(
            f"{path} must end in {count:,} {noun} after any lines of text, {advice}; it has "
            f"{len(numbers):,}, and ends {text.strip()[-80:]!r}"
        )
    return numbers


def _named(path: Path, text: str, name: str) -> str | None:
    """The last value under the label that is most like the name: "T" before "t" or "max T"."""
    values: dict[tuple[str, str], str] = {}
    for match in re.finditer(rf"(?i)(?<![\w/^*])({re.escape(name)})\s*[=:]\s*([^\s;]+)", text):
        before = text[max(0, match.start() - 40) : match.start()]
        word = re.search(r"(?<![\w.])([^\W\d]+)\.? $", before)
        values[word[1] if word else "", match[1]] = match[2].rstrip(",")
    ranks = {label: (label[1] != name, label[0] != "") for label in values}
    best = [label for label in values if ranks[label] == min(ranks.values())]
    if len({values[label] for label in best}) > 1:
        raise RunError(
            f"{path} has values for {[' '.join(label).strip() for label in best[:4]]}, and none "
            f"for {name!r} alone. Name the output in full."
        )
    return values[best[0]] if best else None


def _last_numbers(text: str, count: int | None) -> list[float]:
    """The last line if it has `count` numbers; otherwise all the lines of numbers at the end."""
    numbers: list[float] = []
    for line in reversed(text.splitlines()):
        cells = [parse_number(cell) for cell in re.split(r"[\s,;]+", line) if cell]
        if None in cells:
            break
        if len(cells) == count and not numbers:
            return [cell for cell in cells if cell is not None]
        numbers += [cell for cell in cells[::-1] if cell is not None]
    return numbers[::-1]
