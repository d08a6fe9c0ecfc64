"""The numbers of a paper's table: one fit under several adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._arguments import column_names
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._groups import Groups
from ptstats._data.cells._outcomes import EXPECTED
from ptstats._errors import InputError, listing, unknown
from ptstats._estimates._curves import curve_estimates
from ptstats._estimates._effects import (
    by_group,
    category_rows,
    counts_of,
    figures_of,
    model_of,
    own_rows,
    plain_comparisons,
    standardised_of,
    units_of,
)
from ptstats._estimates._group_frames import OwnFigures, own_figures
from ptstats._estimates._rows import Estimates, Model, Row, row_of_test
from ptstats._formatting import capital, confidence, in_a_list
from ptstats._inference._analysis import LIMITS
from ptstats._inference._fit import Fit
from ptstats._inference._overdispersion import OVERDISPERSION
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import TrendTest
from ptstats._inference.hypotheses._borrowed import prefers_wald
from ptstats._inference.hypotheses._categories import correlation
from ptstats._inference.hypotheses._effect import Margin, pvalues_by
from ptstats._inference.hypotheses._imputed import pooled_pvalues, pooled_trend
from ptstats._inference.hypotheses._trend import scores_of, trend_test
from ptstats._notes import Note, distinct, doubt

MOST_CATEGORIES = 12  # that a table gives a column each
_MANY_SETS, _SMALL_SET, _FEW_EVENTS = 10, 6, 3
# The column of ``ReportTable.data`` for each test that has a line in the table.
_TESTS = {
    "P for trend": "pvalue_trend",
    "P overall": "pvalue_overall",
    "As a curve": "pvalue_overall",
    "P for non-linearity": "pvalue_nonlinearity",
}


def has_matched_sets(cells: Cells) -> bool:
    """Tell whether the strata are matched sets, or the people of a crossover or a case series.

    Such strata are many, and each is small or was chosen for having an event.
    """
    if len(cells.strata) < _MANY_SETS:
        return False
    counts = cells.amounts("stratum")
    if cells.outcome.person_time:
        return bool(counts["events"].min() >= 1 and np.median(counts["events"]) <= _FEW_EVENTS)
    has_one_case = "events" in counts and (counts["events"] == 1).all()
    return bool(has_one_case or np.median(counts["totals"]) <= _SMALL_SET)


def adjusting_names(cells: Cells, adjust: Any) -> list[list[str]]:
    """Check ``adjust=``, and list the stratifiers and covariates of each column."""
    every = list(cells.adjusting)
    if adjust is None:
        # An estimate that ignores the matching is biased, and is not a crude form of the right
        # one.
        least = list(cells.stratifiers) if has_matched_sets(cells) else []
        is_more = every != least and (len(cells.strata) > 1 or cells.covariates)
        return [least, every] if is_more else [least]
    lists = list(adjust.values()) if isinstance(adjust, Mapping) else adjust
    if not (lists and isinstance(lists, list | tuple)) or any(
        isinstance(x, str) for x in lists
    ):
        raise InputError(
            "adjust= must be a list of lists of stratifiers or covariates, one for each "
            f"column, or a dict of them by heading: {[[], every]} gives the crude and the "
            "adjusted estimates."
        )
    # A term answers to its own text, and to the column that it is made from.
    columns = cells.reading.columns
    known = {term: [name] for term, name in columns.items() if name in every}
    known |= {name: [name] for name in every}
    for name in cells.stratifiers:
        if (column := columns.get(name, name)) != name and column not in cells.stratifiers:
            known.setdefault(column, []).append(name)
    found = [[] if names is None else column_names("adjust", names) for names in lists]
    if strangers := [name for names in found for name in names if name not in known]:
        hint = "adjust= takes the formula's covariates, and the variables in its strata()."
        raise unknown(
            "stratifier or covariate" if cells.covariates else "stratifier",
            strangers[0],
            every,
            hint,
        )
    return [list(dict.fromkeys(x for name in names for x in known[name])) for names in found]


def _unmatched(cells: Cells, names: list[list[str]]) -> list[Note]:
    """Doubt the columns that adjust for covariates, but have lost the matched sets."""
    is_lost = [bool(each) and set(each).isdisjoint(cells.stratifiers) for each in names]
    if not (any(is_lost) and has_matched_sets(cells)):
        return []
    sets, kept = say.columns(cells.stratifiers), say.columns(names[is_lost.index(True)])
    fact = "The estimate adjusted for " + kept + " ignores the matching by " + sets + "."
    return [doubt(fact, f"Add {listing(cells.stratifiers)} to each list in adjust=.")]


def _observed(fit: Fit, alpha: float) -> OwnFigures:
    """Give each group's own risk or rate the limits that suit the fit's data."""
    if not fit.cells.outcome.has_events:
        raise InputError("group_limits= is for a risk or a rate, and not for categories.")
    if isinstance(fit, PooledFit):
        raise InputError("group_limits= has exact limits, which averaged counts do not allow.")
    cells, sums = fit.cells, fit.cells.sums
    everyone = np.zeros(len(sums), np.intp)
    if fit.groups.is_slope:  # whose table has one row
        sums = sums.with_axis("group", everyone, 1)
    if fit.method.row_variance is not None:  # a negative binomial's rows are not Poisson counts
        cells = replace(cells, scale=None, is_overdispersed=True)
    return own_figures(
        cells, sums.with_axis("level", everyone, 1), None, alpha, fit.small_sample
    )


def _trend(fit: Fit, method: str | None) -> TrendTest:
    has_slope = fit.cells.outcome.has_events or fit.is_regression
    if isinstance(fit, PooledFit):
        if method not in (None, "mle"):
            raise InputError("Pooled imputations have one test of trend. Pass trend=True.")
        return pooled_trend(fit, [_trend(x, "mle" if has_slope else None) for x in fit.fits])
    if has_slope:
        return trend_test(fit, None, method)
    if method not in (None, "score"):
        raise InputError("An outcome with categories has one test of trend. Pass trend=True.")
    scores = pd.Series(scores_of(fit.groups.labels, None), fit.cells.group_index)
    found = replace(correlation(fit, None, None, None), name="Trend test: CMH correlation")
    return TrendTest(**vars(found), scores=scores)


def _trend_footnote(test: TrendTest, groups: Groups) -> str:
    name = f"{test.name} ({test._kind})" if test._kind else test.name
    scores = test.scores.sort_values()
    steps = np.diff(scores)
    if groups.is_slope:
        return f"{name}."
    if np.allclose(steps, steps[0]):
        return f"{name}, with equally spaced scores."
    return f"{name}, with the scores {in_a_list([f'{score:g}' for score in scores])}."


def _column(
    fit: Fit,
    alpha: float,
    test: Any,
    margin: Margin | None,
    order: Sequence[int] | None,
    number: int,
) -> tuple[Model, list[Row]]:
    """Give one adjustment's description and rows, with P from any ``test`` that was named."""
    model, groups = model_of(fit), fit.analysis.groups
    columns = figures_of(fit, alpha, margin) | counts_of(plain_comparisons(fit)) | units_of(fit)
    if test is not None:
        run = pooled_pvalues if isinstance(fit, PooledFit) else pvalues_by
        other = run(fit, test)  # type: ignore[arg-type]
        columns["pvalue"] = groups.by_row(other.pvalue, np.nan)
        notes = distinct([*model.notes, *fit.worded(other.placed)])
        model = replace(model, analysis=replace(model.analysis, test=other.name), notes=notes)
    rows = by_group(groups, columns, order=order, model=number)
    if (standardised := standardised_of(fit, alpha)) is not None:
        rows += own_rows(groups, standardised, "standardised", model=number)
    return model, rows


