"""From the sums of the rows to validated cells. Every engine and constructor meets here.

A `Tally` is the result of a group-by. It has one *entry* for each combination of labels that
occurs, with the sums of its rows; a missing label has the code -1. `assemble`, at the foot of
this file, takes a tally through four steps:

1. It drops the entries that lack a value, and counts their rows.
2. It sums the events and the people or time, and refuses labels that have two readings.
3. It numbers the groups, strata, clusters and endpoints. These are the axes of the `Cells`.
4. It adds the exposure, the covariates and any subgroups, and checks the strata.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Cells, Endpoints, Reading
from ptstats._data.cells._covariates import Factor, FactorValues, covariates_of
from ptstats._data.cells._curve import curve_of, reference_doubts
from ptstats._data.cells._groups import (
    Dose,
    GroupTerm,
    categories_of,
    groups_of,
    is_numeric_term,
    with_levels,
)
from ptstats._data.cells._hidden_products import refuse_hidden_products
from ptstats._data.cells._outcomes import Outcome, SummedColumns
from ptstats._data.cells._products import ProductTerm, products_of, refuse_missing_lower_terms
from ptstats._data.cells._strata_checks import (
    lone_doubts,
    merged_strata,
    refuse_split_study,
    refuse_stratum_of_totals,
)
from ptstats._data.cells._survey import Survey, lone_unit_doubts
from ptstats._data.formula._evaluate import Coding
from ptstats._data.tally._missing import fill_flags, holds_counts, incomplete_entries
from ptstats._data.tally._sources import DURATION
from ptstats._data.tally._tally import Slot, Tally
from ptstats._data.values._keys import Key, cleaned, combinations, crossed, in_order, rows_where
from ptstats._data.values._labels import bands_of
from ptstats._data.values._readings import (
    literal,
    refuse_look_alikes,
    refuse_numbers_as_text,
    refuse_totals,
    refuse_unlikely_frequencies,
    refuse_unread_gaps,
    respelling_notes,
)
from ptstats._errors import InputError, counted, show
from ptstats._limits import CELLS, SUBGROUPS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Axis, Sums
from ptstats._methods.regression._data import SQUARED, WEIGHTED
from ptstats._notes import Note, distinct

# One column of clusters nests in another if this share of its clusters lie in just one of
# those.
_NESTED = 0.9


@dataclass(frozen=True)
class ModelTerms:
    """What the terms outside ``strata()`` are for.

    ``group`` is the exposure, and ``curve`` has its terms if it is one. Each of the
    ``covariates`` is a product of one or more factors. ``products`` are the terms in which the
    exposure multiplies one of those, and ``modifier`` names their variable if they have only
    one. ``order`` has the name of every term, as the formula lists them.
    """

    group: GroupTerm | None = None
    curve: list[Factor] = field(default_factory=list)
    covariates: list[tuple[Factor, ...]] = field(default_factory=list)
    products: list[ProductTerm] = field(default_factory=list)
    modifier: str | None = None
    order: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """What the formula and the keywords say about a tally.

    Attributes
    ----------
    missing : str or None
        The user's keyword of that name.
    codings : dict
        The levels and the reference that ``C()`` asked for, except in covariates.
    described : dict
        Further fields of the `Reading`, such as the formula's text.
    keeps_na : bool
        Whether the rows are from an engine whose readers keep "NA" as text.
    """

    outcome: Outcome
    columns: SummedColumns
    terms: ModelTerms
    missing: str | None
    codings: dict[Slot, Coding] = field(default_factory=dict)
    described: dict[str, Any] = field(default_factory=dict)
    survey: Survey | None = None
    keeps_na: bool = False


def _row_counts(labels: pd.Index, codes: Array, tally: Tally, incomplete: Array) -> Endpoints:
    """Count the rows, and the incomplete rows, of each endpoint or subgroup.

    For each entry of the tally, ``codes`` has the position of its endpoint among the
    ``labels``, or -1 if it has none, and ``incomplete`` says whether it lacks some other value.
    """
    is_labelled = codes >= 0
    labelled = rows_where(is_labelled)
    codes, rows, lost = codes[labelled], tally.rows[labelled], incomplete[labelled]
    return Endpoints(
        labels,
        rows=np.bincount(codes, rows, len(labels)),
        dropped=np.bincount(codes[lost], rows[lost], len(labels)),
        unnamed=int(tally.rows[~is_labelled].sum()),
    )


def _endpoints(tally: Tally, incomplete: Array) -> tuple[Axis, Endpoints]:
    """Give the axis of endpoints over the complete entries, and its labels.

    An endpoint whose rows are all incomplete keeps its place, so that its result can say so.
    """
    keys = tally.on("endpoint")
    is_labelled = np.all([key.codes >= 0 for key in keys], axis=0)
    labelled, codes = rows_where(is_labelled), np.full(len(is_labelled), -1)
    in_use = [in_order(key.take(labelled)) for key in keys]
    codes[labelled], labels = crossed(in_use, int(is_labelled.sum()))
    axis = Axis(codes[rows_where(~incomplete)], len(labels))
    return axis, _row_counts(labels, codes, tally, incomplete)


def _in_subgroups(cells: Cells, tally: Tally, incomplete: Array) -> Cells:
    """Add an axis of subgroups. The groups and the event stay those of all the rows.

    ``cells`` were made from the tally's complete entries, which ``incomplete`` does not mark.
    """
    (every,) = tally.on("subgroup")
    key = every.take(rows_where(~incomplete))
    named = key.codes >= 0
    if not named.any():
        raise InputError(f"{show(key.name)} is missing in every row. Leave it out of by=.")
    used = in_order(key.take(named))
    shown = key.take(named) if key.declared else used  # a declared level may be empty
    if not key.declared and (bands := bands_of(used.labels.tolist())):  # "<65" before "65-80"
        order = np.argsort([band.low for band in bands])
        shown = used.recoded(np.argsort(order), used.labels[order])
    SUBGROUPS.check(len(shown.labels))
    sums = cells.sums.where(named).with_axis("endpoint", shown.codes, len(shown.labels))
    # Incomplete rows are counted by subgroup too. The extra -1 is for a missing label.
    new_code = np.full(len(key.labels) + 1, -1)
    new_code[key.codes[named]] = shown.codes
    if key.declared:  # whose levels all keep their places, even if no row of one is complete
        new_code[:-1] = np.arange(len(key.labels))
    endpoints = _row_counts(
        shown.labels.rename(key.name), new_code[every.codes], tally, incomplete
    )
    endpoints = replace(endpoints, unnamed=int(tally.rows[~incomplete][~named].sum()))
    return replace(cells, sums=sums, endpoints=endpoints)


def _with_strata_checked(cells: Cells, tally: Tally) -> Cells:
    """Refuse strata that look like a total or a split study, and note any that are too fine."""
    if cells.groups is None or len(cells.strata) < 3:
        return cells
    merged = None
    if cells.reading.literal.isdisjoint(cells.stratifiers):
        refuse_stratum_of_totals(cells)
        if cells.outcome.person_time or holds_counts(tally):
            refuse_split_study(cells, tally.rows)
            merged = merged_strata(cells, tally.rows, tally.on("outcome"))
    cells = replace(cells, reading=replace(cells.reading, merged_strata=merged))
    return cells.with_notes(lone_doubts(cells, tally.rows))


def _check_time(cells: Cells) -> None:
    """Refuse a cell that has events and no time."""

    def stranded(sums: Sums) -> Array:
        return np.flatnonzero((sums.values["events"] > 0) & (sums.values["totals"] == 0))

    if not cells.outcome.has_events or not stranded(cells.sums).size:
        return
    # An entry may lack time while others in its cell have some, so judge whole cells.
    merged = cells.sums.merged("endpoint", "stratum", "group")
    for first in stranded(merged)[:1]:
        labels = {
            "endpoint": cells.endpoints.labels if cells.endpoints else None,
            "stratum": cells.strata,
            "group": cells.group_index if cells.groups else None,
        }
        cell = ", ".join(
            f"{' x '.join(map(str, index.names))} = "
            f"{show(index[merged.axes[axis].places[first]])}"
            for axis, index in labels.items()
            if index is not None
        )
        raise InputError(
            f"The cell with {cell} has {counted(merged.values['events'][first], 'event')} but "
            f"no {cells.outcome.total_noun} in {show(cells.reading.time)}, so its "
            f"{cells.outcome.quantity} is infinite. Correct that, or merge the stratum with "
            "a neighbour."
        )


def _weighted_sums(tally: Tally, layout: Layout) -> dict[str, Array]:
    """Give the outcome's sums again, with each row's sampling weight and with its square.

    The result is empty if there are no such weights.
    """
    values: dict[str, Array] = {}
    for prefix in (WEIGHTED, SQUARED) if "sampling" in layout.columns.amounts else ():
        sums = {
            k.removeprefix(prefix): x for k, x in tally.sums.items() if k.startswith(prefix)
        }
        summed = layout.outcome.summed(
            replace(tally, rows=sums["rows"], sums=sums), layout.columns
        )
        values |= {prefix + name: column for name, column in summed.values.items()}
    return values


def _refuse_nested_clusters(
    keys: list[Key], design_strata: list[Key], stated: Collection[str]
) -> None:
    """Refuse columns of clusters of which one lies within another, as stages of sampling do.

    Crossing them would give the smaller units, whose limits are far narrower.
    """

    def count(*some: Key) -> int:
        return len(combinations([*design_strata, *some], len(some[0].codes))[1])

    for outer, inner in itertools.permutations(keys, 2):
        if inner.name not in stated and count(outer) < count(inner) > _NESTED * count(
            outer, inner
        ):
            raise InputError(
                f"In cluster=, {show(inner.name)} lies within {show(outer.name)}. If "
                f"the {show(outer.name)} units were sampled or randomised, pass "
                f"cluster={show(outer.name)}, which allows for both. If only the smaller units "
                f"are, pass cluster={show(inner.name)}, or cross them as "
                f"{[outer.name, literal(inner.name)]}."
            )


def _sampling_axes(labelled: Tally, layout: Layout) -> dict[str, Axis]:
    """Give the axes of clusters and of design strata, from keys that are in order."""
    axes, keys, survey = {}, labelled.on("cluster"), layout.survey
    _refuse_nested_clusters(keys, labelled.on("survey"), layout.columns.literal)
    if survey is not None:
        (design_strata,) = labelled.on("survey")
        axes["survey"] = Axis(survey.places_of(design_strata), len(survey.labels))
        # Surveys number their units afresh in each design stratum.
        keys = keys and [design_strata, *keys]
    if len(keys) == 1:
        axes["cluster"] = Axis(keys[0].codes, len(keys[0].labels))
    elif keys:
        places, examples = combinations(keys, len(labelled.rows))
        axes["cluster"] = Axis(places, len(examples))
    return axes


def _apart(tally_apart: Callable[[], Tally], layout: Layout) -> Cells:
    """Build the cells again, with the rows kept apart."""
    return assemble(tally_apart(), layout, [])


def _reading(
    tally: Tally, layout: Layout, event: str, rows: int, notes: list[Note], dropped: Note | None
) -> Reading:
    """Gather what a summary or a footnote may say of the data."""
    time = layout.columns.amounts.get("time")
    return Reading(
        outcome=" + ".join(layout.columns.outcomes),
        event=event,
        rows=rows,
        time=time,
        notes=distinct(notes),
        dropped=dropped,
        most_in_a_row=tally.ranges["events"][1] if time and "events" in tally.ranges else None,
        sampling_weights=layout.columns.amounts.get("sampling"),
        in_years=any(DURATION in note.subjects for note in notes),
        terms=layout.terms.order,
        rows_apart=tally.apart is None,
        literal=layout.columns.literal,
        **layout.described,
    )


def _with_exposure(
    cells: Cells, term: GroupTerm, curve: list[Factor], key: Key, all_levels: pd.Index
) -> Cells:
    """Add the groups, the slope or the curve. ``all_levels`` include any that nobody has."""
    outcome = cells.outcome
    if not curve:
        return replace(cells, groups=groups_of(term, key, all_levels, slopes=outcome.has_slope))
    totals = cells.sums.values["totals"]
    built = curve_of(curve, key, totals, term.reference, person_time=outcome.person_time)
    cells = replace(cells, groups=Dose(key.name, term.code, key.labels), curve=built)
    return cells.with_notes(reference_doubts(built))


def _with_covariates(cells: Cells, terms: ModelTerms, complete: Tally) -> Cells:
    """Add the covariates, their axis of patterns, and their products with the exposure."""
    sums, factors = cells.sums, {x.code: x for term in terms.covariates for x in term}
    values = FactorValues(
        list(factors.values()),
        complete,
        sums.axes["stratum"],
        sums.values["totals"],
        person_time=cells.outcome.person_time,
    )
    covariates, products = covariates_of(terms.covariates, values), None
    sums = sums.with_axis("pattern", *values.pattern)
    if terms.products and terms.group:
        products = products_of(terms.products, terms.modifier, covariates, values)
        # With a categorical exposure, patsy's x + x:sex already spans the term that we added.
        if is_numeric_term(terms.group, complete.on("group")[0]):
            refuse_missing_lower_terms(terms.products, terms.group.code, covariates, sums.axes)
    cells = replace(cells, sums=sums, covariates=covariates, products=products)
    refuse_hidden_products(cells)
    return cells


def _check_labels(
    complete: Tally, layout: Layout, amounts: Collection[Array]
) -> Iterator[Note]:
    """Refuse ambiguous labels, such as near-duplicates or "Total", and note any respelt.

    ``amounts`` are each entry's events and its people or time.
    """
    factors = [factor for term in layout.terms.covariates for factor in term]
    codings = layout.codings | {
        Slot("covariate", x.name): Coding(levels=x.levels) for x in factors if x.is_coded
    }
    for slot, key in complete.keys.items():
        if key.labels.dtype.kind != "O" or (
            slot.axis == "outcome" and layout.outcome.has_events
        ):
            continue
        yield from respelling_notes(key)
        if (
            slot.name in layout.columns.literal
            or codings.get(slot, Coding()).levels is not None
        ):
            continue
        named = rows_where(key.codes >= 0)  # a row may lack its subgroup
        used = in_order(key.take(named))
        refuse_look_alikes(used)
        if slot.axis != "endpoint":  # which are never added up
            refuse_totals(used, *(amount[named] for amount in amounts))
        if slot.axis != "endpoint" and not key.declared and slot not in codings:
            # Strata and clusters are labels whatever their type, so only a gap can be misread.
            is_term = slot.axis in ("outcome", "group", "covariate")
            refuse_numbers_as_text(used, may_be_measured=is_term)
        if layout.keeps_na:
            refuse_unread_gaps(used)


def _refuse_misread_weights(tally: Tally, layout: Layout) -> None:
    amounts = layout.columns.amounts
    if "weight" in amounts and amounts["weight"] not in layout.columns.literal:
        is_survey = layout.survey is not None and "sampling" not in amounts
        fraction = tally.ranges["weight_fraction"][1]
        refuse_unlikely_frequencies(amounts["weight"], fraction, is_survey=is_survey)


def _with_stated_levels(tally: Tally, codings: dict[Slot, Coding]) -> Tally:
    """Put in order each key whose ``C()`` lists its levels."""
    stated = {
        slot: with_levels(tally.keys[slot], coding.levels)
        for slot, coding in codings.items()
        if coding.levels is not None
    }
    return replace(tally, keys=tally.keys | stated)


def _complete(
    tally: Tally, layout: Layout, notes: list[Note]
) -> tuple[Tally, Array, Note | None]:
    """Settle what each missing value means, and add to the ``notes``.

    Returns the tally with the blanks of its yes/no columns filled in, a mask of the entries
    that still lack a value, and the note that counts their rows.
    """
    tally = replace(tally, keys={slot: cleaned(key) for slot, key in tally.keys.items()})
    if layout.missing != "raise":
        tally, flag_notes = fill_flags(tally)
        notes += flag_notes
    incomplete, dropped = incomplete_entries(tally, layout.missing)
    if dropped is not None:
        notes.append(dropped)
    return tally, incomplete, dropped


def assemble(tally: Tally, layout: Layout, notes: list[Note]) -> Cells:
    """Turn a tally into cells. ``notes`` are those from reading the rows."""
    # 1. Drop what is missing.
    notes = list(notes)
    tally, incomplete, dropped = _complete(tally, layout, notes)
    complete = _with_stated_levels(tally.where(rows_where(~incomplete)), layout.codings)

    # 2. Sum the outcome, and check the labels against those sums.
    summed = layout.outcome.summed(complete, layout.columns)
    values = summed.values | _weighted_sums(complete, layout)
    if layout.outcome.person_time or "events_squared" in values:  # the rows are counts
        values["rows"] = complete.rows
    notes += summed.notes
    notes += _check_labels(complete, layout, layout.outcome.named(summed.values).values())
    _refuse_misread_weights(tally, layout)

    # 3. Number the labels. Only those that occur in the complete rows get a place on an axis.
    others = ("outcome", "subgroup", "covariate")
    declared = {slot: key for slot, key in complete.keys.items() if slot.axis not in others}
    labelled = replace(complete, keys={slot: in_order(key) for slot, key in declared.items()})
    stratum, strata = crossed(labelled.on("stratum"), len(labelled.rows))
    group, group_labels = crossed(labelled.on("group"), len(labelled.rows))
    axes = {"group": Axis(group, len(group_labels)), "stratum": Axis(stratum, len(strata))}
    axes |= _sampling_axes(labelled, layout)
    endpoints = None
    if tally.on("endpoint"):
        axes["endpoint"], endpoints = _endpoints(tally, incomplete)
    if summed.categories is not None:
        axes["category"] = Axis(summed.categories.codes, len(summed.categories.labels))
    if layout.survey is not None:
        notes += lone_unit_doubts(layout.survey)
    reading = _reading(tally, layout, summed.event, int(complete.rows.sum()), notes, dropped)
    cells = Cells(
        outcome=layout.outcome,
        sums=Sums(axes, values),
        groups=None,
        strata=strata,
        stratifiers=tuple(key.name for key in labelled.on("stratum")),
        reading=reading,
        endpoints=endpoints,
        categories=None if summed.categories is None else categories_of(summed.categories),
        reread=partial(_apart, tally.apart, layout)
        if "rows" in values and tally.apart
        else None,
        survey=layout.survey,
    )

    # 4. Add the formula's terms and any subgroups.
    if layout.terms.group is not None:
        (key,) = labelled.on("group")
        all_levels = declared[Slot("group", key.name)].labels
        cells = _with_exposure(cells, layout.terms.group, layout.terms.curve, key, all_levels)
    if not (cells.groups and cells.groups.is_slope):  # a slope holds only its occupied cells
        CELLS.check(math.prod([len(group_labels), len(strata)]))
    if layout.terms.covariates:
        cells = _with_covariates(cells, layout.terms, complete)
    if complete.on("subgroup"):
        cells = _in_subgroups(cells, tally, incomplete)
    else:
        cells = _with_strata_checked(cells, complete)
    _check_time(cells)
    return cells
