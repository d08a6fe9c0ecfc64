"""What the summary says. The report layer decides how it looks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._errors import InputError, listing
from ptstats._formatting import capital, label
from ptstats._limits import GROUPS
from ptstats._notes import Note, distinct, doubts_among
from ptstats.inference._borrowed import stricter_than_the_fit
from ptstats.inference._checks import small_total
from ptstats.inference._effect_tests import independence_test
from ptstats.inference._fit import COLUMNS, Fit
from ptstats.inference._homogeneity_tests import heterogeneity, homogeneity_test
from ptstats.inference._other_fits import OtherFits
from ptstats.inference._slope_fit import SlopeFit
from ptstats.inference._test_results import HypothesisTest
from ptstats.inference._trend_tests import trend_test
from ptstats.report._layout import Table
from ptstats.views._result_frames import heaviest, prediction_limits, strata_columns

_MOST_STRATA, _MOST_LEVELS = 20, 10
_DISAGREE = 0.05
TEST_HEADER = ["", "Chi-squared", "df", "P-value"]


def stratifiers(fit: Fit) -> str:
    return label(" x ".join(map(str, fit.cells.strata.names)))


def scale_and_unit(fit: Fit, per: float | None) -> tuple[float, str]:
    """Give the factor on the measure, and the words that say so."""
    if per is None or fit.measure.is_ratio:
        return 1.0, ""
    return per, f" per {per:,.10g}"


def prediction(fit: Fit, position: int, alpha: float, scale: float = 1.0) -> str | None:
    limits = prediction_limits(fit, alpha)
    if limits is None:
        return None
    ends = scale * limits[:, position]
    return (
        "undefined" if np.isnan(ends).any() else " to ".join(map(write.formatter(ends), ends))
    )


def facts_table(fit: Fit, title: str | None) -> Table:
    cells, reading = fit.cells, fit.cells.reading
    event = reading.event
    if (reading.most_in_a_row or 0) > 1:
        event += f", summed (at most {reading.most_in_a_row:,.10g} in a row)"
    if cells.categories and cells.categories.ordered:
        rising = listing(cells.categories.labels, written=label)
        event += f", in which higher categories win: {rising}"
    strata = f"{len(cells.strata):,}, by {stratifiers(fit)}" if cells.stratifiers else "none"
    clusters = None
    if reading.cluster:
        clusters = f"{cells.sums.shape('cluster')[0]:,}, by {reading.cluster}"
    facts = {
        "Compares": fit.groups.description,
        fit.outcome.subject: event,
        fit.outcome.total_heading: reading.time,
        "Clusters": clusters,
        "Strata": strata,
        "Rows used": f"{reading.rows:,}",
    }
    heading = f"{capital(fit.measure_label)}: {fit.description}" if title is None else title
    return Table(label(heading), None, [(name, label(x)) for name, x in facts.items() if x])


def _groups(fit: Fit, per: float | None) -> Table:
    events, totals = fit.cells.margin("group")
    crude = (per or 1) * events / np.where(totals > 0, totals, np.nan)
    number = write.formatter(crude)
    what = f"Crude {fit.outcome.quantity}" if fit.measure.shows_risks else "Proportion"
    what += f" per {per:,.10g}" if per else ""
    rows = [
        [label(level), write.count(a), write.count(n), number(rate)]
        for level, a, n, rate in zip(fit.groups.labels, events, totals, crude, strict=True)
    ]
    return Table(
        "Groups",
        [label(fit.groups.name), fit.outcome.events_heading, fit.outcome.total_heading, what],
        rows,
    )


def pooled_table(
    fit: Fit,
    fits: Sequence[tuple[str, Fit | None, int]],
    title: str,
    alpha: float,
    per: float | None,
) -> Table:
    """Tabulate rows that are each a label, a fit and one of its comparisons."""
    scale, unit = scale_and_unit(fit, per)
    columns = {id(each): each.columns(alpha) for _, each, _ in fits if each}
    number = write.formatter([scale * c[k] for c in columns.values() for k in COLUMNS[:3]])
    level = write.confidence(alpha)
    se_name = "SE of log" if fit.measure.is_ratio else "SE"
    z_name = "z" if fit.estimate().df is None else "z or t"
    rows = []
    for name, each, position in fits:
        if each is None:
            rows.append([name, "refused", *[""] * 5])
            continue
        estimate, lower, upper, z, p = (columns[id(each)][k][position] for k in COLUMNS)
        has_se, has_test = each.estimate().se is not None, each.estimate().test is not None
        rows.append(
            [
                name,
                *(number(scale * value) for value in (estimate, lower, upper)),
                number(scale * each.se(alpha)[position]) if has_se else "",
                write.statistic(z) if has_test and each.method.statistic == "z" else "",
                write.pvalue(p) if has_test else "",
            ]
        )
    header = ["", "Estimate", f"Lower {level}", f"Upper {level}", se_name, z_name, "P-value"]
    return Table(f"Pooled {fit.measure_label}{unit}{title}", header, rows)


def strata_tables(fit: Fit, alpha: float, per: float | None) -> Iterator[Table]:
    columns, (scale, unit) = strata_columns(fit, alpha), scale_and_unit(fit, per)
    counts, total = list(fit.counts_by_comparison()), fit.outcome.total_word
    words = [name.replace(fit.outcome.total_column, total) for name in counts]
    header = [capital(word.replace("reference_", "ref. ")) for word in words]
    header = [stratifiers(fit), *header, "Estimate", "Lower", "Upper", "Weight"]
    strata = fit.cells.strata
    most = len(strata) if len(strata) <= _MOST_STRATA else _MOST_STRATA // 2
    for position in range(len(fit.names)):
        shown = heaviest(columns["weight"][position], most)
        effects = scale * np.array([columns[k][position, shown] for k in COLUMNS[:3]])
        number = write.formatter(effects)
        rows = [
            [
                label(strata[i]),
                *(write.count(columns[k][position, i]) for k in counts),
                number(effects[0, row]),
                *("" if np.isnan(x) else number(x) for x in effects[1:, row]),
                write.percent(columns["weight"][position, i])
                if columns["used"][position, i]
                else "unused",
            ]
            for row, i in enumerate(shown)
        ]
        title = f"Strata: {fit.measure_label}{unit}, {fit.groups.title(position)}"
        if fit.assumes_independence:
            title += ", with Wald limits"
        if most < len(strata):
            title += f" (the {most} heaviest of {len(strata):,}; strata_frame() has all)"
        yield Table(title, header, rows)


def _disagreement(fit: Fit, which: str) -> str:
    names = [f'"{name}"' for name in ("random_effects", "mixed") if name in fit.methods]
    other = f" To generalise, see method={' or '.join(names)}." if names else ""
    return (
        f"The strata disagree{which} (homogeneity p < {_DISAGREE}). The pooled estimate is "
        f"an average over these strata, and its limits ignore their differences.{other}"
    )


def row_of_test(what: str, test: HypothesisTest) -> list[str]:
    statistic, df = (test.statistic**2, 1) if test.df is None else (test.statistic, test.df)
    name = test.name.replace(" test", "").replace("Cochran-Mantel-Haenszel", "CMH")
    return [
        f"{what}{name}",
        write.statistic(statistic),
        write.count(df),
        write.pvalue(test.pvalue),
    ]


def _is_matched(fit: Fit) -> bool:
    """Tell a conditional fit of small sets, whose own odds ratios are not worth showing."""
    is_conditional = (fit.measure.name, fit.method.name) == ("odds_ratio", "mle")
    return is_conditional and bool(fit.has_mostly_few_events(fit.estimate().used).all())


def has_homogeneity_test(fit: Fit) -> bool:
    return len(fit.cells.strata) > 1 and fit.assumes_independence and not _is_matched(fit)


class _Tests:
    """The table of tests, and the notes that they add."""

    def __init__(self, fit: Fit) -> None:
        self._rows: list[list[str]] = []
        self.notes: list[Note] = []
        is_slope, several = isinstance(fit, SlopeFit), len(fit.names) > 1
        if is_slope:
            trend = trend_test(fit, None, "score" if fit.assumes_independence else "mle")
            self._add("", trend)
            self.notes += doubts_among(trend.notes)
        elif several and len(fit.names) < GROUPS.most:
            self._add_joint_test(fit)
        for name, comparison in zip(fit.names, fit.comparisons, strict=True):
            which = f", {comparison}" if several else ""
            if not is_slope:
                self._add_independence(f"Independence{which}: ", fit, name)
            if has_homogeneity_test(fit):
                self._add_homogeneity(fit, name, which)
        if not is_slope:
            self.notes += fit.worded(small_total(fit, where=True))
        self.table = Table("Tests", TEST_HEADER, self._rows)

    def _add(self, what: str, test: HypothesisTest) -> None:
        self._rows.append(row_of_test(what, test))

    def _add_independence(self, what: str, fit: Fit, name: str | None) -> None:
        test = independence_test(fit, None, name)
        self._add(what, test)
        # The row names its test, so here a difference from the fit is only a note.
        borrowed = stricter_than_the_fit(fit, 1.0, None)
        self.notes += [*borrowed, *(x for x in test.notes if x.startswith("P is from"))]

    def _add_joint_test(self, fit: Fit) -> None:
        try:
            self._add_independence("Independence, all groups: ", fit, None)
        except InputError as refusal:
            self.notes.append(Note(str(refusal)))

    def _add_homogeneity(self, fit: Fit, name: str, which: str) -> None:
        test = homogeneity_test(fit, None, name)
        self._add(f"Homogeneity{which}: ", test)
        doubts = doubts_among(test.notes)
        self.notes += test.notes if np.isnan(test.pvalue) else doubts
        if not doubts and test.pvalue < _DISAGREE and fit.estimate().prediction is None:
            self.notes.append(Note(_disagreement(fit, which)))


def _variation(fit: Fit, alpha: float, per: float | None) -> Iterator[Table]:
    level, (scale, unit) = write.confidence(alpha), scale_and_unit(fit, per)
    for position, name in enumerate(fit.names):
        found = heterogeneity(fit, alpha, name)
        tau2 = "Tau-squared" + (" of the log" if fit.measure.is_ratio else "")
        rows = [
            (f"I-squared ({level} limits)", found._i2_text()),
            (f"{tau2} ({level} limits)", found._tau2_text(scale)),
        ]
        if fit.estimate().tau2_test is not None:  # Q, and all that rests on it, is not its own
            rows = [(tau2, write.formatter(found.tau2)(found.tau2))]
        interval = prediction(fit, position, alpha, scale) or ""
        rows.append((f"{level} prediction interval", interval))
        yield Table(f"Variation between strata{unit}: {fit.groups.title(position)}", None, rows)


def summarise(
    fit: Fit,
    notes: Sequence[Note],
    alpha: float,
    methods: Any,
    per: float | None,
    title: str | None,
) -> Any:
    from ptstats.report._statsmodels_summary import Summary

    tables = [facts_table(fit, title)]
    more: list[Note] = []
    if len(fit.groups.labels) <= _MOST_LEVELS:
        tables.append(_groups(fit, per))
    if methods is None:
        rows: list[tuple[str, Fit | None, int]] = [
            (c, fit, i) for i, c in enumerate(fit.comparisons)
        ]
        tables.append(
            pooled_table(fit, rows, "" if title is None else f": {fit.description}", alpha, per)
        )
    else:
        others = OtherFits(fit, methods)
        more = others.notes
        for position in range(len(fit.names)):
            rows = [
                (
                    capital(each.description if each else fit.methods[name].label),
                    each,
                    position,
                )
                for name, each in others.fits.items()
            ]
            tables.append(
                pooled_table(fit, rows, f", {fit.groups.title(position)}", alpha, per)
            )
    if fit.estimate().prediction is not None:
        tables += _variation(fit, alpha, per)
    if _is_matched(fit):
        more = [*more, Note("The strata are small, so only strata_frame() lists them.")]
    elif len(fit.cells.strata) > 1:
        tables += strata_tables(fit, alpha, per)
    tests = _Tests(fit)
    return Summary([*tables, tests.table], distinct([*notes, *more, *tests.notes]))
