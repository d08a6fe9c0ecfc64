"""Refusals of valid data that have two readings, with different answers.

Each message names both readings, and how to write each. The literal one is always written by
putting ``I()`` around the column's name, in a formula or in a keyword, and callers do not check
a column that has it.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ptstats._data.values._keys import Key
from ptstats._data.values._labels import folded, truth, words_of
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

_TOTAL_LABEL = re.compile(r"total|\b(all|overall|sum|combined|pooled|both)\b|[合总總][计計]")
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
_GAP_TEXT = re.compile(r"#?n/?a|<na>|nan|null|none|[.?]|#[a-z/0]+[!?]")
# The text that pandas reads as missing, and that the other engines' readers keep as a label.
_MISSING_TO_PANDAS = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]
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
_LARGEST_LOGARITHM = 25  # of any person-time
_LITERAL = re.compile(r"I\((.+)\)")


def in_formula(name: str) -> str:
    """Write a column's name as a formula needs it."""
    return name if name.isidentifier() else f"Q({name!r})"


def literal(name: str) -> str:
    """Write a column so that it is taken as it stands."""
    return f"I({in_formula(name)})"


def without_literal(text: str) -> tuple[str, bool]:
    """Give the column that a keyword names, and tell whether it had ``I()`` around it."""
    if (inner := _LITERAL.fullmatch(text)) is None:
        return text, False
    quoted = re.fullmatch(r"""Q\((['"])(.*)\1\)""", inner[1])
    return quoted[2] if quoted else inner[1], True


def respelling_notes(key: Key) -> list[Note]:
    """Say which labels were joined, because Unicode spells them in several ways."""
    joined = f"In {show(key.name)}, joined the Unicode spellings of {listing(key.respelt)}."
    return [Note(joined)] if key.respelt else []


def refuse_look_alikes(key: Key) -> None:
    """Refuse labels that differ only by case, type or a stray character."""
    if key.labels.dtype.kind != "O":
        return
    labels = key.labels.tolist()
    texts = list(map(folded, labels))
    if len(set(texts)) < len(texts):
        alike = defaultdict(list)
        for label, text in zip(labels, texts, strict=True):
            alike[text].append(label)
        twins = next(same for same in alike.values() if len(same) > 1)
        raise InputError(
            f"{show(key.name)} has labels that differ only by case, type or a stray character, "
            f"such as {listing(twins)}. If they mean the same, recode them, as with "
            f".astype(str).str.lower(). If they differ, write {literal(key.name)} for its name."
        )


def counted_twice(name: str, label: Any) -> InputError:
    """Build the error for a level or a stratum whose counts are the sum of the others."""
    return InputError(
        f"The counts of {show(label)} in {show(name)} are the sum of the others. If it holds "
        "totals, drop its rows and those of any subtotals, or everyone is counted twice. If it "
        f"holds other people, write {literal(name)} for its name, or in from_tables pass axis=."
    )


def refuse_totals(key: Key, *amounts: Array) -> None:
    """Refuse a label such as "Total" that sums the others.

    ``amounts`` are the counts to add up, each with a value for every entry of the key.
    """
    if key.labels.dtype.kind != "O" or len(key.labels) < 2:
        return
    labels = key.labels.tolist()
    named = [place for place, label in enumerate(labels) if _TOTAL_LABEL.search(folded(label))]
    if named:
        # Shaped (amounts, labels). A total must equal the rest in every amount.
        sums = np.array([np.bincount(key.codes, amount) for amount in amounts])
        rest = sums.sum(1, keepdims=True) - sums[:, named]
        for place in np.compress(np.isclose(sums[:, named], rest, ROUNDED_TIME).all(0), named):
            raise counted_twice(key.name, labels[place])


def refuse_unread_gaps(key: Key) -> None:
    """Refuse a label such as "NA" from an engine whose reader, unlike pandas', keeps it."""
    if key.labels.dtype.kind == "O" and not key.ordered:
        for label in key.labels[key.labels.isin(_MISSING_TO_PANDAS)]:
            raise InputError(
                f"{show(key.name)} has the label {show(label)}. If that means missing, "
                "tell the "
                f"file's reader, as with null_values={show(label)} in Polars or "
                f"na_values={show(label)} in DuckDB. If it is a level, such as North America, "
                f"write {literal(key.name)} for its name."
            )


def refuse_numbers_as_text(key: Key, *, may_be_measured: bool) -> None:
    """Refuse a column of numbers that a few cells, or decimal commas, have turned into text.

    The key must be in order. If the column ``may_be_measured``, many numbers are a sign even
    without a cell that stands for missing.
    """
    # The first labels rule out most columns, before all of a long list is read.
    first = (str(label).lower() for label in key.labels[:_LABELS_READ].tolist())
    if not any(map(_NUMBER_TEXT.fullmatch, first)):
        return
    labels = [label for label in key.labels.tolist() if isinstance(label, str)]
    words = sorted(x for x in labels if not _NUMBER_TEXT.fullmatch(x.lower()))
    numbers = len(labels) - len(words)
    # "None" may be an amount of 0, but it is then as misleading as a gap.
    has_gaps = bool(words) and all(_GAP_TEXT.fullmatch(word.lower()) for word in words)
    is_measured = may_be_measured and numbers >= max(_MANY_NUMBERS, _NEARLY_ALL * len(labels))
    if is_measured or (has_gaps and numbers > 1):
        but = f" but for {listing(words, 3)}" if words else f", such as {show(labels[0])}"
        raise InputError(
            f"{show(key.name)} is text, though its values are numbers{but}. If they are "
            "numbers, "
            "read the file again with the reader's options for missing values and decimal "
            "commas, which in pandas are na_values= and decimal=. If each of the "
            f"{len(labels):,} is a category, write "
            f"{'C' if may_be_measured else 'I'}({in_formula(key.name)})."
        )


