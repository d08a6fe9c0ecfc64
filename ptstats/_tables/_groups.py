"""The tables that have a line for each group: under several adjustments, or jointly."""

import math
from collections.abc import Iterator, Sequence

from ptstats._errors import InputError
from ptstats._estimates._rows import Estimates, Kind
from ptstats._formatting import capital, in_a_list
from ptstats._notes import Note, distinct
from ptstats._tables._builder import TableColumn, lines_of, report_of, table_of
from ptstats._tables._captions import Captions, Options
from ptstats._tables._columns import TableColumns
from ptstats._tables._report_table import ReportTable
from ptstats._writers._layout import Heading


def _headings(captions: Captions) -> list[str]:
    """Give the spanning heading of each adjustment."""
    models, headings = captions.estimates.models, list[str]()
    long = [model for model in models if captions.is_long(model.adjusted_for)]
    for number, model in enumerate(models):
        text = capital(captions.short_adjustment(model.adjusted_for))
        if len(long) > 1 and captions.is_long(model.adjusted_for):  # or all would be "Adjusted"
            text = (
                f"Model {sum(captions.is_long(x.adjusted_for) for x in models[: number + 1])}"
            )
        headings.append(
            captions.words.heading(text if model.heading is None else model.heading)
        )
    return headings


def _is_alone(estimates: Estimates) -> bool:
    first, *others = estimates.models
    return not (others or first.adjusted_for or first.heading)


def _results(columns: TableColumns, number: int) -> list[TableColumn]:
    """Give one adjustment's estimates and P, after any standardised figures."""
    estimates, results = columns.captions.estimates, []
    standardised = estimates.where(kind="standardised", model=number)
    # Without adjustment, a standardised figure is only the observed one again. But a negative
    # binomial weights the rows otherwise than by their time.
    is_new = estimates.models[number].analysis.adjusting or not math.isnan(
        estimates.rows[0].data_rows
    )
    if standardised and is_new:
        heading = f"Standardised {columns.unit.quantity}"
        results.append(columns.own_figure(heading, heading, "standardised", model=number))
    results += [columns.estimate(model=number), *columns.margin(model=number)]
    return [*results, columns.pvalue(model=number)]


def _footnotes(captions: Captions, headings: Sequence[str]) -> Iterator[str]:
    """Name the methods and the tests, and say what each column is adjusted for and rests on."""
    models = list(zip(headings, captions.estimates.models, strict=True))
    # Random effects, say, have no crude form, so that column is by the default method.
    others = {model.analysis.method for _, model in models} - {captions.analysis.method}
    is_dropped = _is_alone(captions.estimates) and captions.estimates.analysis.adjusting
    yield captions.method_footnote(
        [] if is_dropped else None,
        more=f"; for the {captions.adjustment([])} estimate, {others.pop()}" if others else "",
    )
    tests = {model.analysis.test: heading for heading, model in models}
    named = [f"{test} ({heading})" for test, heading in tests.items()]
    yield captions.test_footnote(in_a_list(named if len(tests) > 1 else list(tests)))
    yield from captions.own_footnotes
    subjects, strata = {}, {}
    for heading, model in models:
        subject = f"the estimate {captions.adjustment(model.adjusted_for)}"
        if model.heading is not None or captions.is_long(model.adjusted_for):
            yield captions.adjustment_footnote(heading, model.adjusted_for)
            is_adjective = heading.lower().endswith(("adjusted", "matched"))
            subject = f"the {heading.lower()} estimate" if is_adjective else heading
        if model.adjusted_for:
            subjects[subject] = model
        if stratifiers := model.analysis.stratifiers:
            by = in_a_list(captions.words.variables(stratifiers))
            strata[by] = f"{len(model.analysis.strata):,}, by {by}"
    yield f"Strata: {'; '.join(strata.values())}." if strata else ""
    yield from captions.used_footnotes(subjects)
    yield from captions.data_footnotes(names_event=captions.needs_event)


def _notes(estimates: Estimates, headings: Sequence[str]) -> tuple[Note, ...]:
    """Give the fit's own notes first, so that a column is named only for what is new in it."""
    notes = list(estimates.notes)
    for heading, model in zip(headings, estimates.models, strict=True):
        for note in model.notes:
            if not note.footnote:
                notes.append(note.about(heading))
            elif all(note in other.notes for other in estimates.models):
                notes.append(note)
            else:  # it says how some numbers were got, so it names each column that has it
                notes.append(Note(note.about(heading).fact, footnote=True))
    return distinct(notes)


def group_table(estimates: Estimates, options: Options) -> ReportTable:
    """Lay out a line for each group or value of a curve, and a block for each adjustment."""
    captions = Captions(estimates, options)
    if captions.is_case_control and estimates.where(kind="observed"):
        raise InputError("A case-control study has no risks. Leave out group_limits=.")
    if captions.is_case_control and estimates.where(kind="standardised"):
        raise InputError(
            'A case-control study has no risks to average. Fit method="mle" or "unconditional".'
        )
    columns, headings = TableColumns(captions), _headings(captions)
    # A lone column of unadjusted estimates has nothing to be told apart from, so only a frame
    # names it.
    spans = [Heading("", headings[0])] if _is_alone(estimates) else headings
    table = table_of(
        options.title_or(captions.title),
        captions.words.term_heading(estimates.variables[0]),
        lines_of(captions, estimates.rows, ["level", "at", "name"]),
        [*columns.counts(), *((x, _results(columns, i)) for i, x in enumerate(spans))],
    )
    footnotes, notes = _footnotes(captions, headings), _notes(estimates, headings)
    return report_of(captions, table, footnotes, notes, captions.scaled(estimates.data))


def joint_table(estimates: Estimates, options: Options) -> ReportTable:
    """Lay out two factors against one reference, as Knol and VanderWeele (2012) advise."""
    captions = Captions(estimates, options)
    columns, words, (modifier,) = TableColumns(captions), captions.words, estimates.variables
    spans: dict[Kind, str] = {
        "joint": "Against one reference",
        "effect": f"Within levels of {words.term(modifier)}",
    }
    results = [
        (words.heading(text), [columns.estimate(kind=kind), columns.pvalue(kind=kind)])
        for kind, text in spans.items()
    ]
    table = table_of(
        options.title_or(f"{captions.title} and {words.term(modifier)}"),
        words.term_heading(captions.groups.name),
        lines_of(captions, estimates.rows, ["by_level", "section", "level", "name"]),
        [*columns.counts(), *results],
    )
    # A heading such as "Cases" from the user names the event as well as a title would.
    is_named = words.heading(events := captions.outcome.events_heading) != events
    adjusting = [name for name in estimates.analysis.adjusting if name != modifier]
    footnotes = [
        captions.method_footnote(adjusting or None),
        captions.test_footnote(estimates.analysis.test),
        *captions.own_footnotes,
        *captions.used_footnotes({"the model": estimates.fitted}),
        *captions.data_footnotes(names_event=captions.needs_event and not is_named),
    ]
    return report_of(
        captions, table, footnotes, estimates.notes, captions.scaled(estimates.data)
    )
