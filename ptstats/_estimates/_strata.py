"""The strata of a fit as rows: for a table of studies, and for forest, funnel and trend plots.

Each comparison has its own weights and notes, and so its own `Estimates`. A ``position``
numbers one comparison.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._labels import reading_order
from ptstats._estimates._divided_strata import Parts, is_added_up
from ptstats._estimates._effects import model_of
from ptstats._estimates._result_frames import prediction_of, strata_columns
from ptstats._estimates._rows import Estimates, Row, row_of_test, rows_from
from ptstats._estimates._subgroups import between_subgroups, missing_footnote
from ptstats._inference._analysis import DEFAULT_ALPHA, LIMITS
from ptstats._inference._fit import Fit
from ptstats._inference._method_table import methods_for
from ptstats._inference.hypotheses._asymmetry import funnel_effects
from ptstats._inference.hypotheses._effect import Margin
from ptstats._inference.hypotheses._homogeneity import heterogeneity, homogeneity_test
from ptstats._inference.hypotheses._interaction import interaction_test, subgroup_levels
from ptstats._inference.hypotheses._trend import trend_test
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._stratum_effects import crude_limits
from ptstats._methods.likelihood._slope import fitted_rates, fitted_risks
from ptstats._notes import Note, distinct, doubts_among

_SCORE = Note("Score limits, since a count is 0.", footnote=True)
_CORRECTED = Note("With 0.5 added for a zero.", footnote=True)
_PLACE = ("by", "by_level", "stratum", "section", "name")  # the labels that two arms share


def heaviest(weights: Array, most: int) -> Array:
    """Return the places of the ``most`` heaviest strata, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(weights), kind="stable")[:most])


def is_matched(fit: Fit) -> bool:
    """Tell a conditional fit of small sets, whose own odds ratios are not worth showing."""
    is_conditional = (fit.measure.name, fit.method.name) == ("odds_ratio", "mle")
    return is_conditional and bool(
        fit.comparison.has_mostly_few_events(fit.estimate().used).all()
    )


def has_homogeneity_test(fit: Fit) -> bool:
    """Tell whether the strata are several, not matched sets, and of independent counts."""
    is_stratified = len(fit.cells.strata) > 1 and fit.cells.outcome.has_events
    return is_stratified and fit.comparison.offers("plain counts") and not is_matched(fit)


def variation_rows(fit: Fit, alpha: float, position: int, **labels: Any) -> list[Row]:
    """Give one comparison's test and measures of homogeneity, and any prediction interval."""
    rows, name = [], fit.groups.parameter_names[position]
    prediction = prediction_of(fit, alpha)
    if has_homogeneity_test(fit) or prediction is not None:
        test, found = homogeneity_test(fit, None, name), heterogeneity(fit, alpha, name)
        rows.append(row_of_test(test, "homogeneity", notes=test.notes, **labels))
        if prediction is not None:  # the effects are taken to vary
            limits: dict[str, Any] = {"lower": found.tau2_lower, "upper": found.tau2_upper}
            rows.append(Row("tau2", estimate=found.tau2, **limits, **labels))
        if fit.estimate().tau2_test is None:  # a mixed model's tau-squared has no I-squared
            limits = {"lower": found.i2_lower, "upper": found.i2_upper}
            rows.append(
                Row("i2", estimate=found.i2, statistic=found.q, df=found.df, **limits, **labels)
            )
    if prediction is not None:
        lower, upper = prediction[:, position]
        rows.append(Row("prediction", lower=lower, upper=upper, **labels))
    return rows


