"""Single labels: their plain value, their spellings, and whether they mean yes or no."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np

from ptstats._errors import InputError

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
