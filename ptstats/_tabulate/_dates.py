"""Dates written as text. A form is read only when it has one reading.

Texts that differ only in their digits have one *shape*, such as "0000-00-00". A pattern is
matched once for each shape, and then the digits of all its texts are read at once, from the
places where the match found the year, the month and so on.
"""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ptstats._data.values._numbers import SECONDS_PER_DAY
from ptstats._methods.core._arrays import Array

Order = Literal["day first", "month first", "unproved"]
Span = tuple[int, int]

_MICROSECONDS = 1e6 * SECONDS_PER_DAY
_AS_ZERO = str.maketrans("123456789", "0" * 9)
_MONTHS = (
    "january february march april may june july august september october november december"
)
_MONTH_NUMBER = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = r"(?:,?[t :]+(?P<time>\d.*|utc|gmt))?"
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
_FORMS = [*_PLAIN_FORMS, _YEAR_LAST]
_TIME_OF_DAY = re.compile(
    r"""(?:
        (?P<hour>\d\d|\d(?!\d))
        # One mark throughout, so that 10.30 is half past ten, and 10.5 and 10:30.5 are refused.
        (?:(?P<mark>[:.]?)(?P<minute>\d\d)
            (?:(?P=mark)(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,6})\d*)?)?
        )?
        (?:\ *(?P<half>[ap])\.?m\.?)?
    )?
    \ *(?P<utc>z|utc|gmt)?
    (?:(?P<sign>[+-])(?P<zone_hour>\d\d)
        (?::?(?P<zone_minute>\d\d)(?::?(?P<zone_second>\d\d))?)?
    )?""",
    re.VERBOSE,
)


def order_of(labels: Iterable[Any]) -> Order:
    """Say whether a column's days or months come first, if its values prove one."""
    starts = {label.lstrip()[:ORDER_WIDTH] for label in labels if isinstance(label, str)}
    matches = [match for match in map(_DAY_AND_MONTH.match, starts) if match]
    day_first = any(int(match["first"]) > 12 for match in matches)
    month_first = any(int(match["second"]) > 12 for match in matches)
    if day_first == month_first:
        return "unproved"
    return "day first" if day_first else "month first"


@dataclass(frozen=True)
class _Alike:
    """Texts of one shape. Each begins at its own start among the ASCII ``characters``."""

    characters: Array
    starts: Array

    def number(self, span: Span) -> Array:
        """Read the number at a span of every text. An absent or empty span gives 0."""
        value = np.zeros(len(self.starts), np.int64)
        for place in range(*span):
            value *= 10
            value += self.characters[place:].take(self.starts) - ord("0")
        return value


def _days(texts: _Alike, form: re.Match[str], order: Callable[[], Order]) -> Array:
    """Give days since 1970, with NaN for a date that is invalid or ambiguous.

    ``form`` is the match of the texts' shape. ``order`` is called only if the year comes last,
    since finding it takes a pass over the column.
    """
    year = texts.number(form.span("year"))
    valid = year > 0
    if form.re is _YEAR_LAST:
        day, month = texts.number(form.span("first")), texts.number(form.span("second"))
        if order() == "month first":
            day, month = month, day
        elif order() == "unproved":
            valid &= day == month  # 03/03/2020 reads alike both ways
    else:
        day = texts.number(form.span("day"))
        if form["month"].isdigit():
            month = texts.number(form.span("month"))
        else:
            month = np.full(len(day), _MONTH_NUMBER.get(form["month"], 0))
    months = 12 * (year - 1970) + month - 1
    # The calendar is slow, so it is asked once for each month.
    calendar = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts, months = calendar.astype("datetime64[D]").astype(np.int64), months - months.min()
    first, following = firsts[months], firsts[months + 1]
    valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid, first + day - 1, np.nan)