def _groups(
    fit: Fit,
    fits: Sequence[Fit],
    alpha: float,
    test: Any,
    trend: bool | str,
    margin: Margin | None,
) -> Estimates:
    """Give each group's rows in each of some ``fits``, and their tests of trend."""
    # Every column has the same test, even one that has lost its covariates.
    method = trend if isinstance(trend, str) else "mle" if prefers_wald(fit) else None
    trends = [_trend(each, method) for each in fits] if trend else []
    order = None
    if trends and not fit.groups.is_slope:  # the rows follow their scores
        order = np.argsort(trends[0].scores.to_numpy(), kind="stable").tolist()
    columns = [
        _column(each, alpha, test, margin, order, number) for number, each in enumerate(fits)
    ]
    rows = [row for _, own in columns for row in own]
    rows += [
        row_of_test(x, model=number, name="P for trend") for number, x in enumerate(trends)
    ]
    return Estimates(
        rows,
        alpha,
        model_of(fit),
        tuple(note for each in trends for note in each.notes),
        [model for model, _ in columns],
        footnotes=[_trend_footnote(each, fit.groups) for each in trends],
    )


def adjusted_data(estimates: Estimates) -> pd.DataFrame:
    """Give ``ReportTable.data``, which has a row for each adjustment and group."""
    analysis, records = estimates.analysis, []
    counts = analysis.outcome.named({"events": "events", "totals": "total"})
    is_weighted = analysis.reading.sampling_weights and analysis.outcome.has_events
    own = {(row.kind, row.model, row.level): row for row in estimates.rows}
    tests = estimates.where(kind="test")
    has_margin = not np.isnan([row.pvalue_margin for row in estimates.rows]).all()
    for row in (row for row in estimates.rows if row.kind in ("effect", "count")):
        model, group = estimates.models[row.model], row.level if row.at is None else row.at
        if analysis.groups.is_slope and row.level is not None:
            group = capital(analysis.groups.comparisons[0])
        record = {
            "adjusted_for": ", ".join(model.adjusted_for),
            "group": np.nan if group is None else group,
        }
        record |= {name: getattr(row, field) for name, field in counts.items()}
        record |= {name: getattr(row, name) for name in (*LIMITS, "pvalue")}
        record |= {_TESTS[str(x.name)]: x.pvalue for x in tests if x.model == row.model}
        record |= {} if np.isnan(row.clusters) else {"clusters": row.clusters}
        for kind, number in (("observed", 0), ("standardised", row.model)):
            if figure := own.get((kind, number, row.level)):  # type: ignore[arg-type]
                names = [kind, f"{kind}_lower", f"{kind}_upper"]
                record |= dict(zip(names, figure.limits, strict=True))
        record |= {} if model.heading is None else {"model": model.heading}
        record |= {} if np.isnan(row.data_rows) else {"rows": row.data_rows}
        for name, field in counts.items() if is_weighted else ():
            record[f"weighted_{name}"] = getattr(row, f"weighted_{field}")
        record |= {"pvalue_margin": row.pvalue_margin} if has_margin else {}
        records.append(record)
    return pd.DataFrame(records)


