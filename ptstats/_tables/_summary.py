"""The summary: several small tables, with more decimals than a paper's and no labels."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from ptstats import _formatting as write
from ptstats._arguments import check_optional_per
from ptstats._estimates._rows import Estimates, Row
from ptstats._formatting import capital, label
from ptstats._inference._test_results import i2_text, tau2_text
from ptstats._writers._layout import Table


def _by_section(rows: Iterable[Row]) -> dict[str | None, list[Row]]:
    sections: dict[str | None, list[Row]] = {}
    for row in rows:
        sections.setdefault(row.section, []).append(row)
    return sections


class _Tables:
    """Each method gives the tables of one part of a summary, or none if it has no rows."""

    def __init__(self, estimates: Estimates, per: float | None) -> None:
        self.estimates, self.analysis, self.where = (
            estimates,
            estimates.analysis,
            estimates.where,
        )
        self.outcome, self.measure = self.analysis.outcome, self.analysis.measure
        # The factor on a group's own figure and the words for it, and then those of the
        # measure.
        self.per, self.base = per or 1, f" per {per:,.10g}" if per else ""
        self.scale, self.unit = (1, "") if self.measure.is_ratio else (self.per, self.base)
        self.level = write.confidence(estimates.alpha)
        self.limits_header = ["", "Estimate", f"Lower {self.level}", f"Upper {self.level}"]
        self.is_weighted = bool(self.analysis.reading.sampling_weights)

    def groups(self) -> Iterator[Table]:
        """Each group's events and total, and its observed figure."""
        if rows := self.where(kind="count"):
            number = write.formatter([self.per * row.rate for row in rows])
            what = f"{'Weighted' if self.is_weighted else 'Crude'} {self.outcome.quantity}"
            if not self.measure.shows_risks:
                what = "Weighted proportion" if self.is_weighted else "Proportion"
            counts = [self.outcome.events_heading, self.outcome.total_heading]
            body = [
                [
                    label(x.level),
                    write.count(x.events),
                    write.count(x.total),
                    number(self.per * x.rate),
                ]
                for x in rows
            ]
            yield Table(
                "Groups", [label(self.analysis.groups.name), *counts, what + self.base], body
            )

    def categories(self) -> Iterator[Table]:
        """The people in each category, with their share of each group."""
        cells = {(row.category, row.level): row for row in self.where(kind="category")}
        if cells and self.analysis.categories:
            categories, levels = self.analysis.categories.labels, self.analysis.groups.labels
            body = []
            for category in categories:
                rows = (cells[category, level] for level in levels)
                counts = (f"{write.count(x.events)} ({write.percent(x.rate)})" for x in rows)
                body.append([label(category), *counts])
            title = "People in each category" + ", with weighted percentages" * self.is_weighted
            yield Table(title, [label(categories.name), *map(label, levels)], body)

    def effects(self, *, names_method: bool) -> Iterator[Table]:
        """The fit's comparisons; or, for each comparison, the methods that were asked for."""
        effects = self.where(kind="effect", stratum=None)
        number = write.formatter([self.scale * row.limits for row in effects])
        for section, rows in _by_section(effects).items():
            body = []
            for row in rows:
                lacks = self.estimates.models[row.model].lacks if not row.gap else frozenset()
                figures = [
                    *(number(self.scale * value) for value in row.limits),
                    "" if "se" in lacks else number(self.scale * row.se),
                    "" if lacks & {"pvalue", "statistic"} else write.statistic(row.statistic),
                    "" if "pvalue" in lacks else write.pvalue(row.pvalue),
                ]
                body.append([str(row.name), *([row.gap, *[""] * 5] if row.gap else figures)])
            statistic = ("z or t" if section else "t") if self.estimates.fitted.uses_t else "z"
            error = "SE of log" if self.measure.is_ratio else "SE"
            measure = self.analysis.measure_label
            title = (f"Pooled {measure}" if rows[0].is_total else capital(measure)) + self.unit
            title += f", {section}" if section else f": {self.analysis.method}" * names_method
            yield Table(title, [*self.limits_header, error, statistic, "P-value"], body)

    def regression(self) -> Iterator[Table]:
        """Any standardised risks, and any covariates' ratios."""
        measure = self.analysis.measure_label
        if rows := self.where(kind="standardised"):
            number = write.formatter([self.per * row.limits for row in rows])
            body = [[label(row.level), *map(number, self.per * row.limits)] for row in rows]
            yield Table(
                f"Standardised {self.outcome.quantity}{self.base}", self.limits_header, body
            )
            # The covariates are those of the model that is averaged.
            measure = f"conditional {self.outcome.conditional_measure}"
        if rows := self.where(kind="covariate"):
            body = [
                [
                    label(x.name),
                    *map(write.fixed, x.limits),
                    write.statistic(x.statistic),
                    write.pvalue(x.pvalue),
                ]
                for x in rows
            ]
            statistic = "z" if all(math.isnan(row.df) for row in rows) else "t"
            yield Table(
                f"Covariates: {measure}", [*self.limits_header, statistic, "P-value"], body
            )

    def variation(self) -> Iterator[Table]:
        """How each comparison varies between strata, for a fit that lets it."""
        name = "Tau-squared" + " of the log" * self.measure.is_ratio
        for prediction in self.where(kind="prediction"):
            own = {row.kind: row for row in self.where(section=prediction.section)}
            tau2 = self.scale**2 * own["tau2"].limits
            facts = [(name, str(write.formatter(tau2[0])(tau2[0])))]
            if i2 := own.get("i2"):
                facts = [
                    (f"I-squared ({self.level} limits)", i2_text(*i2.limits)),
                    (f"{name} ({self.level} limits)", tau2_text(*tau2)),
                ]
                if (
                    own["homogeneity"].statistic != i2.statistic
                ):  # the test is then Breslow-Day's
                    facts.append(
                        (f"Cochran's Q ({i2.df:.10g} df)", write.statistic(i2.statistic))
                    )
            ends = self.scale * prediction.limits[1:]
            limits = (
                "undefined"
                if np.isnan(ends).any()
                else " to ".join(map(write.formatter(ends), ends))
            )
            facts.append((f"{self.level} prediction interval", limits))
            yield Table(
                f"Variation between strata{self.unit}: {prediction.section}", None, facts
            )

    def imputations(self) -> Iterator[Table]:
        if rows := self.where(kind="imputation"):
            body = [
                [
                    str(x.name),
                    ">10,000" if x.df > 1e4 else write.count(round(x.df, 1)),
                    write.percent(x.weight),
                ]
                for x in rows
            ]
            yield Table("Imputations", ["", "df of t", "Missing information"], body)

    def strata(self) -> Iterator[Table]:
        """Each comparison's strata, with the counts of both groups."""
        counts = self.outcome.named({"events": "events", "totals": "total"})
        words = [
            name.replace(self.outcome.total_column, self.outcome.total_word) for name in counts
        ]
        arms = [""] if self.analysis.groups.is_slope else ["", "ref. "]
        header = [label(" x ".join(map(str, self.analysis.strata.names)))]
        header += [capital(arm + word) for arm in arms for word in words]
        of_strata = (row for row in self.estimates.rows if row.stratum is not None)
        for section, rows in _by_section(of_strata).items():
            number = write.formatter([self.scale * row.limits for row in rows])
            body = []
            for _, run in groupby(rows, attrgetter("stratum")):
                row, *_ = pair = list(run)
                estimate, *limits = self.scale * row.limits
                body.append(
                    [
                        label(row.stratum),
                        *(
                            write.count(getattr(arm, name))
                            for arm in pair
                            for name in counts.values()
                        ),
                        number(estimate),
                        *("" if math.isnan(limit) else number(limit) for limit in limits),
                        "unused" if row.is_left_out else write.percent(row.weight),
                    ]
                )
            title = f"Strata: {self.analysis.measure_label}{self.unit}, {section}"
            yield Table(title, [*header, "Estimate", "Lower", "Upper", "Weight"], body)

    def tests(self) -> Iterator[Table]:
        if rows := self.where(kind="test"):
            body = [
                [
                    str(x.name),
                    write.statistic(x.statistic),
                    write.count(x.df),
                    write.pvalue(x.pvalue),
                ]
                for x in rows
            ]
            yield Table("Tests", ["", "Chi-squared", "df", "P-value"], body)


def summary_of(estimates: Estimates, per: float | None, title: str | None) -> Any:
    """Make the summary of ``Results.summary``, whose arguments these are."""
    # statsmodels is slow to import, so this waits until it is needed.
    from ptstats._writers._statsmodels_summary import Summary

    analysis, parts = estimates.analysis, _Tables(estimates, check_optional_per(per))
    heading = (
        f"{capital(analysis.measure_label)}: {analysis.method}" if title is None else title
    )
    facts = [(name, label(text)) for name, text in estimates.facts.items()]
    tables = [
        Table(label(heading), None, facts),
        *parts.groups(),
        *parts.categories(),
        *parts.effects(names_method=title is not None),
        *parts.regression(),
        *parts.variation(),
        *parts.imputations(),
        *parts.strata(),
        *parts.tests(),
    ]
    return Summary(tables, estimates.notes)
