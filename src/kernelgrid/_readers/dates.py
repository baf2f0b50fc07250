"""Dates and times of day in the forms that the manual lists. Any other form is refused."""

import contextlib
import datetime
import re
from collections.abc import Iterator, Sequence

from kernelgrid._base.caller import option
from kernelgrid._readers.cells import Cell, is_number

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = (
    r"(?P<month>jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)\.?"
)
_DAY = r"(?P<day>\d\d?)(\.|st|nd|rd|th)?"
_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?"
_DATES = [
    re.compile(rf"({_WEEKDAY},? )?{form}\.?(,? {_WEEKDAY})?")
    for form in (
        r"(?P<year>\d{4})(?P<mark>[./-])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"(?P<first>\d\d?)(?P<mark>[./-])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[ -]{_NAME},?[ -]{_YEAR}",
        rf"{_NAME}[ -]{_DAY}(, ?|[ -]){_YEAR}",
        rf"{_NAME}(-| (?='|\d{{4}})){_YEAR}",
    )
]
_TIME = re.compile(
    r"(^|t|,? (at |- )?)(?P<hour>\d\d?)(?=[:h]\d| ?[ap]\.?m)"
    r"([:h](?P<minute>[0-5]?\d)(:(?P<second>[0-5]?\d([.,]\d+)?))?)?( ?(?P<half>[ap])\.?m\.?)?"
    r"(?P<zone> ?(utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?"
    r"( \([a-z ]+\)| [a-z]{3,5})?| ?(z|utc|gmt))?(?=$| \d{4}$)"
)
"""The time of day ends a date, or stands before its year. A zone's name needs its offset."""
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_LIKE_A_TIME = re.compile(
    r"(?i)\d{4}([./-])\d\d?(\1\d\d?(?!\d)|(?<=-\d\d)$)|\d\d?([./-])\d\d?\3(\d{4}|\d\d)(?!\d)"
    rf"|\d\d?:\d\d(:\d\d)? ?[ap]m$|(\w+,? )?(\d\d?\.?[ -])?({'|'.join(_MONTHS)})[a-z]*\.?[ -]'?\d"
)
"""A cell that begins like this is a date or a mistake, and no name."""
_MISREAD_AS_ISO = re.compile(r"\d{4}-\d\d-\d\d(\+|.\d\d(:\d\d)?[.,])")
"""Python takes an offset after a day for a time, and the fraction in 12.30 for that of a second."""
_LONGEST = 80
"""No date has more characters."""
_EARLIEST = 1969
"""Years of two digits have their middle in the century from this one on, as in POSIX."""


