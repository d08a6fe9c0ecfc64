"""SummedColumns of labels as integer codes: missing values, order, crossing, and flags."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats import _threads
from ptstats._data.values._labels import XPT_ZERO, canonical, opposite, plain, truth
from ptstats._errors import InputError, counted, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

# ---- SummedColumns of labels as integer codes: missing values, order, and crossing


# The name of a categorical's categories when their order may be an accident of the
# file, as in an Arrow dictionary that is not marked as ordered.
UNSTATED_ORDER = "in no stated order"


@dataclass(frozen=True)
class Key:
    """A column of labels, held as the distinct ``labels`` and a code for each row or entry.

    A row's place among the labels is its code less ``offset``, which lets a column of small
    integers serve as its own codes. A place of -1 is missing. After `cleaned`, the offset is 0.

    ``declared`` says that the user gave the labels their order, as in a categorical;
    ``ordered`` that they also called it meaningful, and ``accidental`` that an engine may have
    chosen it. ``respelt`` lists the labels into which other Unicode spellings were merged.
    ``may_be_flag`` marks a plain column, whose blanks mean no if its only label is a yes.
    """

    name: str
    codes: Array
    labels: pd.Index
    offset: int = 0
    declared: bool = False
    ordered: bool = False
    accidental: bool = False
    respelt: tuple[str, ...] = ()
    may_be_flag: bool = False

    @property
    def places(self) -> Array:
        """Each row's position in ``labels``, or -1 if it is missing."""
        if not self.offset:
            return self.codes.astype(np.intp, copy=False)
        return np.subtract(self.codes, self.offset, dtype=np.intp, casting="unsafe")

    def recoded(self, new_place: Array, labels: pd.Index) -> "Key":
        """Change to new ``labels``. ``new_place`` says where each old one goes, or is -1."""
        codes = self.places
        if not np.array_equal(new_place, np.arange(len(new_place))):
            # The appended -1 is what a missing code, -1, picks.
            codes = np.append(new_place, -1)[codes]
        return replace(self, codes=codes, labels=labels, offset=0)

    def take(self, rows: Array | slice) -> "Key":
        return replace(self, codes=self.codes[rows])


def _factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """Give each row's code and the distinct labels.

    It works in chunks, so that the codes never take eight bytes a row.
    """
    if column.dtype == np.float16:
        column = column.astype(float)

    def of_chunk(rows: slice) -> tuple[Array, pd.Index]:
        codes, labels = pd.factorize(column.iloc[rows])
        return codes.astype(np.min_scalar_type(-len(labels) - 1)), labels

    # Python's own strings can be hashed by only one thread at a time.
    holds_objects = column.dtype == object or getattr(column.dtype, "storage", "") == "python"
    chunks = _threads.by_chunk(of_chunk, len(column), threads=not holds_objects)
    if len(chunks) == 1:
        return chunks[0]
    chunk_codes, chunk_labels = zip(*chunks, strict=True)
    # Each chunk numbered its own labels, so number them again for the whole column.
    new_places, labels = pd.factorize(chunk_labels[0].append(list(chunk_labels[1:])))
    codes = np.empty(len(column), np.min_scalar_type(-len(labels) - 1))
    new_places_by_chunk = np.split(
        new_places, np.cumsum([len(labels) for labels in chunk_labels[:-1]])
    )

    def renumber(rows: slice) -> None:
        number = rows.start // _threads.CHUNK
        codes[rows] = (
            np.append(new_places_by_chunk[number], -1)
            .astype(codes.dtype)
            .take(chunk_codes[number])
        )

    _threads.by_chunk(renumber, len(column))
    return codes, labels


def key_of(name: str, column: pd.Series) -> Key:
    """Code a column as cheaply as its dtype allows; `cleaned` does the rest."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return Key(
            name,
            column.array.codes,
            dtype.categories,
            declared=True,
            ordered=bool(dtype.ordered),
            accidental=dtype.categories.name == UNSTATED_ORDER,
        )
    if isinstance(dtype, np.dtype) and dtype.kind == "b":
        return Key(name, column.to_numpy(), pd.Index([False, True]))
    if isinstance(dtype, np.dtype) and dtype.kind in "iu" and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        # Integers in a narrow range are their own codes, which saves hashing them.
        if high - low <= len(values) and max(-low, high) < 2**31:
            return Key(name, values, pd.RangeIndex(low, high + 1), low)
    try:
        return Key(name, *_factorize(column))
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"{show(name)} holds values that cannot be labels, such as lists."
        ) from error


def rows_where(keep: Array) -> Array | slice:
    """Turn a mask into an index, which copies nothing if every row is kept."""
    return slice(None) if keep.all() else keep


def gap_key(name: str, missing: Array) -> Key:
    """Make a key that only says whether another column's value is missing."""
    return Key(name, np.negative(missing.view(np.int8)), pd.RangeIndex(1))


def _one_spelling(labels: list[Any]) -> tuple[list[Any], tuple[str, ...]]:
    """Merge text that Unicode spells in several ways. A lone spelling stays as it is.

    Return the labels in their new spellings, and those that absorbed another.
    """
    text = {label for label in labels if isinstance(label, str)}
    if all(map(str.isascii, text)):
        return labels, ()
    spellings = Counter(map(canonical, text))
    usual = {label: canonical(label) for label in text if spellings[canonical(label)] > 1}
    return [usual.get(label, label) for label in labels], tuple(sorted(set(usual.values())))