def _times_of_day(texts: _Alike, form: re.Match[str]) -> tuple[Array, Array]:
    """Give microseconds since midnight, and the offset from UTC in days.

    The time is NaN if it is invalid, and the offset is NaN if the texts name no zone.
    """
    nothing = np.full(len(texts.starts), np.nan)
    if not form["time"]:
        return np.zeros(len(nothing)), nothing
    clock = _TIME_OF_DAY.fullmatch(form.string, *form.span("time"))
    # 10-15 is more likely a quarter past ten than ten o'clock in a zone of -15 hours.
    if clock is None or (clock["sign"] == "-" and not (clock["minute"] or clock["utc"])):
        return nothing, nothing

    def numbers(*names: str) -> list[Array]:
        return [texts.number(clock.span(name)) for name in names]

    hour, minute, second, fraction = numbers("hour", "minute", "second", "fraction")
    fraction *= 10 ** (6 - len(clock["fraction"] or ""))
    valid = (hour < 24) & (minute < 60) & (second < 60)
    if clock["half"]:  # 12 AM is midnight, and 12 PM is noon
        valid &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset = nothing
    if clock["utc"] or clock["sign"]:
        hours, minutes, seconds = numbers("zone_hour", "zone_minute", "zone_second")
        valid &= (hours < 24) & (minutes < 60)
        sign = -1 if clock["sign"] == "-" else 1
        offset = sign * (3600 * hours + 60 * minutes + seconds) / SECONDS_PER_DAY
    time = 1e6 * (3600 * hour + 60 * minute + second) + fraction
    return np.where(valid, time, np.nan), offset


def _joined(texts: list[str]) -> str:
    """Join texts by NUL, which is in no date, and write their digits in ASCII."""
    joined = "\0".join(texts)
    if joined.count("\0") >= len(texts):
        joined = "\0".join(text.replace("\0", "\ufffd") for text in texts)
    if joined.isascii():
        return joined
    joined = re.sub("[\xa0\u202f]", " ", joined)  # as some programs put before AM and PM
    return re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), joined)


def _shapes(joined: str, count: int) -> tuple[list[str], Array]:
    """Give the distinct shapes of joined texts, and each text's place among them."""
    shaped = joined.translate(_AS_ZERO) + "\0"
    first = shaped[: shaped.index("\0") + 1]
    if len(first) * count == len(shaped) and first * count == shaped:  # as in most files
        return [first[:-1]], np.zeros(count, np.intp)
    places, shapes = pd.factorize(np.array(shaped.split("\0")[:-1], object))
    return shapes.tolist(), places


def parse_dates(texts: list[str], order: Order | None) -> tuple[Array, Array, Array]:
    """Read dates, which may have a time of day and a zone.

    Returns three arrays with an entry for each text: days since 1970 by the wall clock, or NaN;
    the offset from UTC in days, or NaN; and whether the text is invalid or ambiguous, which a
    blank is not. Without an ``order`` of day and month, the texts must prove their own.
    """
    days, offsets = np.full((2, len(texts)), np.nan)
    if not texts:
        return days, offsets, np.zeros(0, bool)
    joined = _joined(texts)
    characters = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
    starts = np.append(0, np.flatnonzero(characters == 0) + 1)
    shapes, shape_of = _shapes(joined, len(texts))
    # The rows of each shape.
    members = np.split(
        np.argsort(shape_of, kind="stable"), np.cumsum(np.bincount(shape_of))[:-1]
    )
    proved = functools.cache(lambda: order or order_of(texts))
    for shape, rows in zip(shapes, members, strict=True):
        bare = shape.strip().lower()
        form = next(filter(None, (each.fullmatch(bare) for each in _FORMS)), None)
        if form and bare.isascii():
            alike = _Alike(characters, starts[rows] + len(shape) - len(shape.lstrip()))
            time, offsets[rows] = _times_of_day(alike, form)
            # Whole microseconds and one division give the very number that a typed date does.
            days[rows] = (_days(alike, form, proved) * _MICROSECONDS + time) / _MICROSECONDS
    is_blank = np.array([not shape.strip() for shape in shapes])
    return days, offsets, np.isnan(days) & ~is_blank[shape_of]
