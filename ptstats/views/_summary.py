"""What the summary says. The report layer decides how it looks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._errors import listing
from ptstats._formatting import capital, label
from ptstats.inference._estimates import COLUMNS, Analysis, Estimates, Overview, Strata
from ptstats.inference._test_results import HypothesisTest
from ptstats.methods.core._arrays import Array
from ptstats.report._layout import Table

_MOST_STRATA = 20


def _stratifiers(analysis: Analysis) -> str:
    return label(" x ".join(map(str, analysis.strata.names)))


def _scale_and_unit(analysis: Analysis, per: float | None) -> tuple[float, str]:
    """Give the factor on the measure, and the words that say so."""
    if per is None or analysis.measure.is_ratio:
        return 1.0, ""
    return per, f" per {per:,.10g}"


def _prediction(found: Estimates, position: int, scale: float) -> str | None:
    if found.prediction is None:
        return None
    ends = scale * found.prediction[:, position]
    return (
        "undefined" if np.isnan(ends).any() else " to ".join(map(write.formatter(ends), ends))
    )


def _facts(analysis: Analysis, dispersion: float | None, title: str | None) -> Table:
    reading, outcome, event = analysis.reading, analysis.outcome, analysis.reading.event
    if (reading.most_in_a_row or 0) > 1:
        event += f", summed (at most {reading.most_in_a_row:,.10g} in a row)"
    if analysis.categories and analysis.categories.ordered:
        rising = listing(analysis.categories.labels, written=label)
        event += f", in which higher categories win: {rising}"
    strata = f"{len(analysis.strata):,}, by {_stratifiers(analysis)}"
    facts = {
        "Compares": analysis.groups.description,
        outcome.subject: event,
        outcome.total_heading: reading.time,
        **analysis.variance.facts,
        "Strata": strata if analysis.stratifiers else "none",
        "Covariates": ", ".join(analysis.covariates),
        "Dispersion": None if dispersion is None else write.fixed(dispersion),
        "Rows used": f"{reading.rows:,}",
    }
    heading = (
        f"{capital(analysis.measure_label)}: {analysis.method}" if title is None else title
    )
    return Table(label(heading), None, [(name, label(x)) for name, x in facts.items() if x])


def _groups(
    analysis: Analysis,
    counts: dict[str, Array],
    weighted: dict[str, Array] | None,
    per: float | None,
) -> Table:
    """Tabulate each group's events and total, which ``counts`` has, and its observed figure."""
    outcome, groups, events, totals = analysis.outcome, analysis.groups, *counts.values()
    sums = weighted or counts
    observed = (
        (per or 1) * sums["events"] / np.where(sums["totals"] > 0, sums["totals"], np.nan)
    )
    number = write.formatter(observed)
    if analysis.measure.shows_risks:
        what = f"{'Weighted' if weighted else 'Crude'} {outcome.quantity}"
    else:
        what = "Weighted proportion" if weighted else "Proportion"
    what += f" per {per:,.10g}" if per else ""
    rows = [
        [label(level), write.count(events[i]), write.count(totals[i]), number(observed[i])]
        for i, level in enumerate(groups.labels)
    ]
    header = [label(groups.name), outcome.events_heading, outcome.total_heading, what]
    return Table("Groups", header, rows)


def _categories(analysis: Analysis, people: Array, weighted: dict[str, Array] | None) -> Table:
    """Tabulate ``people``, shaped (groups, categories), with their shares of each group."""
    assert analysis.categories is not None
    levels, sums = analysis.categories.labels, weighted["totals"] if weighted else people
    sizes = sums.sum(1, keepdims=True)
    shares = sums / np.where(sizes > 0, sizes, np.nan)
    rows = [
        [
            label(level),
            *(
                f"{write.count(count)} ({write.percent(share)})"
                for count, share in zip(people[:, place], shares[:, place], strict=True)
            ),
        ]
        for place, level in enumerate(levels)
    ]
    header = [label(levels.name), *map(label, analysis.groups.labels)]
    title = "People in each category" + (", with weighted percentages" if weighted else "")
    return Table(title, header, rows)


def _pooled(
    own: Estimates,
    lines: Sequence[tuple[str, Estimates | None, int]],
    title: str,
    per: float | None,
) -> Table:
    """Tabulate lines that are each a label, some estimates and one of their comparisons."""
    scale, unit = _scale_and_unit(own.analysis, per)
    shown = {id(each): each.limits for _, each, _ in lines if each}
    number, rows = write.formatter(scale * np.array(list(shown.values()))), []
    for name, each, position in lines:
        if each is None:
            rows.append([name, "refused", *[""] * 5])
            continue
        *limits, z, p = (each.figures[column][position] for column in COLUMNS)
        rows.append(
            [
                name,
                *(number(scale * value) for value in limits),
                "" if "se" in each.lacks else number(scale * each.se[position]),
                "" if each.lacks & {"pvalue", "statistic"} else write.statistic(z),
                "" if "pvalue" in each.lacks else write.pvalue(p),
            ]
        )
    header = _limits_header(own.alpha)
    header += ["SE of log" if own.analysis.measure.is_ratio else "SE"]
    header += ["z or t" if own.uses_t else "z", "P-value"]
    return Table(f"Pooled {own.analysis.measure_label}{unit}{title}", header, rows)


def _estimates(found: Overview, per: float | None, title: str | None) -> Iterator[Table]:
    own, analysis = found.estimates, found.estimates.analysis
    if found.methods:
        for position in analysis.groups.positions(None):
            lines = [(capital(name), each, position) for name, each in found.methods.items()]
            yield _pooled(own, lines, f", {analysis.groups.title(position)}", per)
    elif analysis.categories is None or analysis.categories.ordered:
        lines = [(name, own, i) for i, name in enumerate(analysis.groups.comparisons)]
        yield _pooled(own, lines, "" if title is None else f": {analysis.method}", per)