def is_logarithm(name: str) -> bool:
    return any(map(_LOG_WORD.fullmatch, words_of(name)))


def refuse_log_time(name: str, keyword: str, most: float) -> None:
    """Refuse person-time that is named like a logarithm, which is what an offset takes."""
    if most <= _LARGEST_LOGARITHM and is_logarithm(name):
        raise InputError(
            f"{show(name)} is named like a logarithm, and {keyword}=, unlike an offset, takes "
            f"none. If it is one, pass {keyword}=np.exp(data[{name!r}].to_numpy()). If it is "
            f"not, pass {keyword}={literal(name)!r}."
        )


def refuse_status_codes(
    name: str, rows: float, ends: tuple[float, float], total: float, squares: float
) -> None:
    """Refuse, among many rows, a count of events that is probably a status code.

    ``ends`` are the least and greatest count in a row, ``total`` is their sum, and ``squares``
    that of their squares. True counts include some zeros, and have fewer 2s than 1s if they
    stop at 2.
    """
    least, most = ends
    lacks_zeros = 1 <= least < most and (most <= 4 or (most <= 9 and total < 2.5 * rows))
    twos = (squares - total) / 2
    has_many_twos = most == 2 and twos > max(total - 2 * twos, MANY_ROWS / 2)
    if rows >= MANY_ROWS and most % 1 == 0 and (lacks_zeros or has_many_twos):
        raise InputError(
            f"{show(name)} runs from {least:g} to {most:g}, as status codes do. If it holds "
            f"codes, say which is the event, as in I({in_formula(name)} == {most:g}). If it "
            f"counts events, write {literal(name)}."
        )


def refuse_unlikely_frequencies(name: str, fraction: float, *, is_survey: bool) -> None:
    """Refuse frequency weights that are probably sampling weights.

    ``fraction`` is the greatest fractional part of any. ``is_survey`` says that they are the
    only weights of a survey.
    """
    if is_survey or fraction > 1e-7:
        sign = "the only weights of a survey" if is_survey else "fractional"
        raise InputError(
            f"The frequency weights in {show(name)} are {sign}. If they are sampling or "
            "propensity weights, pass them as sampling_weights=. If they are numbers of "
            "people, "
            f"pass freq_weights={literal(name)!r} to from_formula."
        )


def is_no_event(label: Any) -> bool:
    """Tell whether a label is the usual name of those without the event."""
    return truth(label) is False or bool(_NO_EVENT.match(folded(label)))


def likeliest_event(labels: Sequence[Any]) -> Any:
    """Pick the value to show as the event in a message: the last that is no opposite."""
    return ([x for x in labels if not is_no_event(x)] or labels)[-1]


def is_censoring(name: str) -> bool:
    """Tell whether a column is named as one in which 1 marks those without the event."""
    words = words_of(name)
    if not name.replace(".", "_").replace(" ", "_").isidentifier():
        return False  # an expression, which says what it means
    if {"not", "non", "un", "no"}.intersection(words):
        return False
    return any(map(_CENSORING_WORD.fullmatch, words)) or name.casefold().endswith("cnsr")


def refuse_censoring(name: str, reversed_as: str, literal_as: str) -> None:
    """Refuse an outcome that is named as if 1 marked those without the event.

    The other arguments say how to write each reading.
    """
    if is_censoring(name):
        raise InputError(
            f"{show(name)} is named like a censoring flag. If 0 marks the event, as in ADaM, "
            f"write {reversed_as}. If 1 does, write {literal_as}."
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


def refuse_added_total(
    first: str, second: str, excess: tuple[float, float], stated: Collection[str]
) -> None:
    """Refuse ``events + total``, written where ``events + nonevents`` is meant.

    ``excess`` bounds, over the rows, the second column less the first. A total is never less
    than its events. The ``stated`` columns are taken as they stand.
    """
    least, as_written = excess[0], (first, second)
    if is_named_total(first) and not is_named_total(second):
        first, second, least = second, first, -excess[1]
    # In y + n the names may also stand for yes and no, so the numbers must be clearer.
    possible = least > 0 if folded(first) == "y" else least >= 0
    if (
        is_named_total(second)
        and not is_named_total(first)
        and possible
        and second not in stated
    ):
        as_it_stands = (literal(x) if x == second else in_formula(x) for x in as_written)
        raise InputError(
            f"{show(second)} is named like a total, but is added to {show(first)}. If "
            "it is the "
            f"total, write '{first} ~ ...' with totals={show(second)} in from_formula. If it "
            f"counts the other outcome, write '{' + '.join(as_it_stands)} ~ ...'."
        )


def refuse_hundredfold(name: str, observed: float, expected: float, literal_as: str) -> None:
    """Refuse reference rates that expect far too many of the events in the column ``name``.

    Far too few is no sign: some occupational cancers are hundreds of times as common as
    expected. ``literal_as`` says how to accept the gap.
    """
    if expected > _HUNDREDFOLD * max(observed, 1):
        raise InputError(
            f"{show(name)} has {observed:,.10g} events where {expected:,.4g} are expected. If "
            "the reference rates are per 100,000, divide them by that, since they must be for "
            f"one unit of the person-time. If the events are truly so few, write {literal_as}."
        )