def adjusted_estimates(
    fit: Fit,
    alpha: float,
    adjust: Any,
    test: Any,
    *,
    trend: bool | str,
    group_limits: bool,
    margin: Margin | None = None,
) -> Estimates:
    """Gather the rows of ``Results.table``, whose arguments these are."""
    names = adjusting_names(fit.cells, adjust)
    headings = list(map(str, adjust)) if isinstance(adjust, Mapping) else [None] * len(names)
    fits = [fit.adjusted_for(each) for each in names]
    if fit.cells.curve:
        found = curve_estimates(fit, fits, alpha)
    else:
        found = _groups(fit, fits, alpha, test, trend, margin)
    rows = category_rows(plain_comparisons(fit), MOST_CATEGORIES)
    if fit.cells.curve:  # whose counts stand on one line
        rows = [row._replace(level=None, name="All") for row in rows]
    rows[:0] = found.rows
    # A footnote is about the numbers of some column, so the columns' own fits give those.
    notes = [note for note in fit.all_notes if not note.footnote]
    notes += _unmatched(fit.cells, names)
    footnotes = list(found.footnotes)
    # An SMR is an estimate in its own right, so it has limits.
    if group_limits or (fit.cells.outcome is EXPECTED and not isinstance(fit, PooledFit)):
        observed = _observed(fit, alpha)
        rows += own_rows(fit.analysis.groups, observed.limits[:, 0], "observed")
        # The fit has said whatever is to be said of how the rows vary.
        notes += [note for note in observed.notes if OVERDISPERSION not in note.subjects]
        figure = "weighted" if fit.cells.reading.sampling_weights else "observed"
        footnotes.append(
            f"Each group's {figure} figure has its {observed.kind} {confidence(alpha)} CI."
        )
    if fit.cells.products:  # of a marginal fit, whose one effect does not show them
        terms = say.joined(", ", (say.column(x, x) for x in fit.cells.products.terms))
        footnotes.append("The model that is averaged lets the effect vary with " + terms + ".")
    estimates = replace(
        found,
        rows=rows,
        notes=(*notes, *found.notes),
        models=[
            replace(model, heading=heading, adjusted_for=each)
            for model, heading, each in zip(found.models, headings, names, strict=True)
        ],
        variables=[fit.groups.name],
        footnotes=footnotes,
    )
    return replace(estimates, data=adjusted_data(estimates))
