"""One method applied to cells: the core of Results, of ``fit_many`` and of subgroups."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._errors import InputError
from ptstats._notes import Note
from ptstats.data.cells._cells import Cells
from ptstats.inference._checks import Solution, many_rows_dropped, remarks
from ptstats.inference._choice import Choice, choice_of, every_method, usual_methods
from ptstats.inference._comparisons import comparison_of
from ptstats.inference._estimates import COLUMNS, DEFAULT_ALPHA, Analysis, Estimates
from ptstats.inference._measures import measure_named
from ptstats.inference._placed_notes import PlacedNote, in_words
from ptstats.inference._weighted_counts import weighted_counts
from ptstats.inference._whole_counts import whole_counts
from ptstats.methods.core._arrays import Array, Interval
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.core._stratum_effects import Effects


class Fit:
    """A comparison and a method.

    Numbers are shaped (..., comparisons), and are worked out when first asked for.
    """

    def __init__(
        self, cells: Cells, choice: Choice, resolved: dict[str, Any] | None = None
    ) -> None:
        """``resolved`` are the options as the method takes them, if the cells suit them."""
        self.given_cells, self.choice = cells, choice
        self.measure = measure_named(choice.measure)
        self.comparison = comparison_of(cells)
        self.method = every_method(self.comparison, choice.measure)[choice.method]
        self.methods = usual_methods(self.comparison, choice.measure) | {
            choice.method: self.method
        }
        if self.method.row_variance is not None:
            cells = self.given_cells = cells.row_by_row(f"Method {choice.method!r}")
            self.comparison = comparison_of(cells)
            self.comparison.variance = self.method.row_variance(cells)
        self._options = dict(choice.options) if resolved is None else resolved
        for option in self.method.options if resolved is None else ():
            if option.other and not option.is_listed(value := choice.options[option.name]):
                cells, self._options[option.name] = option.other(cells, value)
                self.comparison = comparison_of(cells)
        self.cells, self.groups = cells, self.comparison.groups
        self._estimates: dict[float, Estimate] = {}
        self._limits: dict[float, Interval] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given_cells, self.choice)  # an Estimate holds closures

    # ---- The numbers

    def _input(self) -> Any:
        comparison, method = self.comparison, self.method
        arrays = comparison.regression if method.is_regression else comparison.arrays
        if method.needs_whole_counts:
            arrays = whole_counts(self.cells, arrays, f"Method {method.name!r}")
        return arrays if method.is_regression else comparison.variance.method_input(arrays)

    def _run(self, **options: Any) -> Estimate:
        return self.method.functions[self.measure.name](self._input(), **options)

    def estimate(self, alpha: float = DEFAULT_ALPHA) -> Estimate:
        alpha = alpha if self.method.takes_alpha else DEFAULT_ALPHA
        if alpha not in self._estimates:
            options = self._options | ({"alpha": alpha} if self.method.takes_alpha else {})
            self._estimates[alpha] = self._run(**options)
        return self._estimates[alpha]

    def limits(self, alpha: float) -> Interval:
        if alpha not in self._limits:
            lower, upper = map(self.measure.bounded, self.estimate(alpha).limits(alpha))
            self._limits[alpha] = lower, upper
        return self._limits[alpha]

    def se(self, alpha: float = DEFAULT_ALPHA) -> Array:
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
        return (weights / weights.sum()).round(10).tolist()

    def packed(self) -> "Fit":
        """For cells with a leading axis: let the strata keep their labels only if needed."""
        return Fit(self.cells.packed(), self.choice) if self.cells is self.given_cells else self

    def among(self, strata: Array) -> "Fit":
        """Fit some of the strata again. They keep their weights in any standard."""
        options = {
            name: x[strata] if isinstance(x, np.ndarray) else x
            for name, x in self._options.items()
        }
        return Fit(self.cells.among(strata), self.choice, options)

    def at(self, place: int, whole: "Fit") -> "Fit":
        """Give one place on the leading axis a fit of its own, worded as the whole is."""
        return Fit(self.cells.at(place, whole.cells.reading), self.choice, self._options)

    def adjusted_for(self, names: list[str]) -> "Fit":
        """Fit the same rows again, adjusted for only some of the stratifiers and covariates."""
        if set(names) == set(self.cells.adjusting):
            return self
        cells = self.cells.adjusted_for(names)
        if not names and not self.method.suits_one_stratum:
            return fit_cells(cells, self.measure.name, None, {})
        if self.cells is not self.given_cells:
            raise InputError(
                "A standard population fixes the adjustment. In adjust=, give only [] and "
                f"{list(self.cells.stratifiers)}, or fit again with other weights."
            )
        return Fit(cells, self.choice)

    # ---- The record

    @cached_property
    def analysis(self) -> Analysis:
        cells, options, estimate = self.cells, self.choice.options, self.estimate()
        extras = ", ".join(
            filter(None, (x.label(options[x.name]) for x in self.method.options))
        )
        test = self.method.test if estimate.df is None else "the t test"
        return Analysis(
            cells.outcome,
            cells.reading,
            self.groups,
            cells.categories,
            self.measure,
            (f"{self.method.label} ({extras})" if extras else self.method.label)
            + self.comparison.variance.suffix,
            self.comparison.variance,
            cells.stratifiers,
            cells.strata,
            cells.covariates.variables if cells.covariates else (),
            "" if estimate.test is None else test,
            (
                *filter(None, [self.comparison.variance.footnote]),
                *cells.reading.dropped_footnotes,
            ),
        )

    def estimates(self, alpha: float) -> Estimates:
        """Give the plain record. With a leading axis, its notes are left to the caller."""
        estimate, is_single = self.estimate(), self.cells.endpoints is None
        prediction = None
        if estimate.prediction is not None:
            prediction = self.measure.natural(
                self.measure.bounded(np.array(estimate.prediction(alpha)))
            )
        return Estimates(
            self.analysis,
            alpha,
            self.columns(alpha),
            self.se(alpha),
            self.comparison.counts(),
            self.comparison.paired_counts(),
            self.all_notes if is_single else (),
            frozenset(self._lacks),
            uses_t=estimate.df is not None,
            counted=self._counted() if is_single else None,
            prediction=prediction,
            clusters=self.comparison.count_clusters() if is_single else None,
            standardised=estimate.standardised(alpha)
            if estimate.standardised and is_single
            else None,
            by_category=self.cells.amounts("group", "category")["totals"]
            if self.cells.categories
            else None,
            weighted=weighted_counts(self.cells),
        )

    def _counted(self) -> dict[str, float] | None:
        used, sums = self.estimate().used, self.cells.sums.values
        if used.all() or not used.any():
            return None
        counted = self.comparison.entries_counted(used)
        if not sums["totals"][~counted].any():
            return None
        return {name: float(sums[name][counted].sum()) for name in self.cells.outcome.amounts}

    @property
    def _lacks(self) -> dict[str, str]:
        """The figures that the method does not have, whatever the data, and their names."""
        estimate = self.estimate()
        has = {
            ("se", "standard error"): estimate.se is not None,
            ("pvalue", "test"): estimate.test is not None,
            ("statistic", "z statistic"): self.method.statistic == "z",
        }
        return dict(figure for figure, present in has.items() if not present)

    # ---- The notes

    @cached_property
    def solution(self) -> Solution:
        return Solution(
            self.comparison, self.measure, self.choice.options, self.estimate(), self.methods
        )

    @cached_property
    def checked(self) -> list[PlacedNote]:
        """What the method's own checks find. Every doubt about the fit is here."""
        checks = (many_rows_dropped, *self.method.checks)
        return [note for check in checks for note in check(self.solution)]

    def placed_notes(self) -> list[PlacedNote]:
        placed = [*remarks(self.solution, self.method.unused_reason), *self.checked]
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
        return in_words(placed, self.groups.comparisons, self.cells.strata, only)

    def notes(self, only: int | None = None) -> list[Note]:
        """Word the notes on one comparison, or on all."""
        return self.worded(self.placed_notes(), only)

    @cached_property
    def all_notes(self) -> tuple[Note, ...]:
        """The notes on the data, on the fit and on the method."""
        notes = [*self.cells.reading.notes, *self.notes()]
        if lacks := " or ".join(self._lacks.values()):
            notes.append(Note(f"The {self.method.label} method has no {lacks}."))
        return tuple(notes)


def fit_cells(cells: Cells, measure: Any, method: Any, options: Mapping[str, Any]) -> Fit:
    """Validate a request, and prepare its fit."""
    return Fit(cells, choice_of(cells, measure, method, options))
