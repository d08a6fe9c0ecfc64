"""Signs that valid data are not what their owner thinks."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._errors import listing, show
from ptstats._notes import Note, doubt
from ptstats.data.values._keys import Key
from ptstats.data.values._labels import folded, words_of
from ptstats.methods.core._arrays import Array

TOTAL_LABEL = re.compile(r"total|\b(all|overall|sum|combined|pooled|both)\b|[合总總][计計]")
_TOTAL_WORD = re.compile(
    r"n|nn|ni|n[tc]|nobs|n?tot(al)?s?|size|denom(inator)?s?|den|pop(ulation)?|trials"
    r"|n?(patients|subjects|participants|people|persons|pts|subj)|atrisk|risk|sample"
    r"|randomi[sz]ed|enrolled|examined|tested"
)
# With one of these, a name such as n_alive counts an outcome and is no total.
_OUTCOME_WORD = re.compile(
    r"no|non|not|without|free|yes|events?|nonevents?|cases?|noncases?|controls|deaths?"
    r"|dead|died|alive|surviv\w+|fail\w*|success\w*|(non)?respon\w+|neg\w*|pos\w*"
    r"|healthy|well|ill|sick|(un)?affected|cured|censored|rest|other"
)
_NO_EVENT = re.compile(r"control|ctrl|non|not?\b|un|alive|surviv|healthy|censor")
_CENSORING_WORD = re.compile(r"cnsr|cens|cnsor|censor(ed|ing)?")
# How R, SAS, Stata, Excel and databases write a missing number.
_GAP_TEXT = frozenset(["na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "?"])
# A leading zero, as in the site 007, marks a code.
_NUMBER_TEXT = re.compile(r"[-+]?(?!0\d)(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?")
_MANY_NUMBERS, _NEARLY_ALL, _LABELS_READ = 10, 0.8, 200
_LOG_WORD = re.compile(
    r"(log|ln)(e|t|n|p[yt]\w*|fu\w*|(day|week|month|year|yr|time|pop|exp|person|dur|follow)\w*)?"
)
# Published person-time is rounded, so its total need not add up exactly.
ROUNDED_TIME = 5e-3
MANY_ROWS = 20
_HUNDREDFOLD = 100


def _look_alikes(key: Key, labels: list[object], texts: list[str]) -> Iterator[Note]:
    """Note a key's merged spellings, and doubt ``labels`` whose folded ``texts`` agree."""
    name = say.column(key.name)
    if key.respelt:
        yield Note(f"In {name}, joined the Unicode spellings of {listing(key.respelt)}.")
    if len(set(texts)) < len(texts):
        alike = defaultdict(list)
        for label, text in zip(labels, texts, strict=True):
            alike[text].append(label)
        twins = [label for same in alike.values() if len(same) > 1 for label in same]
        yield doubt(
            "Labels of " + name + " differ only by case, space, type or a stray character, "
            f"and are kept apart: {listing(twins)}.",
            "Recode them if they mean the same.",
        )


def look_alike_notes(key: Key) -> Iterator[Note]:
    """Find labels that differ only by case, space or a stray character."""
    labels = key.labels.tolist()
    return _look_alikes(key, labels, list(map(folded, labels)))


def label_notes(key: Key, *amounts: Array) -> Iterator[Note]:
    """Find labels that look alike, and one such as "Total" that sums the others.

    ``amounts`` are the counts to add up, each with a value for every entry of the key.
    """
    if key.labels.dtype.kind != "O":
        return
    name, labels = key.name, key.labels.tolist()
    texts = list(map(folded, labels))
    yield from _look_alikes(key, labels, texts)
    named = [place for place, text in enumerate(texts) if TOTAL_LABEL.search(text)]
    if named and len(labels) > 1:
        # Shaped (amounts, labels). A total must equal the rest in every amount.
        sums = np.array([np.bincount(key.codes, amount) for amount in amounts])
        rest = sums.sum(1, keepdims=True) - sums[:, named]
        for place in np.compress(np.isclose(sums[:, named], rest, ROUNDED_TIME).all(0), named):
            yield doubt(
                say.column(name)
                + " has a level "
                + say.value(name, labels[place])
                + " whose counts are the sum of "
                "the others, so everyone is counted twice.",
                "Drop those rows.",
            )


def numeric_text_doubts(key: Key, *, may_be_measured: bool) -> Iterator[Note]:
    """Find a column of numbers that a few cells, such as R's NA, have turned into text.

    pandas reads NA as missing, but Polars and DuckDB do not. If the column
    ``may_be_measured``, many numbers are a sign even without such a cell.
    """
    # The first labels rule out most columns, before all of a long list is read.
    first = (str(label).strip().lower() for label in key.labels[:_LABELS_READ].tolist())
    if not any(map(_NUMBER_TEXT.fullmatch, first)):
        return
    used = key.labels[np.bincount(key.codes, minlength=len(key.labels)) > 0]
    labels = [label for label in used.tolist() if isinstance(label, str)]
    words = sorted(x for x in labels if not _NUMBER_TEXT.fullmatch(x.strip().lower()))
    numbers = len(labels) - len(words)
    # "None" may be an amount of 0, but it is then as misleading as a gap.
    has_gaps = bool(words) and all(word.strip().lower() in _GAP_TEXT for word in words)
    is_measured = may_be_measured and numbers >= max(_MANY_NUMBERS, _NEARLY_ALL * len(labels))
    if is_measured or (has_gaps and numbers > 1):
        but = " but for " + say.values(pd.Index(words, name=key.name), 3) if words else ""
        yield doubt(
            say.column(key.name)
            + " is text, though its values are numbers"
            + but
            + f", so each of the {len(labels):,} is taken as a category of its own.",
            "Convert it to numbers, as with pd.to_numeric(..., errors='coerce'), or tell the "
            "file's reader which text means missing. If they are categories, put it in C().",
        )


