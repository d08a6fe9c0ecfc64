"""Dates written as text. A form is read only when it has one reading."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any, Literal

Order = Literal["day first", "month first", "unproved"]

_MONTHS = (
    "january february march april may june july august september october november december"
)
_MONTH_NUMBER = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = r"(?:[t :]+(?P<time>\d.*))?"
_YEAR = r"(?P<year>\d{4})"
_DAY_AND_MONTH = re.compile(r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.]")
ORDER_WIDTH = len("31. 12.")  # the characters of a date that can prove its order
_YEAR_LAST = re.compile(rf"{_DAY_AND_MONTH.pattern} ?{_YEAR}{_TIME}")
_PLAIN_FORMS = [
    re.compile(form + _TIME)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]+)[-/., ]*{_YEAR}",
        rf"(?P<month>[a-z]+)[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    )
]


def order_of(labels: Iterable[Any]) -> Order:
    """Say whether a column's days or months come first, if its values prove one."""
    starts = {label.lstrip()[:ORDER_WIDTH] for label in labels if isinstance(label, str)}
    found = [match for match in map(_DAY_AND_MONTH.match, starts) if match]
    day_first = any(int(match["first"]) > 12 for match in found)
    month_first = any(int(match["second"]) > 12 for match in found)
    if day_first == month_first:
        return "unproved"
    return "day first" if day_first else "month first"


def _fields(text: str, order: Order) -> dict[str, str] | None:
    for form in _PLAIN_FORMS:
        if match := form.fullmatch(text):
            return match.groupdict()
    match = _YEAR_LAST.fullmatch(text)
    if not match or (order == "unproved" and int(match["first"]) != int(match["second"])):
        return None
    day, month = ("second", "first") if order == "month first" else ("first", "second")
    return match.groupdict() | {"day": match[day], "month": match[month]}


def parse_date(text: str, order: Order) -> dt.datetime | None:
    """Read a date and any time of day; None if it is invalid or ambiguous."""
    fields = _fields(text.strip().lower(), order)
    if fields is None:
        return None
    clock = re.sub(r"^(\d:)", r"0\1", (fields["time"] or "00:00").upper())
    try:
        month = _MONTH_NUMBER.get(fields["month"]) or int(fields["month"])
        date = dt.date(int(fields["year"]), month, int(fields["day"]))
        return dt.datetime.combine(date, dt.time.fromisoformat(clock))
    except ValueError:
        return None
