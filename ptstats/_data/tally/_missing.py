"""What a missing value means: no, in a flag; otherwise a row to drop and to count."""

from dataclasses import replace

import numpy as np

from ptstats import _phrases as say
from ptstats._data.tally._tally import NO_ROWS, Tally
from ptstats._data.values._keys import flag_note, with_flag_filled
from ptstats._errors import InputError, counted, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, doubt

LARGE_SHARE = 0.1  # of the rows, past which dropping them is a doubt


def missing_value_remedy(*, is_survey: bool) -> str:
    """Advise on many missing values. A survey keeps all its rows, which define its design."""
    return (
        'If a gap means "none" or 0, say so with fillna, in the data or inside the formula. If '
        "it is unknown, "
        + ("give those rows a sampling weight of 0." if is_survey else "drop those rows first.")
    )


def fill_flags(tally: Tally) -> tuple[Tally, list[Note]]:
    """Fill the blanks of each flag among the terms. The keys must be clean."""
    keys, notes = dict(tally.keys), list[Note]()
    for slot, key in tally.keys.items():
        is_term = slot.axis not in ("endpoint", "cluster", "survey")
        if is_term and key.may_be_flag:
            keys[slot] = with_flag_filled(key, tally.rows, notes)
    tally = replace(tally, keys=keys)
    # A count of events can be a flag too: 1 in some rows, and blank in the rest.
    gap = tally.gaps.get("events")
    if gap and gap.may_be_flag and gap.codes.any() and tally.ranges["events"] == (1, 1):
        notes.append(flag_note(gap.name, 1, tally.rows[gap.codes < 0].sum()))
        tally = replace(
            tally,
            gaps={role: key for role, key in tally.gaps.items() if role != "events"},
            sums={name: np.nan_to_num(column) for name, column in tally.sums.items()},
            ranges=tally.ranges | {"events": (0, 1)},
        )
    return tally, notes


def holds_counts(tally: Tally) -> bool:
    """Tell whether a row can stand for more than one person or event."""
    counts = ("events", "nonevents", "people", "weight")
    return any(tally.ranges[role][1] > 1 for role in counts if role in tally.ranges)


def dropped_note(fact: str, share: float, remedy: str = "") -> Note:
    """Word the loss of a ``share`` of the rows to missing values. A large one warns."""
    if share > LARGE_SHARE:
        return doubt(
            fact + f" That is {share:.0%} of " + say.heading("them", "the rows") + ".", remedy
        )
    return Note(fact, footnote=True)


def blank_counts(name: str, where: str) -> InputError:
    """Build the error for counts that are blank beside a known denominator."""
    return InputError(
        f"{show(name)} is a count, and is blank in {where}. If a blank means 0, fill it in, as "
        'with fillna(0). If it is unknown, pass missing="drop" to leave those out.'
    )


def refuse_blank_counts(tally: Tally) -> None:
    """Refuse a blank count of events or non-events in a row that lacks nothing else."""
    keys = [key for slot, key in tally.keys.items() if slot.axis != "subgroup"]
    for role, gap in tally.gaps.items():
        # A column of 0s and 1s with no total says yes or no, and its blanks are unknown.
        is_count = "excess" in tally.ranges or tally.ranges.get(role, (0, 1))[1] > 1
        if role in ("events", "nonevents") and is_count:
            is_blank = gap.codes < 0
            for key in (*keys, *(other for other in tally.gaps.values() if other is not gap)):
                is_blank = is_blank & (key.codes >= 0)
            if is_blank.any():
                raise blank_counts(gap.name, counted(tally.rows[is_blank].sum(), "row"))


def incomplete_entries(tally: Tally, missing: str | None) -> tuple[Array, Note | None]:
    """Mark the entries that lack a value, and write the note that counts their rows.

    ``missing`` is the user's keyword. The note is a doubt if the rows are many.
    """
    if missing is None:
        refuse_blank_counts(tally)
    incomplete, names = np.zeros(len(tally.rows), bool), []
    # A row that lacks a subgroup is complete for every other purpose.
    keys = [
        key for slot, key in tally.keys.items() if slot.axis != "subgroup" or missing == "raise"
    ]
    # An engine may hold a covariate as a key or as numbers, so those are named last, in order.
    covariates = {*tally.measurements, *(key.name for key in tally.on("covariate"))}
    keys += tally.gaps.values()
    for key in sorted(keys, key=lambda key: key.name * (key.name in covariates)):
        gaps = key.codes < 0
        if gaps.any():
            incomplete |= gaps
            names.append(key.name)
    if not len(incomplete):
        raise InputError(NO_ROWS)
    if not names:
        return incomplete, None
    lost = tally.rows[incomplete].sum()
    which_rows = (
        say.rows(lost) + " with a missing value in " + say.columns(dict.fromkeys(names))
    )
    if missing == "raise":
        raise InputError(f'Found {which_rows}. Fill them in, or leave out missing="raise".')
    if incomplete.all():
        raise InputError(f"No rows are left after dropping {which_rows}.")
    remedy = missing_value_remedy(is_survey=bool(tally.on("survey")))
    fact = "Dropped " + which_rows + "."
    return incomplete, dropped_note(fact, lost / tally.rows.sum(), remedy)
