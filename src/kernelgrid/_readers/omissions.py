"""The lines of a table that are left out or in doubt, so that all can be named at once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

SHOWN_LINES = 20
"""So many lines are named for one reason, and the rest are counted."""


class Omissions:
    """Lines by what is to be said of them, which is a sentence with {lines} in it."""

    def __init__(self) -> None:
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def add(self, sentence: str, lines: Iterable[int]) -> None:
        for line in lines:
            if line not in self._lines[sentence][-1:]:
                self._counts[sentence] += 1
                if self._counts[sentence] <= SHOWN_LINES:
                    self._lines[sentence].append(line)

    def notices(self, file: str) -> Iterator[str]:
        for sentence, lines in self._lines.items():
            more = self._counts[sentence] - len(lines)
            listed = ", ".join(map(str, sorted(lines))) + (f" and {more:,} more" if more else "")
            named = f"the line{'s' * (len(lines) > 1)} {listed}"
            yield f"{file}: {sentence.replace('{lines}', named, 1)}."
