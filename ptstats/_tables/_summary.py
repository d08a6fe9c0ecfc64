"""What the summary says. The report layer decides how it looks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._errors import listing
from ptstats._formatting import capital, label
from ptstats._inference._analysis import COLUMNS, Analysis, Estimates, Overview, Strata
from ptstats._inference._test_results import HypothesisTest
from ptstats._methods.core._arrays import Array
from ptstats._writers._layout import Table

_MOST_STRATA = 20


def _stratifiers(analysis: Analysis) -> str:
    return label(" x ".join(map(str, analysis.strata.names)))


def _scale_and_unit(analysis: Analysis, per: float | None) -> tuple[float, str]:
    """Give the factor on the measure, and the words that say so."""
    if per is None or analysis.measure.is_ratio:
        return 1.0, ""
    return per, f" per {per:,.10g}"


def _prediction(estimates: Estimates, position: int, scale: float) -> str | None:
    """Write one comparison's prediction interval; None if the method has none."""
    if estimates.prediction is None:
        return None
    ends = scale * estimates.prediction[:, position]
    return (
        "undefined" if np.isnan(ends).any() else " to ".join(map(write.formatter(ends), ends))
    )


def _facts(analysis: Analysis, dispersion: float | None, title: str | None) -> Table:
    """List what was analysed, under the summary's title."""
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
    overview: Overview,
    lines: Sequence[tuple[str, Estimates | None, int]],
    title: str,
    per: float | None,
) -> Table:
    """Tabulate estimates with their limits and tests.

    Each of the ``lines`` is a label, some estimates, and the position of one of their
    comparisons. The estimates are None if that method refused the data.
    """
    fitted = overview.estimates
    scale, unit = _scale_and_unit(fitted.analysis, per)
    # One number of decimals suits them all. Lines that share their estimates count once.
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
    header = _limits_header(fitted.alpha)
    header += ["SE of log" if fitted.analysis.measure.is_ratio else "SE"]
    statistic = "z or t" if overview.methods else "t"
    header += [statistic if fitted.uses_t else "z", "P-value"]
    measure = fitted.analysis.measure_label
    measure = capital(measure) if overview.is_regression else f"Pooled {measure}"
    return Table(f"{measure}{unit}{title}", header, rows)


def _estimates(overview: Overview, per: float | None, title: str | None) -> Iterator[Table]:
    """Tabulate the fit's comparisons; or, for each comparison, the methods asked for."""
    fitted, analysis = overview.estimates, overview.estimates.analysis
    if overview.methods:
        for position in analysis.groups.positions(None):
            lines = [(capital(name), each, position) for name, each in overview.methods.items()]
            yield _pooled(overview, lines, f", {analysis.groups.title(position)}", per)
    elif analysis.categories is None or analysis.categories.ordered:
        lines = [(name, fitted, i) for i, name in enumerate(analysis.groups.comparisons)]
        yield _pooled(overview, lines, "" if title is None else f": {analysis.method}", per)


def _limits_header(alpha: float) -> list[str]:
    level = write.confidence(alpha)
    return ["", "Estimate", f"Lower {level}", f"Upper {level}"]


def _regression(overview: Overview, per: float | None) -> Iterator[Table]:
    """Tabulate any standardised risks, and any covariates' ratios."""
    fitted, analysis = overview.estimates, overview.estimates.analysis
    header = _limits_header(fitted.alpha)
    if fitted.standardised is not None:
        figures = (per or 1) * fitted.standardised
        rows = [
            [label(level), *map(write.formatter(figures), limits)]
            for level, limits in zip(analysis.groups.labels, figures.T, strict=True)
        ]
        unit = f" per {per:,.10g}" if per else ""
        yield Table(f"Standardised {analysis.outcome.quantity}{unit}", header, rows)
    if overview.covariates is not None:
        rows = [
            [label(name), *map(write.fixed, limits), write.statistic(z), write.pvalue(p)]
            for name, *limits, z, p in overview.covariates[COLUMNS].itertuples()
        ]
        measure = analysis.measure_label
        if fitted.standardised is not None:  # the covariates are those of the model averaged
            measure = f"conditional {analysis.outcome.conditional_measure}"
        statistic = "t" if "df" in overview.covariates else "z"
        yield Table(f"Covariates: {measure}", [*header, statistic, "P-value"], rows)