def cleaned(key: Key) -> Key:
    """Decode the labels, make blank and NaN ones missing, and drop exotic dtypes."""
    labels = key.labels
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iubmM":
        return replace(key, codes=key.places, offset=0)
    if labels.dtype.kind == "f" and labels.dtype.itemsize < 8:
        # So that a single-precision 0.1 is the label 0.1.
        labels = pd.Index(
            labels.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float)
        )
    if labels.dtype == np.float64 and len(labels):  # as below, but for many at once
        new_place, numbers = pd.factorize(np.where(labels == XPT_ZERO, 0.0, labels))
        return key.recoded(new_place, pd.Index(numbers))
    try:
        values, respelt = _one_spelling(list(map(plain, labels.tolist())))
    except InputError as error:
        raise InputError(f"Cannot read {show(key.name)}. {error}") from error
    new_place, uniques = pd.factorize(pd.Index(values, object, tupleize_cols=False))
    key = key.recoded(new_place, pd.Index(uniques.tolist(), tupleize_cols=False))
    return replace(key, respelt=respelt)


def _sorting(labels: pd.Index) -> Array:
    """Give the positions that sort some labels, even if they mix numbers and text."""
    try:
        return labels.argsort()
    except TypeError:  # mixed types: numbers in order, then the rest by type and text

        def rank(i: int) -> tuple[str, Any]:
            label = labels[i]
            if isinstance(label, int | float):
                return "", label
            return type(label).__name__, str(label)

        return np.array(sorted(range(len(labels)), key=rank))


def in_order(key: Key) -> Key:
    """Keep the labels that occur, sorted unless their order was declared."""
    used = np.flatnonzero(np.bincount(key.places + 1, minlength=len(key.labels) + 1)[1:])
    if not key.declared:
        used = used[_sorting(key.labels[used])]
    new_place = np.full(len(key.labels), -1)
    new_place[used] = np.arange(len(used))
    return key.recoded(new_place, key.labels[used])


def _ranks(codes: Array, size: int) -> tuple[Array, int]:
    """Renumber codes, which are below ``size``, from 0 and in order; also give their count."""
    # Counting is quicker than hashing, unless few of the possible codes occur.
    if size <= 4 * len(codes):
        rank = np.cumsum(np.bincount(codes, minlength=size) > 0)
        return rank[codes] - 1, int(rank[-1])
    ranks, uniques = pd.factorize(codes, sort=True)
    return ranks, len(uniques)


def combinations(keys: Sequence[Key], rows: int) -> tuple[Array, Array]:
    """Number the combinations of some keys that occur, in order.

    Return each of the ``rows``' number, and for each combination one row that has it. A missing
    label counts as a value of its own, before the others.
    """
    codes, size = np.zeros(rows, np.intp), 1
    for key in keys:
        # Each key is one digit of the code. Close up the gaps before it could overflow.
        radix = len(key.labels) + 1
        if size * radix >= 2**62:
            codes, size = _ranks(codes, size)
        codes, size = codes * radix + (key.places + 1), size * radix
    codes, size = _ranks(codes, size)
    example = np.empty(size, np.intp)
    example[codes] = np.arange(rows)
    return codes, example


def crossed(keys: Sequence[Key], rows: int) -> tuple[Array, pd.Index]:
    """Cross keys that are in order; give each row's combination, and their labels."""
    if len(keys) == 1:
        return keys[0].places, keys[0].labels.rename(keys[0].name)
    if not keys:
        return np.zeros(rows, np.intp), pd.Index(["all"], name="stratum")
    codes, example = combinations(keys, rows)
    labels = pd.MultiIndex(
        [key.labels for key in keys],
        [key.places[example] for key in keys],
        names=[key.name for key in keys],
        verify_integrity=False,
    )
    return codes, labels


# ---- Flags: columns that hold one label for yes, and leave no blank


_MOST_SPELLINGS = 10


def yes_label(key: Key) -> Any:
    """Give a flag's label for yes, or None if the key, which must be clean, is no flag.

    A flag has some missing values, and every label that occurs in it means yes.
    """
    if not len(key.codes) or key.codes.min() >= 0:
        return None
    used = key.labels[np.bincount(key.codes + 1, minlength=len(key.labels) + 1)[1:] > 0]
    if not 0 < len(used) <= _MOST_SPELLINGS or not all(map(truth, used.tolist())):
        return None
    return min(used.tolist(), key=str)


def is_flag(column: pd.Series) -> bool:
    return yes_label(cleaned(key_of("", column))) is not None


def flag_note(name: str, yes: Any, rows: float) -> Note:
    """Say how a flag's blanks, in so many ``rows``, were read."""
    return Note(
        say.column(name) + f" holds only {show(yes)} and missing values, so "
        f"it is read as a flag, with {show(opposite(yes))} in the {counted(rows, 'row')} "
        "that it leaves blank.",
        "If they are unknown, drop those rows.",
    )


def with_flag_filled(key: Key, rows: Array, notes: list[Note]) -> Key:
    """Fill a clean key's blanks if it is a flag, and note that. ``rows`` weigh its entries."""
    yes = yes_label(key)
    if yes is None:
        return key
    notes.append(flag_note(key.name, yes, rows[key.codes < 0].sum()))
    return _filled(key, yes)


def _filled(key: Key, yes: Any) -> Key:
    """Give a flag's blanks the label for no, which comes first."""
    no = opposite(yes)
    others = [label for label in key.labels.tolist() if label != no]
    labels = [no, *others]
    # The last entry is for the blanks, whose code is -1.
    new_place = np.array([labels.index(label) for label in key.labels.tolist()] + [0])
    return replace(key, codes=new_place[key.codes], labels=pd.Index(labels))
