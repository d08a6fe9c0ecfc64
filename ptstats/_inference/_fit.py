"""One method applied to cells: the core of Results, of ``fit_many`` and of subgroups."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._errors import InputError
from ptstats._inference._analysis import COLUMNS, DEFAULT_ALPHA, Analysis, measure_named
from ptstats._inference._checks import (
    Check,
    CheckContext,
    many_rows_dropped,
    remarks,
    undefined,
)
from ptstats._inference._choice import Choice, choice_of, every_method, usual_methods
from ptstats._inference._comparisons import comparison_of, whole_counts
from ptstats._inference._method_table import CORRECTED
from ptstats._inference._overdispersion import overdispersed
from ptstats._inference._placed_notes import PlacedNote, in_words
from ptstats._inference._varying import VaryingComparison
from ptstats._methods.core._arrays import Array, Interval
from ptstats._methods.core._estimate import Estimate
from ptstats._methods.core._stratum_effects import Effects
from ptstats._methods.regression._covariance import Coefficients
from ptstats._methods.regression._data import Regression
from ptstats._methods.regression._fits import RegressionEstimate
from ptstats._notes import Note


class Fit:
    """Some cells, the way that they are compared, and a method.

    Numbers are shaped (..., comparisons), and are worked out when first asked for.

    Attributes
    ----------
    given_cells, cells : Cells
        Those of the model, and those that are fitted. A standard population merges strata.
    comparison : Comparison
        What is compared with what. ``groups`` names its comparisons.
    method : Method
        The row of the method table. ``methods`` has the others that these cells usually get.
    is_regression : bool
        Whether its tests come from a regression. Without covariates, `mle` is a stratified
        method, and has the tests of one.
    """

    def __init__(
        self, cells: Cells, choice: Choice, resolved: dict[str, Any] | None = None
    ) -> None:
        """Prepare a fit. Nothing is estimated until it is asked for.

        ``resolved`` holds the options in the form that the method's function takes, such as a
        standard population as an array over the strata. It is given when the cells come from an
        earlier fit, which has merged the strata already.
        """
        self.choice, self.measure = choice, measure_named(choice.measure)
        plain = comparison_of(cells)
        named = every_method(plain, choice.measure)[choice.method]
        self.method = method = named if choice.is_named else named.as_default or named
        self.methods = usual_methods(plain, choice.measure) | {choice.method: named}
        self.small_sample: bool | None = choice.options.get("small_sample")
        self.is_regression = method.is_regression and (
            plain.needs_regression or plain.variance.is_widened or not method.shortcuts
        )
        # Summing rows into cells loses what is needed to measure each row's own residual.
        if method.row_variance is not None:
            cells = cells.row_by_row(f"Method {choice.method!r}")
        self.given_cells = cells
        self._options = dict(choice.options) if resolved is None else resolved
        # A standard population sums over the stratifiers that it lacks, and so gives new cells.
        for option in method.options if resolved is None else ():
            if option.other and not option.is_listed(value := choice.options[option.name]):
                cells, self._options[option.name] = option.other(cells, value)
        self.comparison = plain if cells is plain.cells else comparison_of(cells)
        if choice.points is not None:
            self.comparison = VaryingComparison(cells, choice.points)
        if method.row_variance is not None:
            self.comparison.variance = method.row_variance(cells)
        self.cells, self.groups = cells, self.comparison.groups
        self._estimates: dict[float, Estimate] = {}
        self._limits: dict[float, Interval] = {}

    @property
    def single_fits(self) -> Sequence["Fit"]:
        """The fits of one data set each that this one rests on: itself, unless it is pooled."""
        return [self]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given_cells, self.choice)  # an Estimate holds closures

    # ---- The numbers

    def _input(self, data: Any) -> Any:
        """Round away the error of summing, for a method that needs whole counts."""
        if not self.method.needs_whole_counts:
            return data
        return whole_counts(self.cells, data, f"Method {self.method.name!r}")

    @cached_property
    def regression(self) -> Regression:
        """What a regression of these cells takes."""
        return self._input(replace(self.comparison.regression, small_sample=self.small_sample))

    def _run(self, *, small_sample: bool | None = None, **options: Any) -> Estimate:
        """Give the method its input. Only here is a regression's shortcut chosen."""
        comparison, method = self.comparison, self.method
        function = method.functions[self.measure.name]
        if not method.is_regression:
            return function(self._input(comparison.stratified_input), **options)
        if not self.is_regression:
            return method.shortcuts[comparison.name](self._input(comparison.arrays))
        return function(self.regression, **options)

    def estimate(self, alpha: float = DEFAULT_ALPHA) -> Estimate:
        """Run the method, once. Ratios are on the log scale."""
        # Most estimates do not depend on alpha, so one is kept for every level.
        alpha = alpha if self.method.takes_alpha else DEFAULT_ALPHA
        if alpha not in self._estimates:
            options: dict[str, Any] = self._options | (
                {"alpha": alpha} if self.method.takes_alpha else {}
            )
            self._estimates[alpha] = self._run(**options)
        return self._estimates[alpha]

    def limits(self, alpha: float) -> Interval:
        """Return the lower and upper limits, clipped to the measure's range."""
        if alpha not in self._limits:
            lower, upper = map(self.measure.bounded, self.estimate(alpha).limits(alpha))
            self._limits[alpha] = lower, upper
        return self._limits[alpha]

    def se(self, alpha: float = DEFAULT_ALPHA) -> Array:
        """Return the standard errors, which are NaN if the method has none."""
        estimate = self.estimate(alpha)
        return np.full(estimate.point.shape, np.nan) if estimate.se is None else estimate.se

    def null_test(self, alpha: float = DEFAULT_ALPHA) -> tuple[Array, Array]:
        """Give the z or t statistic and the two-sided p-value of no effect."""
        estimate = self.estimate(alpha)
        absent = np.full(estimate.point.shape, np.nan)
        if estimate.test is None:
            return absent, absent
        tails = estimate.test(self.measure.null)
        return tails.statistic if self.method.statistic == "z" else absent, tails.two_sided

    def columns(self, alpha: float) -> dict[str, Array]:
        """Give the columns of ``summary_frame``."""
        values = map(self.measure.natural, (self.estimate(alpha).point, *self.limits(alpha)))
        return dict(zip(COLUMNS, [*values, *self.null_test(alpha)], strict=True))

    @property
    def has_sandwich(self) -> bool:
        """Whether the comparisons' variance is a regression's sandwich."""
        is_own = self.method.has_sandwich and self._options.get("variance") in (
            None,
            "sandwich",
        )
        return self.is_regression and (is_own or self.comparison.variance.is_sandwich)

    @property
    def has_t_limits(self) -> bool:
        """Whether the limits are from t, since a sandwich or a scale is itself estimated."""
        if self.has_sandwich:
            return self.small_sample is not False or self.cells.survey is not None
        return self.cells.scale == "X2"

    @property
    def df_column(self) -> dict[str, Array]:
        """The last column of a frame that `has_t_limits`; otherwise empty."""
        df = self.estimate().df if self.has_t_limits else None
        return {} if df is None else {"df": df}

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of all the regression's columns. The fit must be of one data set."""
        estimate = self.estimate()
        if not isinstance(estimate, RegressionEstimate):  # a shortcut, which keeps none
            estimate = self.method.functions[self.measure.name](self.regression)
        assert isinstance(estimate, RegressionEstimate)
        return estimate.coefficients[0]

    @property
    def dispersion(self) -> Array | None:
        """The a of a negative-binomial fit, for each data set."""
        estimate = self.estimate()
        return estimate.dispersion if isinstance(estimate, RegressionEstimate) else None

    @cached_property
    def effects(self) -> Effects:
        """The strata's own effects: those that the method pooled, if it pooled any."""
        return self.estimate().effects or self.comparison.effects(self.measure)

    @property
    def standard(self) -> list[float] | None:
        """The strata's shares of any standard population that was given."""
        weights = self._options.get("weights")
        if not isinstance(weights, np.ndarray):
            return None
        # Rounded, so that one standard in two units compares as equal.
        return (weights / weights.sum()).round(10).tolist()

    @cached_property
    def packed(self) -> "Fit":
        """The fit of many endpoints with each one's strata numbered afresh.

        That saves memory when the endpoints share few strata, but loses the strata's labels.
        A standard population needs those, so its fit stays as it is.
        """
        cells = self.cells.packed() if self.cells is self.given_cells else self.cells
        return self if cells is self.cells else self._on(cells)

    def _on(self, cells: Cells) -> "Fit":
        return Fit(cells, self.choice)

    def among(self, strata: Array) -> "Fit":
        """Fit the strata that a mask marks. They keep their weights in any standard."""
        options = {
            name: x[strata] if isinstance(x, np.ndarray) else x
            for name, x in self._options.items()
        }
        return Fit(self.cells.among(strata), self.choice, options)

    def at(self, place: int, whole: "Fit") -> "Fit":
        """Return the fit of one endpoint or subgroup.

        It keeps the labels of the ``whole`` fit, so that their notes read alike.
        """
        return Fit(self.cells.at(place, whole.cells.reading), self.choice, self._options)

    def adjusted_for(self, names: list[str]) -> "Fit":
        """Fit the same rows again, adjusted for only some of the stratifiers and covariates."""
        if set(names) == set(self.cells.adjusting):
            return self
        cells = self.cells.adjusted_for(names)
        # Random effects and standardisation mean nothing in one stratum, so use the default.
        if not names and not self.method.has_one_effect:
            return fit_cells(cells, self.measure.name, None, {})
        if self.cells is not self.given_cells:
            raise InputError(
                "A standard population fixes the adjustment. In adjust=, give only [] and "
                f"{list(self.cells.stratifiers)}, or fit again with other weights."
            )
        return self.refit(lambda _: cells)

    def refit(self, change: Callable[[Cells], Cells]) -> "Fit":
        """Fit changed cells in the same way. If they have lost the products, so has the fit."""
        cells = change(self.cells)
        points = self.choice.points if cells.curve or cells.products else None
        choice = replace(self.choice, points=points)
        # Without its matched sets, a conditional fit can have no sandwich.
        if choice.method not in every_method(comparison_of(cells), choice.measure):
            choice = replace(choice, method="unconditional")
        return Fit(cells, choice)

    # ---- The description

    @cached_property
    def analysis(self) -> Analysis:
        """What was analysed and how, in the words that tables and summaries use."""
        cells, options, estimate = self.cells, self.choice.options, self.estimate()
        words = [x.label(options[x.name]) for x in self.method.options]
        # A survey's sandwich is corrected only where need be, and a footnote says where.
        if self.has_sandwich and self.small_sample is None and cells.survey is None:
            words.append(CORRECTED)
        extras = ", ".join(filter(None, words))
        return Analysis(
            cells.outcome,
            cells.reading,
            self.comparison.plain.groups,
            self.measure,
            (f"{self.method.label} ({extras})" if extras else self.method.label)
            + self.comparison.variance.suffix,
            self.comparison.variance.clause,
            cells.stratifiers,
            cells.strata,
            cells.covariates.variables if cells.covariates else (),
            "" if estimate.test is None else self._test_name(estimate),
            tuple(filter(None, [self.comparison.variance.footnote])),
            cells.categories,
        )

    def _test_name(self, estimate: Estimate) -> str:
        """Name the test behind the p-values. A footnote names any comparisons that differ."""
        conditions = estimate.conditions
        if np.all(conditions.score_limits | conditions.paired_limits):
            return "the score test"
        if np.all(conditions.rank_test):
            return "the rank test"
        is_normal = estimate.df is None or np.isinf(estimate.df).all()
        return self.method.test if is_normal else "the t test"

    @property
    def lacks(self) -> dict[str, str]:
        """The figures that the method never has, as a column's name and the words for it."""
        estimate = self.estimate()
        has = {
            ("se", "standard error"): estimate.se is not None,
            ("pvalue", "test"): estimate.test is not None,
            ("statistic", "z statistic"): self.method.statistic == "z",
        }
        return dict(figure for figure, present in has.items() if not present)

    # ---- The notes

    @cached_property
    def check_context(self) -> CheckContext:
        return CheckContext(
            self.comparison,
            self.measure,
            self.choice.options,
            self.estimate(),
            self.methods,
            self.choice.is_named,
        )

    @cached_property
    def checked(self) -> list[PlacedNote]:
        """What the method's own checks find. Every doubt about the fit is here."""
        checks: tuple[Check, ...] = (
            many_rows_dropped,
            overdispersed,
            undefined,
            *self.method.checks,
        )
        return [note for check in checks for note in check(self.check_context)]

    def placed_notes(self) -> list[PlacedNote]:
        """Return every remark and doubt, each with a mask of the comparisons it is true of."""
        placed = [*remarks(self.check_context, self.method.unused_reason), *self.checked]
        if self.cells.endpoints is None:
            return placed
        placed = [note for note in placed if note.where.any()]
        if any(note.about_strata for note in placed):
            # A stratum that only other endpoints have was not left out of this one.
            exists = self.cells.amounts("stratum")["totals"][..., None, :] > 0
            placed = [
                replace(x, where=x.where & exists) if x.about_strata else x for x in placed
            ]
        return placed

    def worded(self, placed: Iterable[PlacedNote], only: int | None = None) -> list[Note]:
        """Turn masks into sentences, for all the comparisons or for the one at ``only``."""
        return in_words(placed, self.groups.comparisons, self.cells.strata, only)

    def notes(self, only: int | None = None) -> list[Note]:
        """Word the notes on one comparison, or on all."""
        return self.worded(self.placed_notes(), only)

    @cached_property
    def all_notes(self) -> tuple[Note, ...]:
        """The notes on the data, on the fit and on the method."""
        notes = [*self.cells.reading.notes, *self.notes()]
        if lacks := " or ".join(self.lacks.values()):
            notes.append(Note(f"The {self.method.label} method has no {lacks}."))
        return tuple(notes)


def fit_cells(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Fit:
    """Validate a request, and prepare its fit to the cells as they stand.

    A user's own request goes through `fit_request`, which also looks at the counts.
    """
    return Fit(cells, choice_of(cells, measure, method, options))