class StrataRows:
    """Makes rows from the strata of one comparison.

    ``columns`` are those of ``strata_frame``, each shaped (strata,).
    """

    def __init__(
        self, fit: Fit, alpha: float, position: int, of_all: dict[str, Array] | None = None
    ) -> None:
        """``of_all`` are the columns of all the comparisons, if they are at hand."""
        self.fit, self.alpha, self.position = fit, alpha, position
        of_all = of_all or strata_columns(fit, alpha)
        self.columns = {name: values[position] for name, values in of_all.items()}
        self.level, corrected = fit.groups.levels[position], fit.estimate().corrected
        places = [] if corrected is None else np.flatnonzero(corrected[position]).tolist()
        self._notes = dict.fromkeys(places, (_CORRECTED,))

    @property
    def occupied(self) -> Array:
        """Mark the strata that have someone, or some time, in either group."""
        names = [name for name in self.columns if name not in (*LIMITS, "weight", "used")]
        return np.any([self.columns[name] for name in names], 0)

    def _with_counts(self, row: Row, strata: Any) -> list[Row]:
        """Give a row the counts of some strata, and add a row for any reference's."""
        groups, total = self.fit.groups, self.fit.cells.outcome.total_column
        arms = {"": row}
        if not groups.is_slope:
            labels = {name: getattr(row, name) for name in _PLACE}
            arms["reference_"] = Row(level=groups.reference_level, is_reference=True, **labels)
        rows = []
        for prefix, arm in arms.items():
            people = self.columns[prefix + total][strata].sum()
            events = self.columns.get(f"{prefix}events")
            rows.append(
                arm._replace(
                    total=people, events=np.nan if events is None else events[strata].sum()
                )
            )
        return rows

    def strata(self, places: Array, weights: Array | None = None, **labels: Any) -> list[Row]:
        """Give the strata at some places. ``weights`` replace their shares of this fit's."""
        weights = self.columns["weight"] if weights is None else weights
        rows = []
        for place, stratum in zip(places, self.fit.cells.strata[places].tolist(), strict=True):
            row = Row(
                level=self.level,
                stratum=stratum,
                weight=weights[place],
                is_left_out=not self.columns["used"][place],
                notes=self._notes.get(place, ()),
                **{name: self.columns[name][place] for name in LIMITS},
                **labels,
            )
            rows += self._with_counts(row, place)
        return rows

    def drawn(self, places: Array, weights: Array | None = None, **labels: Any) -> list[Row]:
        """Give `strata` in reading order, with score limits where a zero leaves no others."""
        fit, estimate, lower, upper = self.fit, *(self.columns[name] for name in LIMITS)
        # Each needs a search for its roots, so only those that will be seen are worked out.
        lacking = places[np.isnan(lower[places]) & ~np.isnan(estimate[places])]
        if lacking.size and fit.comparison.offers("groups", "plain counts"):
            # Miettinen and Nurminen's limits exist with a zero, and serve every measure.
            score = methods_for(fit.measure.name)["mn"].functions[fit.measure.name]
            counts = fit.cells.counts.comparison(self.position)
            alone = counts.each(itemgetter((..., lacking))).stratum_by_stratum()
            limits = np.array(score(alone).limits(self.alpha))[..., 0]
            lower[lacking], upper[lacking] = fit.measure.natural(fit.measure.bounded(limits))
            self._notes |= dict.fromkeys(lacking.tolist(), (_SCORE,))
        order = reading_order(fit.cells.strata[places].tolist())
        return self.strata(places[order], weights, **labels)

    def pooled(
        self, name: str, weight: float, margin: Margin | None, **labels: Any
    ) -> list[Row]:
        """Give the pooled estimate, with the counts of the strata that it pools.

        A study with only another drug's controls, say, adds nothing to the estimate.
        """
        figures = {
            x: values[self.position] for x, values in self.fit.columns(self.alpha).items()
        }
        figures |= {"pvalue_margin": margin.pvalues(self.fit)[self.position]} if margin else {}
        labels |= {"level": self.level, "name": name}
        row = Row(is_total=True, weight=weight, **figures, **labels)
        variation = variation_rows(self.fit, self.alpha, self.position, **labels)
        return [*self._with_counts(row, self.columns["used"]), *variation]

    @property
    def footnotes(self) -> list[str]:
        """Say what the strata's limits are, and whether the totals leave out some counts."""
        limits = "Individual estimates have Wald limits."
        if reason := self.fit.comparison.variance.no_strata_limits:
            limits = f"Individual estimates have no limits, since {reason}."
        is_partial = bool((self.occupied & ~self.columns["used"]).any())
        return [limits, *["Totals leave out the lines that were not pooled."] * is_partial]

    @property
    def data(self) -> pd.DataFrame:
        """The rows as numbers. The pooled row is last, and has no stratum."""
        fit, used = self.fit, self.columns["used"]
        order, figures = reading_order(fit.cells.strata.tolist()), fit.columns(self.alpha)
        pooled = {name: x[used].sum() for name, x in self.columns.items()} | {"used": True}
        pooled |= {name: figures[name][self.position] for name in LIMITS}
        labels = {
            "comparison": fit.groups.parameter_names[self.position],
            "stratum": pd.Series([*fit.cells.strata[order], None], dtype=object),
        }
        numbers = {name: np.append(x[order], pooled[name]) for name, x in self.columns.items()}
        return pd.DataFrame(labels | numbers)


def _notes_of(fit: Fit, position: int, rows: Sequence[Row]) -> list[Note]:
    """Give the notes on the data, on one comparison and on any test of its homogeneity."""
    of_test = [note for row in rows if row.kind == "homogeneity" for note in row.notes]
    return [*fit.cells.reading.notes, *fit.notes(position), *of_test]


def strata_estimates(
    fit: Fit, alpha: float, position: int, most: int | None = None, margin: Margin | None = None
) -> Estimates:
    """Gather one comparison's strata and their pooled estimate.

    A plot shows at ``most`` so many of the heaviest. A table has them all, and their ``data``.
    """
    strata, count = StrataRows(fit, alpha, position), len(fit.cells.strata)
    weights, footnotes = strata.columns["weight"], strata.footnotes
    rows = strata.drawn(heaviest(weights, most or count)) + strata.pooled(
        "Pooled", weights.sum(), margin
    )
    if most and most < count:
        footnotes.append(
            f"The {most} heaviest of {count:,} "
            + say.heading("strata")
            + " are shown; the rest count too."
        )
    return Estimates(
        rows,
        alpha,
        model_of(fit),
        _notes_of(fit, position, rows),
        footnotes=footnotes,
        data=pd.DataFrame() if most else strata.data,
    )


