"""Numbers as people and Fortran write them."""

import re
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)")
_SPELLING = str.maketrans({"d": "e", "q": "e", "−": "-"})
_BARE_EXPONENT = re.compile(r"(?<=\.)(\d+)([+-]\d{3})$")
"""Fortran drops the letter before an exponent of three digits, as in 1.5-100."""
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""For each decimal mark, a number whose thousands are separated by the other mark."""
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u202f](?=\d{3}(\D|$))")


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The value of `text` under the given decimal mark, or None if it is no number."""
    if text.endswith("%") and "%" not in text[:-1]:
        percent = parse_number(text[:-1], decimal)
        return None if percent is None else float(Decimal(repr(percent)) / 100)
    text = _SPACED.sub("", text.strip().lower().translate(_SPELLING))
    other = "," if decimal == "." else "."
    if other in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(other, "")
    text = _BARE_EXPONENT.sub(r"\1e\2", text.replace(",", "."))
    return float(text) if _PLAIN.fullmatch(text) else None


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes `text` a number."""
    return {mark: value for mark in ".," if (value := parse_number(text, mark)) is not None}
