"""Single labels: their spellings, whether they mean yes or no, and the bands that they name."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptstats._errors import InputError

# ---- Single labels: their plain value, their spellings, and whether they mean yes or no


# pandas.read_sas gives this, the least number of an XPT file, for 0.
XPT_ZERO = 5.397605346934028e-79

ANY = "Any"  # the label of a subtotal
_NO_FOR_YES = {"1": "0", "yes": "no", "y": "n", "true": "false"}
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_APOSTROPHES = dict.fromkeys([0x2018, 0x2019], "'")
_WIDTH_FORMS = re.compile("[\u3000\uff01-\uffee]+")


def decode(value: Any) -> Any:
    """Decode bytes, as `pandas.read_sas` leaves them. They must be UTF-8."""
    try:
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeDecodeError as error:
        raise InputError(
            f"The bytes {value!r} are not UTF-8, and each other encoding would read them "
            'differently. Name the encoding, as in pd.read_sas(path, encoding="cp1252") for a '
            "file from Windows."
        ) from error


def plain(value: Any) -> Any:
    """Give the Python value that a label or number stands for; None if blank.

    Text loses any space around it.
    """
    value = decode(value)
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, Decimal):
        # Databases hold whole numbers as decimals too, and 2 should not print as 2.0.
        if value.is_finite() and value == value.to_integral_value():
            return int(value)
        return float(value)
    if isinstance(value, float) and value == XPT_ZERO:
        return 0.0
    return value


def canonical(label: Any) -> Any:
    """Give the one spelling of text that Unicode can write in several ways.

    Accents are composed, letters take their usual width, and space around it goes. Unicode's
    other equivalences can change a meaning, as from m² to m2, and are left to `folded`.
    """
    if not isinstance(label, str):
        return label
    if (label := label.strip()).isascii():
        return label
    usual = _WIDTH_FORMS.sub(lambda match: unicodedata.normalize("NFKC", match[0]), label)
    return unicodedata.normalize("NFC", usual)


def folded(label: Any) -> str:
    """Give a label as text without case, extra space or look-alike characters.

    Two labels that fold to the same text were probably meant to be one.
    """
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES | _APOSTROPHES)
    text = " ".join(text.casefold().split())
    if not text.isprintable():
        text = "".join(filter(str.isprintable, text))
    return text.rstrip(". ").lstrip()


def printed(label: Any) -> Any:
    """Give a label as it prints, which is how an interval or a date gets typed."""
    if isinstance(label, tuple):
        return tuple(map(printed, label))
    return canonical(str(plain(label))).removesuffix(" 00:00:00")


def truth(label: Any) -> bool | None:
    """Read a label as yes or no; None if it is neither."""
    if not isinstance(label, str):
        return bool(label) if np.isscalar(label) and label in (0, 1) else None
    text = folded(label)
    if text in _NO_FOR_YES:
        return True
    return False if text in _NO_FOR_YES.values() else None


def opposite(yes: Any) -> Any:
    """Give the label for no that goes with a label for yes, in the same style."""
    if not isinstance(yes, str):
        return type(yes)(0)
    no = _NO_FOR_YES[folded(yes)]
    if yes.isupper():
        return no.upper()
    return no.title() if yes.istitle() else no


def reads_as_number(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def words_of(name: Any) -> list[str]:
    """Split a column's name into lower-case words: 'nTotal_2' gives n, total, 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


# ---- Bands of age or time, as people label them: 60, "60-64", "85+" or an interval


_NUMBER = r"(\d+(?:\.\d+)?)"
_UNITS = re.compile(r"\b(aged?|ages)\b|(years?|yrs?|y)\b")
_CLOSED = re.compile(rf"[\[(]?{_NUMBER}(?:-<?|to<?|,){_NUMBER}[\])]?")
_OPEN = re.compile(
    rf"{_NUMBER}(?:\+|-|plus|(?:and|or|&)(?:over|older|above|more))|(?:>=?|\u2265){_NUMBER}"
    rf"|[\[(]{_NUMBER},inf[\])]"
)
_UNDER = re.compile(rf"(?:<=?|\u2264|under|lessthan){_NUMBER}")
_SCALE_WORDS = re.compile(r"age\w*|years?|period|duration|time|calendar")


class Band(NamedTuple):
    """A lower edge, and the upper figure as written; None if the label gives none."""

    low: float
    high: float | None