def log_time_doubts(name: str, keyword: str) -> Iterator[Note]:
    """Find person-time that is named like a logarithm, which is what an offset takes."""
    if any(map(_LOG_WORD.fullmatch, words_of(name))):
        yield doubt(
            say.column(name) + " is named like a logarithm, but is used as it stands.",
            f"Unlike an offset, {keyword}= takes no logarithm: pass np.exp of this column. If "
            "it is not one, rename it.",
        )


def status_doubts(name: str, least: float, most: float, mean: float) -> Iterator[Note]:
    """Find, among many rows, a count of events that is probably a status code.

    ``least``, ``most`` and ``mean`` describe the rows' counts. True counts include some zeros.
    """
    small_codes = most <= 4 or (most <= 9 and mean < 2.5)
    if least >= 1 and most > least and small_codes and most % 1 == 0:
        yield doubt(
            "Every row of "
            + say.column(name)
            + f" is from {least:g} to {most:g}, and these are "
            "summed as counts of events.",
            f"If they are status codes, say which is the event, as in I({name} == {most:g}).",
        )


def fractional_weight_doubts(
    name: str | None, ranges: dict[str, tuple[float, float]]
) -> Iterator[Note]:
    """Doubt frequency weights that are not whole. ``ranges`` are those of the tally."""
    if name is not None and ranges["weight_fraction"][1] > 1e-7:
        yield doubt(
            "The weights in "
            + say.column(name)
            + " are fractional, and are taken as numbers of people. "
            "If they are sampling or propensity weights, the limits and tests are wrong.",
            "Pass such weights as sampling_weights=.",
        )


def likeliest_event(labels: Sequence[Any]) -> Any:
    """Pick the value to show as the event in a message: the last that is no opposite."""
    return ([x for x in labels if not _NO_EVENT.match(folded(x))] or labels)[-1]


def is_censoring(name: str) -> bool:
    """Tell whether a column is named as one in which 1 marks those without the event."""
    words = words_of(name)
    if not name.replace(".", "_").replace(" ", "_").isidentifier():
        return False  # an expression, which says what it means
    if {"not", "non", "un", "no"}.intersection(words):
        return False
    return any(map(_CENSORING_WORD.fullmatch, words)) or name.casefold().endswith("cnsr")


def censoring_doubts(name: str, remedy: str) -> Iterator[Note]:
    """Doubt an outcome that is named as if 1 marked those without the event."""
    if is_censoring(name):
        yield doubt(
            say.column(name)
            + " is named like a censoring flag, but its 1s are counted as events.",
            f"If 0 marks the event, as in ADaM, {remedy}.",
        )


def is_named_total(name: object) -> bool:
    """Tell whether a column is named like a number of people: n, n1i, total_drug."""
    if not str(name).replace(".", "_").replace(" ", "_").isidentifier():
        return False
    # "Ne" is the size of the experimental group, where "ne" is as likely the non-events.
    words = ["n"] if name == "Ne" else words_of(name)
    return any(map(_TOTAL_WORD.fullmatch, words)) and not any(
        map(_OUTCOME_WORD.fullmatch, words)
    )


def totals_doubts(first: str, second: str, least: float, most: float) -> Iterator[Note]:
    """Find ``events + total``, written where ``events + nonevents`` is meant.

    ``least`` and ``most`` bound, over the rows, the second column less the first. A total is
    never less than its events.
    """
    if is_named_total(first) and not is_named_total(second):
        first, second, least = second, first, -most
    # In y + n the names may also stand for yes and no, so the numbers must be clearer.
    possible = least > 0 if folded(first) == "y" else least >= 0
    if is_named_total(second) and not is_named_total(first) and possible:
        yield doubt(
            say.column(second)
            + " is named like a total, but is added to "
            + say.column(first)
            + " as if it counted another outcome.",
            f"If it is the total, write '{first} ~ ...' with "
            f"totals={show(second)} in from_formula. If not, rename it.",
        )


def scale_doubts(observed: float, expected: float) -> Iterator[Note]:
    """Find reference rates that are probably in another unit, from the events in all."""
    too_many = expected > _HUNDREDFOLD * max(observed, 1)
    if too_many or (expected > 0 and observed - 1 > _HUNDREDFOLD * expected):
        yield doubt(
            f"There are {observed:,.10g} events where {expected:,.4g} are "
            "expected, a hundredfold gap.",
            "Reference rates must be for one unit of person-time: divide "
            "rates per 100,000 by 100,000, and check that both use years.",
        )
