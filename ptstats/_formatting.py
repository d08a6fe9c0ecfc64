"""Labels, numbers and paragraphs as text."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

WIDTH = 80
MINUS = "\N{MINUS SIGN}"
_UNBROKEN = re.compile(r"(?<=%) (?=CI\)|points)|(?<=\bn) (?=\(%)")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# Small Latin letters, with or without accents. A sharp s has no capital of its own.
_SMALL = r"a-z\u00e0-\u00f6\u00f8-\u00ff\u0101-\u0148\u014b-\u017e"
_PLAIN_WORD = re.compile(rf"[{_SMALL}](?!-)[{_SMALL}\u00df'\u2019-]*[,.:;]?(?: |$)")


class Number(str):
    """A formatted number. Any other string is text, and is never typeset as maths."""


class Figures(str):
    """Formatted numbers in one cell, such as "0.67 (0.35 to 1.28)". No user wrote it."""


def capital(text: str) -> str:
    """Begin with a capital, if the first word is a plain one in small Latin letters.

    In "pH", "p53", "n-3" or a word that begins with a Greek letter, the case has a meaning.
    """
    if not _PLAIN_WORD.match(text):
        return text
    return text[0].upper() + text[1:]


def label(value: Any) -> str:
    """Write a user's label on one line, without control characters."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    # A date prints with the time of midnight.
    return _CONTROL.sub(" ", str(value)).removesuffix(" 00:00:00")


def rounded(value: float, decimals: int) -> float:
    """Round halves away from zero, as clinical reports require.

    The nudge carries over a half that binary arithmetic left just short, such as 0.15.
    """
    # Adding 0 turns -0.0 into 0.0.
    return round(float(value) + math.copysign(10.0 ** -(decimals + 8), value), decimals) + 0


def fixed(value: float, decimals: int = 4) -> Number:
    """Write a number, in scientific form if it would round to 0 or be very long."""
    if math.isnan(value):
        return Number("undefined")
    if value != 0 and (decimals > 8 or not 10.0**-decimals <= abs(value) < 1e6):
        return Number(f"{value:.2e}")
    return Number(f"{rounded(value, min(decimals, 8)):.{min(decimals, 8)}f}")


def statistic(value: float) -> Number:
    """Write a test statistic to four decimals. One that rounds to 0 is printed as 0."""
    return fixed(rounded(value, 4) if math.isfinite(value) else value)


def formatter(values: Any, least: int = 4) -> Callable[[float], Number]:
    """Return a function that writes numbers like ``values``, all with the same decimals.

    Typical ones show about three digits. Small ones get at ``least`` so many decimals.
    """
    sizes = np.abs(np.asarray(values, float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = float(np.median(sizes)) if sizes.size else 1.0
    # The factor of 3 makes the step from one number of decimals to the next fall at 3.3, 33 and
    # so on, and not at 1, around which ratios gather.
    digits = math.floor(math.log10(3 * typical))
    decimals = max(2 - digits, least if digits < 2 else 2)
    # Anything this far below the rest is a zero with rounding error.
    return lambda value: fixed(0.0 if abs(value) < 1e-12 * typical else value, decimals)


def count(value: float) -> Number:
    """Write a count or an amount of time in full, or to six digits if fractional."""
    if math.isinf(value):  # as are the degrees of freedom of imputations that all agree
        return Number("infinity")
    whole = (value % 1 == 0 or value >= 1e5) and value < 1e15
    return Number(f"{value:.0f}" if whole else f"{value:.6g}")


def percent(fraction: float) -> Number:
    return Number("undefined" if math.isnan(fraction) else f"{rounded(100 * fraction, 1):.1f}%")


def pvalue(p: float) -> Number:
    """Write a p-value for a summary, in scientific form if it is small."""
    if p < 1e-300:
        return Number("<1e-300")
    return Number(f"{p:.1e}") if p < 1e-4 else fixed(p)


def pvalue_clause(p: float) -> str:
    """Write 'p = 0.0312', 'p < 1e-300' or 'p undefined'."""
    text = pvalue(p)
    if text.startswith("<"):
        return f"p < {text[1:]}"
    return f"p {text}" if math.isnan(p) else f"p = {text}"


def confidence(alpha: float) -> str:
    """Write the confidence level, as "95%" for an alpha of 0.05."""
    return f"{100 * (1 - alpha):.10g}%"


def width(text: str) -> int:
    """Count screen columns: two for a Chinese character, none for an accent."""
    if text.isascii():
        return len(text)
    from wcwidth import wcwidth

    return sum(max(wcwidth(char), 0) for char in text)  # a control character gives -1


def wrap(text: str, room: int) -> list[str]:
    """Break text at spaces, or anywhere inside a word that is too long."""
    lines = [""]
    for word in text.split(" "):
        joined = f"{lines[-1]} {word}" if lines[-1] else word
        if width(joined) <= room:
            lines[-1] = joined
            continue
        if lines[-1]:
            lines.append("")
        for char in word:
            if width(lines[-1] + char) > room:
                lines.append("")
            lines[-1] += char
    return lines


def paragraph(text: str, bullet: str = "") -> str:
    """Wrap text to the width of a summary, indenting later lines to follow any bullet."""
    lines = wrap(text, WIDTH - len(bullet))
    return bullet + f"\n{' ' * len(bullet)}".join(lines)


def in_a_list(names: Sequence[Any]) -> str:
    """Write "a, b and c"."""
    *first, last = map(label, names)
    return f"{', '.join(first)} and {last}" if first else last


def typeset(cell: str) -> str:
    """Give our own figures a true minus and the sign of infinity. Other text stays as it is."""
    if not isinstance(cell, Figures | Number):
        return cell
    return type(cell)(re.sub("inf(inity)?", "\N{INFINITY}", cell).replace("-", MINUS))


def unbroken(heading: str) -> str:
    """Keep a line from ending inside "(95% CI)", "n (%)" or "% points"."""
    return _UNBROKEN.sub("\N{NO-BREAK SPACE}", heading)