def may_be_time(cell: Cell) -> bool:
    """Whether a cell is a date or a time, going by its form."""
    if not isinstance(cell, str):
        return not isinstance(cell, float)
    return len(cell) < _LONGEST and bool(_LIKE_A_TIME.match(cell) or _DURATION.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a time, and so no word."""
    return is_number(cell) or may_be_time(cell)


def _parts(text: str) -> tuple[dict[str, str], dict[str, str]]:
    """Those of the date and those of the time of day, by name. Either may be empty."""
    text = " ".join(text[:_LONGEST].lower().split())
    time = _TIME.search(text)
    rest = text[: time.start()] + text[time.end() :] if time else text
    date = next(filter(None, (form.fullmatch(rest) for form in _DATES)), None)
    of_time = time.groupdict("") if time and (date or not rest) else {}
    return date.groupdict("") if date else {}, of_time


def _since_midnight(time: dict[str, str]) -> datetime.timedelta:
    hour = int(time.get("hour", 0))
    if hour > (12 if time.get("half") == "a" else 23):
        raise ValueError(f"has the hour {hour}.")
    if time.get("half"):
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    seconds = float((time.get("second") or "0").replace(",", "."))
    return datetime.timedelta(hours=hour, minutes=int(time.get("minute") or 0), seconds=seconds)


class Calendar:
    """How one column writes its dates: the order of day and month, and the century."""

    def __init__(self, sample: Sequence[Cell], order: str | None) -> None:
        """`order` is "dmy" or "mdy" if the user has given one."""
        self._sample = [cell for cell in dict.fromkeys(sample) if isinstance(cell, str)]
        dates = [date for text in self._sample if (date := _parts(text)[0])]
        self._is_order_given = bool(order)
        self._order = order or _order_of([date for date in dates if "first" in date])
        years = {date["year"] for date in dates}
        whole = {int(year) for year in years if len(year) == 4}
        self._years = whole or _shortest_span(sorted(map(int, years)))

    def _year(self, digits: str) -> int:
        """Two digits mean the year that is nearest to the column's others."""
        year = int(digits)
        if len(digits) == 2:
            years = self._years or _shortest_span([year])
            year += 100 * round(((min(years) + max(years)) / 2 - year) / 100)
        self._years.add(year)
        return year

    def parse(self, text: str) -> datetime.datetime | datetime.timedelta:
        """A date, or a time of day as a duration. An error says what the text is instead."""
        if clock := _DURATION.fullmatch(text):
            hours, minutes, seconds = (float(x.replace(",", ".")) for x in clock.groups("0"))
            return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if not _MISREAD_AS_ISO.match(text):
            with contextlib.suppress(ValueError):
                return datetime.datetime.fromisoformat(text)
        date, time = _parts(text)
        if not date and time and not time["zone"]:
            return _since_midnight(time)
        if not date:
            raise ValueError(
                "is not a date. Write it with its year, and any zone as an offset: 2024-05-31, "
                "2024-05-31T12:00 or 2024-05-31T12:00+05:30."
            )
        day, month = date.get("day", "1"), date.get("month", "")
        if "first" in date:
            if not self._order:
                raise ValueError(
                    "may have the day or the month first. "
                    f"Give {option('dates', 'dmy')} or {option('dates', 'mdy')}."
                )
            day, month = (date["first"], date["second"])[:: 1 if self._order == "dmy" else -1]
            if int(month) > 12:
                raise ValueError(
                    f"is not in the order {self._order} of the other dates. Mend it, or give "
                    f"{option('dates')}."
                )
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        try:
            zone = None
            if time.get("zone"):
                hours, minutes = (
                    int(time["sign"] + (time[k] or "0")) for k in ("hours", "minutes")
                )
                zone = datetime.timezone(datetime.timedelta(hours=hours, minutes=minutes))
            midnight = datetime.datetime(self._year(date["year"]), number, int(day), tzinfo=zone)
        except ValueError as error:
            raise ValueError(f"is not a date: {error}.") from None
        return midnight + _since_midnight(time)

    def guesses(self, name: str) -> Iterator[str]:
        """The readings that could be otherwise, for the column of this name."""
        if self._order and not self._is_order_given:
            yield f"the dates of {name} have the {'day' if self._order == 'dmy' else 'month'} first"
        for text in self._sample:
            if (clock := _DURATION.fullmatch(text)) and not clock[3]:
                yield f"the times of {name}, such as {text!r}, are hours and minutes"
                return
            if len((date := _parts(text)[0]).get("year", "")) == 2:
                kind = "dates" if date.keys() & {"day", "first"} else "months"
                yield (
                    f"{name} holds {kind} with years of two digits, and {text!r} is taken to be "
                    f"in {self._year(date['year'])}. If it is not, write the years in full"
                )
                return


def _order_of(dates: list[dict[str, str]]) -> str | None:
    """The order of day and month that some dates show, if they do."""
    for date in dates:
        if max(int(date["first"]), int(date["second"])) > 12:
            return "mdy" if int(date["second"]) > 12 else "dmy"
    # Nobody puts the month first with full stops.
    return "dmy" if dates and dates[0]["mark"] == "." else None


def _shortest_span(years: list[int]) -> set[int]:
    """The first and the last of the shortest run of years that has these ascending two digits."""
    if not years:
        return set()
    spans = zip(years, [years[-1], *(year + 100 for year in years)], strict=False)
    first, last = min(spans, key=lambda span: span[1] - span[0])
    middle = (first + last) // 2
    shift = _EARLIEST + (middle - _EARLIEST) % 100 - middle
    return {first + shift, last + shift}