def review_estimates(
    overall: Fit,
    subgroups: Fit,
    alpha: float,
    position: int,
    notes: Sequence[Note],
    margin: Margin | None,
) -> Estimates:
    """Gather the strata within the subgroups of one variable, as a review draws them.

    The strata of ``subgroups`` must have kept their labels. ``notes`` are those of the results.
    """
    levels, parts = subgroup_levels(subgroups), Parts(subgroups)
    missing = missing_footnote(subgroups)
    # "Overall" pools the rows that are drawn. They are not the overall fit's strata if a study
    # lies in several subgroups, or in none.
    pooled, places = overall, parts.stratum
    if missing or not parts.are_whole_strata:
        pooled, places = parts.pooled(overall), np.arange(len(parts.stratum))
    whole = StrataRows(pooled, alpha, position)
    shares = np.zeros((len(levels), len(overall.cells.strata)))
    shares[parts.subgroup, parts.stratum] = whole.columns["weight"][places]
    last = whole.pooled("Overall", 1.0, margin)
    # These figures never add up a study's rows, so drop any warning that the fit did.
    notes = [note for note in notes if not is_added_up(note)]
    notes += _notes_of(pooled, position, last)

    rows: list[Row] = []
    tested = between_subgroups(overall)
    footnotes = [
        f"Weights are shares of the overall estimate. The test between subgroups is {tested}."
    ]
    for place in reading_order(levels.tolist()):
        labels = {"by": levels.name, "by_level": levels.tolist()[place]}
        strata = StrataRows(subgroups.at(place, overall), alpha, position)
        if not len(shown := np.flatnonzero(strata.occupied)):
            rows.append(Row("count", name="No data", **labels))
            continue
        own = strata.drawn(shown, shares[place], **labels)
        own += strata.pooled("Subtotal", shares[place].sum(), margin, **labels)
        # One study has nothing to agree with.
        own = [row for row in own if len(shown) > 1 or row.kind != "homogeneity"]
        topic = "For " + say.subgroup(labels["by"], labels["by_level"])
        for row in (row for row in own if row.kind == "homogeneity"):
            notes += [note.about(topic) for note in doubts_among(row.notes)]
        rows, footnotes = rows + own, footnotes + strata.footnotes
    between = interaction_test(
        subgroups.packed, "wald", overall.groups.parameter_names[position]
    )
    last.append(row_of_test(between, "interaction", level=whole.level, name="Overall"))
    notes += doubts_among(between.notes)
    if missing:
        footnotes.append(missing + " The overall estimate pools only the rows drawn.")
    model = replace(model_of(pooled), analysis=overall.analysis)  # whose strata are the studies
    return Estimates(rows + last, alpha, model, distinct(notes), footnotes=footnotes)


def funnel_estimates(fit: Fit, level: Any) -> Estimates:
    """Gather one comparison's strata that have a standard error, and the fit's own estimate."""
    effects, notes = funnel_effects(fit, position := fit.groups.position(level))
    drawn, own = effects[effects.used], {"level": fit.groups.levels[position]}
    labels = [{"method": "0.5 added" if x else ""} for x in drawn.corrected]
    columns = {"estimate": fit.measure.natural(drawn.y), "se": np.sqrt(drawn.v)}
    pooled = fit.columns(DEFAULT_ALPHA)["estimate"][position]
    rows = [*rows_from(labels, columns, **own), Row(is_total=True, estimate=pooled, **own)]
    notes = [*fit.cells.reading.notes, *fit.notes(position), *notes]
    return Estimates(rows, DEFAULT_ALPHA, model_of(fit), distinct(notes))


def trend_estimates(fit: Fit, alpha: float, scores: Any, most: int) -> Estimates:
    """Gather each cell's observed and fitted rate or risk, under the trend on some scores.

    Only the ``most`` strata with the most events are given.
    """
    fit.comparison.require("plot_trend, which draws the strata's own figures,", "own strata")
    counts, test = fit.cells.counts, trend_test(fit, scores, None)
    scored, shown = test.scores.to_numpy(), heaviest(counts.events.sum(0), most)
    estimate, *limits = crude_limits(
        counts.events, counts.totals, alpha, person_time=counts.person_time
    )
    # A cell's exact limits take its events as independent, so it may have to go without.
    observed = [estimate, *map(fit.comparison.variance.if_independent, limits)]
    if counts.person_time:
        fitted = fitted_rates(counts, scored, test.slope)
    else:
        fitted = fitted_risks(counts, scored)
    labels = [
        {"stratum": stratum, "level": level, "at": score}
        for stratum in fit.cells.strata[shown].tolist()
        for level, score in zip(fit.groups.labels.tolist(), scored, strict=True)
    ]
    columns = {name: x[:, shown].T for name, x in zip(LIMITS, observed, strict=True)}
    rows = rows_from(labels, columns, kind="observed")
    rows += rows_from(labels, {"estimate": fitted[:, shown].T}, kind="fitted")
    notes = distinct([*fit.all_notes, *test.notes])
    return Estimates([*rows, row_of_test(test)], alpha, model_of(fit), notes)
