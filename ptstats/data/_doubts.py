"""Signs that valid data are not what their owner thinks."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ptstats._errors import listing, show
from ptstats.data._keys import Key
from ptstats.methods._arrays import Array

_TOTAL = re.compile(r"total|\b(all|overall|sum|combined|pooled|both)\b|[合总總][计計]")
# Published person-time is rounded, so its total need not add up exactly.
_ROUNDING = 5e-3
_MANY_ROWS = 20


def label_doubts(key: Key, events: Array, totals: Array) -> Iterator[str]:
    """Find labels that look alike, and a label that sums the others."""
    if key.labels.dtype.kind != "O":
        return
    labels = key.labels.tolist()
    folded = [str(label).strip().casefold() for label in labels]
    if len(set(folded)) < len(folded):
        alike = defaultdict(list)
        for label, text in zip(labels, folded, strict=True):
            alike[text].append(label)
        twins = [label for same in alike.values() if len(same) > 1 for label in same]
        yield (
            f"Labels of {show(key.name)} differ only by case, surrounding space or "
            f"type, and are kept apart: {listing(twins)}. Recode them if they mean "
            "the same."
        )
    named = [place for place, text in enumerate(folded) if _TOTAL.search(text)]
    if named and len(labels) > 1:
        sums = np.array([np.bincount(key.codes, amount) for amount in (events, totals)])
        rest = sums.sum(1, keepdims=True) - sums[:, named]
        for place in np.compress(np.isclose(sums[:, named], rest, _ROUNDING).all(0), named):
            yield (
                f"{show(key.name)} has a level {show(labels[place])} whose counts are "
                "the sum of the others, so everyone is counted twice. Drop those rows."
            )


def status_doubts(name: str, event_range: object, rows: int) -> Iterator[str]:
    """Find a count of events that is probably a status coded 1/2."""
    if event_range == (1, 2) and rows >= _MANY_ROWS:
        yield (
            f"Every row of {show(name)} is 1 or 2, and these are summed as counts of "
            f"events. If they are status codes, write I({name} == 2) as the outcome."
        )