def _limits_header(alpha: float) -> list[str]:
    level = write.confidence(alpha)
    return ["", "Estimate", f"Lower {level}", f"Upper {level}"]


def _regression(found: Overview, per: float | None) -> Iterator[Table]:
    own, analysis = found.estimates, found.estimates.analysis
    header = _limits_header(own.alpha)
    if own.standardised is not None:
        figures = (per or 1) * own.standardised
        rows = [
            [label(level), *map(write.formatter(figures), limits)]
            for level, limits in zip(analysis.groups.labels, figures.T, strict=True)
        ]
        unit = f" per {per:,.10g}" if per else ""
        yield Table(f"Standardised {analysis.outcome.quantity}{unit}", header, rows)
    if found.covariates is not None:
        rows = [
            [label(name), *map(write.fixed, limits), write.statistic(z), write.pvalue(p)]
            for name, *limits, z, p in found.covariates[COLUMNS].itertuples()
        ]
        measure = analysis.measure_label
        if own.standardised is not None:  # the covariates are those of the model averaged
            measure = f"conditional {analysis.outcome.conditional_measure}"
        statistic = "t" if "df" in found.covariates else "z"
        yield Table(f"Covariates: {measure}", [*header, statistic, "P-value"], rows)


def _variation(found: Overview, per: float | None) -> Iterator[Table]:
    own, analysis = found.estimates, found.estimates.analysis
    level, (scale, unit) = write.confidence(own.alpha), _scale_and_unit(analysis, per)
    tau2 = "Tau-squared" + (" of the log" if analysis.measure.is_ratio else "")
    for position, each in enumerate(found.variation):
        measures = each.measures
        rows: list[tuple[str, str]] = [(tau2, write.formatter(measures.tau2)(measures.tau2))]
        if each.is_from_q:
            rows = [
                (f"I-squared ({level} limits)", measures._i2_text()),
                (f"{tau2} ({level} limits)", measures._tau2_text(scale)),
            ]
            if each.test.statistic != measures.q:  # the test below is then Breslow-Day's
                rows.append((f"Cochran's Q ({measures.df} df)", write.statistic(measures.q)))
        rows.append((f"{level} prediction interval", _prediction(own, position, scale) or ""))
        yield Table(
            f"Variation between strata{unit}: {analysis.groups.title(position)}", None, rows
        )


def _strata(analysis: Analysis, found: Strata, per: float | None) -> Iterator[Table]:
    outcome = analysis.outcome
    strata = analysis.strata
    (scale, unit) = _scale_and_unit(analysis, per)
    words = [name.replace(outcome.total_column, outcome.total_word) for name in found.counts]
    header = [capital(word.replace("reference_", "ref. ")) for word in words]
    header = [_stratifiers(analysis), *header, "Estimate", "Lower", "Upper", "Weight"]
    most = len(strata) if len(strata) <= _MOST_STRATA else _MOST_STRATA // 2
    for position, weights in enumerate(found.weights):
        shown = found.heaviest(position, most)
        effects = scale * found.limits[:, position, shown]
        number = write.formatter(effects)
        rows = [
            [
                label(strata[i]),
                *(write.count(counts[position, i]) for counts in found.counts.values()),
                number(effects[0, row]),
                *("" if np.isnan(x) else number(x) for x in effects[1:, row]),
                write.percent(weights[i]) if found.used[position, i] else "unused",
            ]
            for row, i in enumerate(shown)
        ]
        title = f"Strata: {analysis.measure_label}{unit}, {analysis.groups.title(position)}"
        if not analysis.variance.no_strata_limits:
            title += ", with Wald limits"
        if most < len(strata):
            title += f" (the {most} heaviest of {len(strata):,}; strata_frame() has all)"
        yield Table(title, header, rows)


def _row_of_test(what: str, test: HypothesisTest) -> list[str]:
    statistic, df = test.statistic**2, 1.0  # z or t, as a chi-squared
    if test.df is not None and test._symbol != "t":
        statistic, df = test.statistic, test.df
    name = test.name.replace(" test", "").replace("Cochran-Mantel-Haenszel", "CMH")
    return [
        f"{what}{name}",
        write.statistic(statistic),
        write.count(df),
        write.pvalue(test.pvalue),
    ]


def summary_of(found: Overview, per: float | None, title: str | None) -> Any:
    from ptstats.report._statsmodels_summary import Summary

    analysis = found.estimates.analysis
    tables = [_facts(analysis, found.dispersion, title)]
    if found.levels and analysis.categories:
        tables.append(_categories(analysis, found.levels["totals"], found.weighted_levels))
    elif found.levels:
        tables.append(_groups(analysis, found.levels, found.weighted_levels, per))
    tables += [
        *_estimates(found, per, title),
        *_regression(found, per),
        *_variation(found, per),
    ]
    if found.imputation is not None:
        lines = zip(analysis.groups.comparisons, *found.imputation, strict=True)
        rows = [
            [name, write.count(round(df, 1)), write.percent(fmi)] for name, df, fmi in lines
        ]
        tables.append(Table("Imputations", ["", "df of t", "Missing information"], rows))
    if found.strata:
        tables += _strata(analysis, found.strata, per)
    if found.tests:
        rows = [_row_of_test(*row) for row in found.tests]
        tables.append(Table("Tests", ["", "Chi-squared", "df", "P-value"], rows))
    return Summary(tables, found.notes)
