"""Dates and times of day, as people write them."""

import datetime
import re
import warnings
from collections.abc import Iterable

from kernelgrid._base.caller import option
from kernelgrid._readers.cells import Cell

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
"""A date that begins with these two, in either order."""
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_OTHER = re.compile(
    r"(?i)\d{4}([./-])\d\d?(\1\d\d?(?!\d)|(?<=-\d\d)$)|\d\d?:\d\d(:\d\d)? ?[ap]m$"
    r"|(?=.*\d)(\w+,? )?(\d\d?\.?[ -])?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ -]\d"
)
_DEFAULT = datetime.datetime(1, 1, 1)
"""What stands for the parts that a text leaves out. With no year, it was a time of day."""
_LONGEST = 60
"""No date has more characters."""


def may_be_time(cell: Cell) -> bool:
    """Whether a cell is a date or a time, going by its form."""
    if not isinstance(cell, str):
        return not isinstance(cell, float)
    is_shaped = len(cell) < _LONGEST and (
        _DAY_AND_MONTH.match(cell) or _CLOCK.fullmatch(cell) or _OTHER.match(cell)
    )
    return bool(is_shaped)


def order_of(cells: Iterable[Cell]) -> str | None:
    """The order "dmy" or "mdy" that some dates show; "" if none needs one; None if it is open."""
    matches = [m for cell in cells if isinstance(cell, str) and (m := _DAY_AND_MONTH.match(cell))]
    for match in matches:
        if int(match[3]) > 12:
            return "mdy"
        if int(match[1]) > 12:
            return "dmy"
    # Nobody puts the month first with full stops.
    return "" if not matches else "dmy" if matches[0][2] == "." else None


def parse_time(text: str, order: str | None) -> datetime.datetime | datetime.timedelta:
    """A date, or a time of day as a duration. An error says what the text is instead."""
    from dateutil import parser

    if clock := _CLOCK.fullmatch(text):
        return datetime.timedelta(
            hours=int(clock[1][:9]), minutes=int(clock[2]), seconds=float(clock[3] or 0)
        )
    match = _DAY_AND_MONTH.match(text)
    if match and not order:
        raise ValueError(
            "may have the day or the month first. "
            f"Give {option('dates', 'dmy')} or {option('dates', 'mdy')}."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # It only warns of a time zone that it does not know.
            if not may_be_time(text):
                return datetime.datetime.fromisoformat(text)
            date = parser.parse(text, dayfirst=bool(match) and order == "dmy", default=_DEFAULT)
            date.utcoffset()
    except (ValueError, OverflowError, Warning):
        raise ValueError("is not a date. Write it as 2024-05-31 or 2024-05-31T12:00.") from None
    if match and date.day != int(match[1 if order == "dmy" else 3]):
        raise ValueError(
            f"is not in the order {order} of the other dates. Mend it, or give {option('dates')}."
        )
    return date - _DEFAULT if date.year == _DEFAULT.year and not date.tzinfo else date
