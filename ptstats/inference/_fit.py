"""One method applied to cells: the core of Results, of ``fit_many`` and of subgroups."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing, unknown
from ptstats._notes import Note
from ptstats.data._cells import Cells
from ptstats.data._groups import Groups
from ptstats.data._labels import printed
from ptstats.inference._checks import many_rows_dropped, remarks
from ptstats.inference._choice import Choice, design_of
from ptstats.inference._measures import MEASURES, WIN_MEASURES
from ptstats.inference._method_table import methods_for
from ptstats.inference._placed_notes import PlacedNote, in_words, strata_note
from ptstats.inference._whole_counts import counted_sums, is_fractional, whole_counts
from ptstats.methods._arrays import Array, Interval
from ptstats.methods._association import ENOUGH, most_of, mostly_sparse, sample_size_criterion
from ptstats.methods._counts import Counts
from ptstats.methods._doses import Doses
from ptstats.methods._estimate import Estimate
from ptstats.methods._stratum_effects import Effects

DEFAULT_ALPHA = 0.05
COLUMNS = ["estimate", "lower", "upper", "statistic", "pvalue"]


class Fit:
    """Groups compared with a reference.

    Numbers are shaped (..., comparisons), and are worked out when first asked for.
    """

    assumes_independence = True

    def __init__(self, cells: Cells, choice: Choice) -> None:
        assert cells.groups is not None
        self.given_cells, self.choice, self.outcome = cells, choice, cells.outcome
        self.groups: Groups = cells.groups
        self.names = self.groups.parameter_names
        self.measure = MEASURES.get(choice.measure) or WIN_MEASURES[choice.measure]
        self.methods = methods_for(choice.measure, design_of(cells))
        self.method = self.methods[choice.method]
        self._options = dict(choice.options)
        for option in self.method.options:
            if option.other and not option.is_listed(value := choice.options[option.name]):
                cells, self._options[option.name] = option.other(cells, value)
        self.cells = cells
        self._estimates: dict[float, Estimate] = {}
        self._limits: dict[float, Interval] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given_cells, self.choice)  # an Estimate holds closures

    # ---- The numbers

    def estimate(self, alpha: float = DEFAULT_ALPHA) -> Estimate:
        alpha = alpha if self.method.takes_alpha else DEFAULT_ALPHA
        if alpha not in self._estimates:
            data, options = self.method_input, dict(self._options)
            if self.method.needs_whole_counts:
                data = whole_counts(self.cells, data, f"Method {self.choice.method!r}")
            if self.method.takes_alpha:
                options["alpha"] = alpha
            self._estimates[alpha] = self.method.functions[self.measure.name](data, **options)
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

    # ---- The words

    @property
    def comparisons(self) -> list[str]:
        return self.groups.comparisons

    @property
    def measure_label(self) -> str:
        return self.outcome.measure_label(self.measure.name)

    @property
    def description(self) -> str:
        """The method and whichever of its options change the answer."""
        words = [
            option.label(self.choice.options[option.name]) for option in self.method.options
        ]
        extras = ", ".join(filter(None, words))
        return f"{self.method.label} ({extras})" if extras else self.method.label

    def position(self, level: Any) -> int:
        """Find the comparison that ``level=`` names, by group or parameter name."""
        levels = self.groups.levels
        if level is None:
            if len(levels) == 1:
                return 0
            raise InputError(
                f"There are {len(levels)} comparisons. Name one with level=: {listing(levels)}."
            )
        if pd.api.types.is_scalar(level):
            for known in (levels, self.names):
                if level in known:
                    return known.index(level)
            if printed(level) in (typed := list(map(printed, levels))):
                return typed.index(printed(level))
        raise unknown("level", level, levels, "The reference is not a comparison.")

    # ---- The notes

    @cached_property
    def checked(self) -> list[PlacedNote]:
        """What the method's own checks find. Every doubt about the fit is here."""
        self.estimate()
        checks = (many_rows_dropped, *self.method.checks)
        return [note for check in checks for note in check(self)]

    def placed_notes(self) -> list[PlacedNote]:
        return [*remarks(self), *self.checked]

    def worded(self, placed: Iterable[PlacedNote], only: int | None = None) -> list[Note]:
        return in_words(placed, self.comparisons, self.cells.strata, only)

    def notes(self, only: int | None = None) -> list[Note]:
        """Word the notes on one comparison, or on all."""
        return self.worded(self.placed_notes(), only)

    @cached_property
    def all_notes(self) -> tuple[Note, ...]:
        """The notes on the data, on the fit and on the method."""
        return (*self.cells.reading.notes, *self.notes(), *self._method_gaps())

    def _method_gaps(self) -> Iterator[Note]:
        """Say what the method does not provide, whatever the data."""
        estimate = self.estimate()
        has = {
            "standard error": estimate.se is not None,
            "test": estimate.test is not None,
            "z statistic": self.method.statistic == "z",
        }
        if absent := [what for what, present in has.items() if not present]:
            yield Note(f"The {self.method.label} method has no {' or '.join(absent)}.")

    @cached_property
    def has_whole_counts(self) -> bool:
        return not any(is_fractional(x).any() for x in counted_sums(self.data).values())

    # ---- What depends on how the groups are compared

    @property
    def counts(self) -> Counts:
        return self.cells.counts

    @property
    def data(self) -> Any:
        """The cells as arrays."""
        return self.counts

    @property
    def pairs(self) -> Any:
        """Each group beside the reference."""
        return self.counts.pairs

    @property
    def method_input(self) -> Any:
        return self.data

    @cached_property
    def effects(self) -> Effects:
        """The strata's own effects: those that the method pooled, if it pooled any."""
        return self.estimate().effects or self.measure.effects(self.pairs)

    def require_groups(self, purpose: str) -> None:
        """Refuse, for a slope, something that needs groups to compare."""

    def require_independence(self, purpose: str) -> None:
        """Refuse, with clusters, something that needs independent events."""

    def pair(self, position: int, purpose: str) -> Counts:
        """Give one comparison's whole counts, for an exact method."""
        self.require_groups(purpose)
        self.require_independence(purpose)
        return whole_counts(self.cells, self.counts.comparison(position), purpose)

    def doses_of(self, position: int) -> Doses:
        """Give one comparison as a slope: that on 0 for the reference and 1 for the group."""
        scores = np.full(len(self.groups.labels), np.nan)
        scores[[self.groups.reference, self.counts.compared[position]]] = 0, 1
        doses = self.cells.doses(scores)
        return doses.where(~np.isnan(doses.scores))

    def counts_by_comparison(self) -> dict[str, Array]:
        """Give each group's counts and the reference's, as (..., comparisons, strata)."""
        x, total = self.counts.whole_pairs, self.outcome.total_column
        return {
            "events": x.a1,
            total: x.n1,
            "reference_events": x.a2,
            f"reference_{total}": x.n2,
        }

    def total_counts(self) -> dict[str, Array]:
        """Give the same counts, summed over the strata."""
        return {name: x.sum(-1) for name, x in self.counts_by_comparison().items()}

    @property
    def varies(self) -> Array:
        """The strata in which the outcome varies."""
        return self.counts.pairs.informative

    @property
    def has_fractional_events(self) -> Array:
        return np.asarray(is_fractional(self.counts.events).any((-1, -2)))

    @property
    def is_small(self) -> Array:
        return sample_size_criterion(self.counts.pairs) < ENOUGH

    def has_mostly_few_events(self, used: Array) -> Array:
        """Tell whether most strata have few events, or few non-events, in all their groups."""
        events, totals = self.cells.margin("stratum")
        rarer = events if self.outcome.person_time else np.minimum(events, totals - events)
        return most_of(used, rarer[..., None, :] < ENOUGH)

    def is_mostly_sparse(self, used: Array) -> Array:
        return mostly_sparse(self.counts.pairs, used)

    @property
    def can_test_exactly(self) -> bool:
        return self.has_whole_counts and self.assumes_independence

    @property
    def small_sample_advice(self) -> str:
        """Name the methods that serve small counts, and that take these data."""
        names = [
            f'"{name}"'
            for name, method in self.methods.items()
            if method.serves_small_counts
            and (self.has_whole_counts or not method.needs_whole_counts)
        ]
        if not names:
            return "No other method here serves these data better."
        return f"Use method={' or '.join(names)}."

    def left_out(self, used: Array) -> Iterator[PlacedNote]:
        if used.all():
            return
        x = self.counts.pairs
        unused = ~used & x.present
        reasons = {
            "lacking one group or both": ~used & ~x.present,
            "with no events": unused & (x.events == 0),
            "where everyone had the event": unused & (x.events > 0) & ~x.informative,
            self.method.unused_reason: unused & x.informative,
        }
        for reason, where in reasons.items():
            yield strata_note(where, f"Left out {{strata}}, {reason}.")