def band_of(label: Any) -> Band | None:
    """Read a label as a band; None if it is not one."""
    if isinstance(label, pd.Interval) and isinstance(label.left, Real):
        return Band(float(label.left), float(label.right))
    if isinstance(label, Real) and not isinstance(label, bool):
        return Band(float(label), None)
    if not isinstance(label, str):
        return None
    text = _UNITS.sub("", folded(label)).replace(" ", "")
    if match := _CLOSED.fullmatch(text):
        return Band(float(match[1]), float(match[2]))
    if match := _OPEN.fullmatch(text):
        low = float(match[1] or match[2] or match[3])
        is_past = text.startswith(">") and "=" not in text and low.is_integer()
        return Band(low + 1 if is_past else low, math.inf)  # ">64" is "65+"
    if match := _UNDER.fullmatch(text):
        return Band(0.0, float(match[1]))
    return Band(float(text), None) if re.fullmatch(_NUMBER, text) else None


def bands_of(labels: Sequence[Any]) -> list[Band] | None:
    """Read labels as bands; None unless all are, each with its own lower edge."""
    bands = [band for band in map(band_of, labels) if band is not None]
    return bands if len({band.low for band in bands}) == len(labels) else None


def is_series(labels: Sequence[Any]) -> bool:
    """Tell whether labels are bands, or differ only in a number, as "Week 4" and "Week 12"."""
    return bool(bands_of(labels)) or len({re.sub(_NUMBER, "", str(x)) for x in labels}) == 1


def reading_order(labels: Sequence[Any]) -> list[int]:
    """Order sorted text as a reader would, by the size of any numbers in it.

    Labels in any other order keep it, since someone chose it.
    """
    positions = list(range(len(labels)))
    if not all(isinstance(x, str) for x in labels) or list(labels) != sorted(labels):
        return positions
    if bands := bands_of(labels):
        return sorted(positions, key=lambda i: bands[i].low)
    # The split puts the numbers at the odd positions, so "Week 4" sorts before "Week 12".
    parts = [re.split(_NUMBER, label) for label in labels]
    return sorted(
        positions, key=lambda i: [float(x) if n % 2 else x for n, x in enumerate(parts[i])]
    )


def stated_gaps(bands: Sequence[Band]) -> list[float]:
    """Give each age or year at which a label ends its band before the next begins."""
    pairs = list(itertools.pairwise(sorted(bands, key=lambda band: band.low)))
    # "70-74" ends at 75, unless the labels are of the kind "70-75", "75-80".
    beyond = 0 if any(band.high == following.low for band, following in pairs) else 1
    return [
        band.high + beyond
        for band, following in pairs
        if band.high is not None and band.high + 1 < following.low
    ]


def reaches_past(band: Band, other: Band, edges: Sequence[float]) -> bool:
    """Tell whether ``band`` runs on past ``other``, which starts at the same place.

    So "65+" reaches past "65-69", unless one of the ``edges`` lies inside it to take up the
    rest.
    """
    if band.high is None or other.high is None or band.high <= other.high + 1:
        return False
    return not any(band.low < edge < band.high for edge in edges)


def known_top(lows: list[float], breaks: Sequence[float]) -> float | None:
    """Give the upper edge of the last band, or None if it is unknown.

    It is known if the bands' sorted lower edges, ``lows``, are a run of the ``breaks`` with
    which the data were tabulated.
    """
    inside = [edge for edge in breaks if lows[0] <= edge <= lows[-1]]
    above = [edge for edge in breaks if edge > lows[-1]]
    return above[0] if inside == lows and above else None


def inside_bands(
    name: str, bands: list[Band], edges: list[float], breaks: Sequence[float]
) -> list[float]:
    """Pick the edges that fall strictly inside a variable's bands.

    A bare lower edge runs to the next. Failing known ``breaks``, the last is taken to
    be as wide as the one before it.
    """
    bands = sorted(bands, key=lambda band: band.low)
    lows = [band.low for band in bands]
    last = known_top(lows, breaks)
    if last is None and len(lows) > 1:
        last = 2 * lows[-1] - lows[-2]
    elif last is None:  # of a lone band nothing is known, but it may be a code
        is_scale = any(map(_SCALE_WORDS.fullmatch, words_of(name)))
        last = math.inf if is_scale or lows[0] + 1 not in edges else lows[0]
    spans = [
        (band.low, top if band.high is None else band.high)
        for band, top in zip(bands, [*lows[1:], last], strict=True)
    ]
    others = sorted(set(edges) - set(lows))
    return [edge for edge in others if any(low < edge < high for low, high in spans)]