def _variation(overview: Overview, per: float | None) -> Iterator[Table]:
    """Tabulate how each comparison varies between strata, for a fit that lets it."""
    fitted, analysis = overview.estimates, overview.estimates.analysis
    level, (scale, unit) = write.confidence(fitted.alpha), _scale_and_unit(analysis, per)
    tau2 = "Tau-squared" + (" of the log" if analysis.measure.is_ratio else "")
    for position, each in enumerate(overview.variation):
        measures = each.measures
        rows: list[tuple[str, str]] = [(tau2, write.formatter(measures.tau2)(measures.tau2))]
        if each.is_from_q:
            rows = [
                (f"I-squared ({level} limits)", measures._i2_text()),
                (f"{tau2} ({level} limits)", measures._tau2_text(scale)),
            ]
            if each.test.statistic != measures.q:  # the test below is then Breslow-Day's
                rows.append((f"Cochran's Q ({measures.df} df)", write.statistic(measures.q)))
        rows.append(
            (f"{level} prediction interval", _prediction(fitted, position, scale) or "")
        )
        yield Table(
            f"Variation between strata{unit}: {analysis.groups.title(position)}", None, rows
        )


def _strata(analysis: Analysis, strata: Strata, per: float | None) -> Iterator[Table]:
    """Tabulate the strata of each comparison: all of a few, or the heaviest of many."""
    outcome = analysis.outcome
    labels = analysis.strata
    scale, unit = _scale_and_unit(analysis, per)
    words = [name.replace(outcome.total_column, outcome.total_word) for name in strata.counts]
    header = [capital(word.replace("reference_", "ref. ")) for word in words]
    header = [_stratifiers(analysis), *header, "Estimate", "Lower", "Upper", "Weight"]
    most = len(labels) if len(labels) <= _MOST_STRATA else _MOST_STRATA // 2
    for position, weights in enumerate(strata.weights):
        shown = strata.heaviest(position, most)
        effects = scale * strata.limits[:, position, shown]
        number = write.formatter(effects)
        rows = [
            [
                label(labels[i]),
                *(write.count(counts[position, i]) for counts in strata.counts.values()),
                number(effects[0, row]),
                *("" if np.isnan(x) else number(x) for x in effects[1:, row]),
                write.percent(weights[i]) if strata.used[position, i] else "unused",
            ]
            for row, i in enumerate(shown)
        ]
        title = f"Strata: {analysis.measure_label}{unit}, {analysis.groups.title(position)}"
        if not analysis.variance.no_strata_limits:
            title += ", with Wald limits"
        if most < len(labels):
            title += f" (the {most} heaviest of {len(labels):,}; strata_frame() has all)"
        yield Table(title, header, rows)


def _row_of_test(what: str, test: HypothesisTest) -> list[str]:
    """Write a test as a row of the table, in which every statistic is a chi-squared."""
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


def summary_of(overview: Overview, per: float | None, title: str | None) -> Any:
    """Make the summary of ``Results.summary``, whose arguments these are."""
    # statsmodels is slow to import, so this waits until it is needed.
    from ptstats._writers._statsmodels_summary import Summary

    analysis = overview.estimates.analysis
    tables = [_facts(analysis, overview.dispersion, title)]
    if overview.levels and analysis.categories:
        tables.append(
            _categories(analysis, overview.levels["totals"], overview.weighted_levels)
        )
    elif overview.levels:
        tables.append(_groups(analysis, overview.levels, overview.weighted_levels, per))
    tables += [
        *_estimates(overview, per, title),
        *_regression(overview, per),
        *_variation(overview, per),
    ]
    if overview.imputation is not None:
        lines = zip(analysis.groups.comparisons, *overview.imputation, strict=True)
        rows = [
            [name, ">10,000" if df > 1e4 else write.count(round(df, 1)), write.percent(fmi)]
            for name, df, fmi in lines
        ]
        tables.append(Table("Imputations", ["", "df of t", "Missing information"], rows))
    if overview.strata:
        tables += _strata(analysis, overview.strata, per)
    if overview.tests:
        rows = [_row_of_test(*row) for row in overview.tests]
        tables.append(Table("Tests", ["", "Chi-squared", "df", "P-value"], rows))
    return Summary(tables, overview.notes)
