"""How cells are compared, and the counts that each kind of comparison gives."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._data.cells._groups import Groups
from ptstats._errors import InputError, show
from ptstats._inference._analysis import Measure
from ptstats._inference._model_columns import ModelColumns
from ptstats._inference._placed_notes import PlacedNote, strata_note
from ptstats._inference._variance import ClusterSandwich, QuasiPoisson, variance_of
from ptstats._methods.categories._ranks import Rankings
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import (
    LEAST_EVENTS,
    is_small_sample,
    most_of,
    mostly_sparse,
)
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.core._stratum_effects import Effects
from ptstats._methods.core._sums import Sums
from ptstats._methods.likelihood._slope import stratum_slopes
from ptstats._methods.regression._data import SQUARED, WEIGHTED, Regression
from ptstats._methods.regression._linear import quasi_scale

# ---- Whole counts, which the conditional methods need


_Data = TypeVar("_Data", Counts, ScoredCells, Regression)


def is_fractional(counts: Array) -> Array:
    """Mark the counts that are further from a whole number than summing could put them."""
    return np.abs(counts - np.rint(counts)) > 1e-7


def counted_sums(data: Counts | ScoredCells | Regression) -> dict[str, Array]:
    """Give the sums that count events or people, and not time."""
    names = ["events"] if data.person_time else ["events", "totals"]
    sums = data.sums.values if isinstance(data, Regression) else data.sums
    return {name: sums[name] for name in names}


def whole_counts(cells: Cells, data: _Data, purpose: str) -> _Data:
    """Return a method's input with its counts as exact integers, or refuse fractional ones.

    Summing weights can leave 2.9999999999 for 3, which is rounded away. ``cells`` give the
    labels for the error, and ``purpose`` is its subject.
    """
    rounded = {}
    for name, amount in counted_sums(data).items():
        if (amount == np.rint(amount)).all():
            continue
        if is_fractional(amount).any():
            where = np.unravel_index(is_fractional(amount).argmax(), amount.shape)
            place = advice = ""
            # Only `Counts` has the strata as its last axis, and "mh" as an alternative.
            if isinstance(data, Counts):
                advice = ' Use method="mh" and its usual tests, which take fractions.'
                place = (
                    "" if cells.endpoints else f" in stratum {show(cells.strata[where[-1]])}"
                )
            raise InputError(
                f"{purpose} needs whole counts, but {show(cells.reading.outcome)} has "
                f"{amount[where]:.10g}{place}.{advice}"
            )
        rounded[name] = np.rint(amount)
    if not rounded:
        return data
    if isinstance(data, Regression):
        return replace(data, sums=replace(data.sums, values=data.sums.values | rounded))
    return replace(data, sums=data.sums | rounded)


# ---- How cells are compared: groups with a reference, along a slope, or on many categories
#
# Each kind lays the cells out as the arrays that its methods take, gives the counts that a
# table shows, and says which tests and views it cannot serve.
#
# Here "..." in a shape is the axis of endpoints or subgroups, if there is one. ``used`` marks
# the strata that an estimate rests on, and is shaped (..., comparisons, strata).


# What a test or a view may need: groups to set side by side on a yes/no outcome or a rate,
# counts that can be taken at face value, and strata whose own estimates mean something.
Need = Literal["groups", "plain counts", "own strata"]


class Comparison:
    """Each group beside the reference. Arrays are shaped (..., comparisons, strata)."""

    # Its name in the method table.
    name: ClassVar[str] = "groups"

    def __init__(self, cells: Cells) -> None:
        assert cells.groups is not None
        self.cells, self.variance = cells, variance_of(cells)
        self.groups: Groups = cells.groups

    @property
    def plain(self) -> "Comparison":
        """The comparison of the exposure's own groups, without any points."""
        return self

    def refusal(self, purpose: str, need: Need) -> str | None:
        """Return the message that refuses a test or view, or None if its ``need`` is met.

        ``purpose`` names the test or view, as the subject of that message.
        """
        if need == "groups":
            return None
        if self.cells.covariates is not None:
            return (
                f"{purpose} has no form that adjusts for covariates. Fit a formula without "
                "them, or with them in strata(); for subgroups, use fit_subgroups."
            )
        # Clusters and overdispersion spoil a stratum's limits, but weights its estimate too.
        if need == "own strata" and not self.cells.reading.sampling_weights:
            return None
        return self.variance.refusal(purpose)

    def require(self, purpose: str, *needs: Need) -> None:
        """Raise an `InputError`, naming the ``purpose``, unless all these needs are met."""
        for need in needs:
            if refusal := self.refusal(purpose, need):
                raise InputError(refusal)

    def offers(self, *needs: Need) -> bool:
        return not any(self.refusal("", need) for need in needs)

    @property
    def can_test_exactly(self) -> bool:
        return self.offers("groups", "plain counts") and self.has_whole_counts

    @property
    def arrays(self) -> Any:
        """What the stratified methods take: `Counts`, `ScoredCells` or `Rankings`."""
        return self.cells.counts

    @property
    def stratified_input(self) -> Any:
        """The `arrays`, with whatever a stratified method needs for this variance."""
        if isinstance(self.variance, ClusterSandwich):
            return self.arrays, self.variance.clusters
        if isinstance(self.variance, QuasiPoisson):
            return self.arrays, *quasi_scale(self.regression)
        return self.arrays

    @property
    def needs_regression(self) -> bool:
        """Whether these cells get a regression by default."""
        return bool(self.cells.covariates or self.cells.curve or self.variance.is_sandwich)

    @cached_property
    def has_one_case_in_each_set(self) -> bool:
        """Whether the conditional likelihood can have a sandwich.

        Each stratum whose outcome varies must have one case, and one weight for all its people.
        """
        sums, names = self.cells.sums, ["events", "totals"]
        names += [WEIGHTED + "totals", SQUARED + "totals"] * bool(
            self.cells.reading.sampling_weights
        )
        stratum = sums.cell_numbers("endpoint", "stratum")
        if math.prod(sums.shape("endpoint", "stratum")) > len(sums):
            stratum = np.unique(stratum, return_inverse=True)[1]
        cases, people, *weighted = (np.bincount(stratum, sums.values[x]) for x in names)
        varies = (cases > 0) & (cases < people)
        is_even = (
            np.isclose(weighted[0] ** 2, people * weighted[1], 1e-9, 0) if weighted else True
        )
        return bool(varies.sum() > 1 and ((cases == 1) & is_even)[varies].all())

    @cached_property
    def columns(self) -> ModelColumns:
        return ModelColumns(self.cells)

    @cached_property
    def regression(self) -> Regression:
        """What a regression takes."""
        return self.columns.regression()

    @property
    def raw_contrasts(self) -> Array:
        """The comparisons as contrasts of a GLM's coefficients, shaped (comparisons, columns).

        The columns are the exposure's and its products', neither centred nor scaled.
        """
        return np.eye(len(self.groups.levels))

    def on(self, cells: Cells) -> "Comparison":
        """Give the same comparisons of other cells, which have the same labels."""
        return comparison_of(cells)

    def effects(self, measure: Measure) -> Effects:
        """Return each stratum's own estimate and variance, as (..., comparisons, strata)."""
        return measure.effects(self.cells.counts.pairs)

    def as_slope(self, position: int) -> ScoredCells:
        """Give one comparison as a slope: that on 0 for the reference and 1 for the group."""
        # NaN marks the other groups, whose cells are then left out.
        scores = np.full(len(self.groups.labels), np.nan)
        scores[[self.groups.reference, self.groups.compared[position]]] = 0, 1
        scored = self.cells.scored(scores)
        return scored.where(~np.isnan(scored.scores))

    def counts(self, *axes: str) -> dict[str, Array]:
        """Return the "events" and "totals" of each row of a table, as (..., rows, ``axes``).

        The rows are the groups, the reference included. A slope has one row, for everyone.
        """
        return self.cells.amounts("group", *axes)

    def counts_by_point(self, *axes: str) -> dict[str, Array]:
        """Return the `counts`, with a leading axis of any points of a product or a curve."""
        return self.counts(*axes)

    def paired_counts(self, *axes: str) -> dict[str, Array]:
        """Return each compared group's counts and the reference's, named as in a frame.

        They are shaped (..., comparisons, ``axes``), so the reference's are repeated.
        """
        groups, along = self.groups, -1 - len(axes)
        sides = {"": groups.compared, "reference_": 0 * groups.compared + groups.reference}
        counts = self.cells.outcome.named(self.counts(*axes))
        return {
            prefix + name: values.take(places, along)
            for prefix, places in sides.items()
            for name, values in counts.items()
        }

    def fewest_events(self, *axes: str) -> Array | None:
        """Count the rarer outcome in whichever group of each comparison has fewer.

        The result is shaped (..., comparisons, ``axes``), and is None for categories. A slope's
        one group is everyone.
        """
        outcome = self.cells.outcome
        if not outcome.has_events:
            return None
        counts, rarer = self.paired_counts(*axes), []
        for side in ("", "reference_"):
            if (events := counts.get(f"{side}events")) is not None:
                others = counts[side + outcome.total_column] - events
                rarer += [events] if outcome.person_time else [events, others]
        return np.asarray(np.min(rarer, 0))

    def count_clusters(self) -> Array | None:
        """Count any clusters in each row of the table of one data set."""
        by_group = self.variance.count_by_group()
        return None if by_group is None else by_group[0]

    def entries_counted(self, used: Array) -> Array:
        """Mark the entries of the sums that lie in a stratum which their comparison used."""
        group, stratum = (self.cells.sums.axes[name].places for name in ("group", "stratum"))
        # Add a row for the reference, which counts wherever any comparison used the stratum.
        return np.insert(used, self.groups.reference, used.any(0), 0)[group, stratum]

    def varies(self, used: Array) -> Array:
        """Mark the strata in which the outcome varies."""
        return self.cells.counts.pairs.informative

    @cached_property
    def has_whole_counts(self) -> bool:
        return not any(is_fractional(x).any() for x in counted_sums(self.arrays).values())

    @property
    def has_fractional_events(self) -> Array:
        """Mark the data sets in which some count of events is not an integer."""
        return np.asarray(is_fractional(self.cells.counts.events).any((-1, -2)))

    @property
    def is_small(self) -> Array:
        """Mark the comparisons with too few events for their total to be near normal."""
        return is_small_sample(self.cells.counts.pairs)

    def has_mostly_few_events(self, used: Array) -> Array:
        """Tell whether most strata have few events, or few non-events, in all their groups."""
        events, totals = self.cells.margin("stratum")
        rarer = (
            events if self.cells.outcome.person_time else np.minimum(events, totals - events)
        )
        return most_of(used, rarer[..., None, :] < LEAST_EVENTS)

    def is_mostly_sparse(self, used: Array) -> Array:
        """Mark the comparisons in which most of the strata used have a small expected count."""
        return mostly_sparse(self.cells.counts.pairs, used)

    def left_out(self, used: Array, other_reason: str) -> Iterator[PlacedNote]:
        """Say why strata were not used. ``other_reason`` is for those with information."""
        if used.all():
            return
        pairs = self.cells.counts.pairs
        unused = ~used & pairs.present
        reasons = {
            "lacking one group or both": ~used & ~pairs.present,
            "with no events": unused & (pairs.events == 0),
            "where everyone had the event": unused & (pairs.events > 0) & ~pairs.informative,
            other_reason: unused & pairs.informative,
        }
        for reason, where in reasons.items():
            yield strata_note(where, f"Left out {{strata}}, {reason}.")


class SlopeComparison(Comparison):
    """A slope on a numeric term. Its one comparison takes in every level."""

    name = "slope"

    def refusal(self, purpose: str, need: Need) -> str | None:
        if need == "groups":
            return f"{purpose} compares groups. Write C({self.groups.code})."
        return super().refusal(purpose, need)

    @cached_property
    def arrays(self) -> ScoredCells:
        return self.cells.scored()

    def effects(self, measure: Measure) -> Effects:
        return stratum_slopes(self.arrays)

    def as_slope(self, position: int) -> ScoredCells:
        return self.arrays

    def counts(self, *axes: str) -> dict[str, Array]:
        counts = self.cells.amounts(*axes)
        return {name: np.expand_dims(x, -1 - len(axes)) for name, x in counts.items()}

    def paired_counts(self, *axes: str) -> dict[str, Array]:
        return self.cells.outcome.named(self.counts(*axes))

    def count_clusters(self) -> Array | None:
        return (
            np.array(self.cells.sums.shape("cluster")) if self.cells.reading.cluster else None
        )

    def entries_counted(self, used: Array) -> Array:
        return used[0, self.cells.sums.axes["stratum"].places]

    def varies(self, used: Array) -> Array:
        return used  # a slope uses every stratum that has information on it

    @property
    def has_fractional_events(self) -> Array:
        sums = self.cells.sums
        amounts = sums.values[self.cells.outcome.amounts[0]]
        return (
            Sums(sums.axes, {"totals": is_fractional(amounts)}).dense("endpoint")["totals"] > 0
        )

    @property
    def is_small(self) -> Array:
        """Judge by the worst of the levels, for a test that sets them all apart."""
        return super().is_small.max(-1, keepdims=True)

    def is_mostly_sparse(self, used: Array) -> Array:
        return self.has_mostly_few_events(used)

    def left_out(self, used: Array, other_reason: str) -> Iterator[PlacedNote]:
        yield strata_note(~used, "Left out {strata}, with no information on the slope.")


class CategoryComparison(Comparison):
    """Each group beside the reference, on an outcome of many categories."""

    name = "categories"

    def refusal(self, purpose: str, need: Need) -> str | None:
        if need == "groups":
            return f"{purpose} needs an outcome with two values. Use StratifiedTable2x2."
        return super().refusal(purpose, need)

    @cached_property
    def tables(self) -> Array:
        """People, shaped (..., strata, groups, categories)."""
        return self.cells.amounts("stratum", "group", "category")["totals"]

    @cached_property
    def arrays(self) -> Rankings:
        assert self.cells.categories is not None
        by_group = np.swapaxes(self.tables, -3, -2)
        first = by_group[..., self.groups.compared, :, :]
        second = np.broadcast_to(by_group[..., [self.groups.reference], :, :], first.shape)
        return Rankings(first, second, self.cells.categories.ordered)

    def effects(self, measure: Measure) -> Effects:
        return measure.effects(self.arrays)

    def varies(self, used: Array) -> Array:
        occupied = (self.arrays.first + self.arrays.second > 0).sum(-1)
        return self.arrays.present & (occupied > 1)

    @cached_property
    def has_whole_counts(self) -> bool:
        return not self.has_fractional_events.any()

    @property
    def has_fractional_events(self) -> Array:
        return is_fractional(self.tables).sum((-1, -2, -3)) > 0

    def left_out(self, used: Array, other_reason: str) -> Iterator[PlacedNote]:
        present = self.arrays.present
        yield strata_note(~present & ~used, "Left out {strata}, lacking one group or both.")
        # Unordered categories give no estimate, so no stratum is used, and none is to blame.
        if self.arrays.ordered:
            yield strata_note(present & ~used, f"Left out {{strata}}, {other_reason}.")


def comparison_of(cells: Cells) -> Comparison:
    """Return the kind of comparison that the cells' exposure and outcome call for."""
    if cells.groups is None:
        rates = "rates(), standardize() or smr()"
        own = rates if cells.outcome.person_time else "risks() or standardize()"
        raise InputError(
            f"This model has no group to compare. Add one to the formula, or use {own}."
        )
    if cells.groups.is_slope:
        return SlopeComparison(cells)
    if cells.categories is not None:
        return CategoryComparison(cells)
    return Comparison(cells)


# ---- The weighted sums from which a table works out its percentages and rates


def with_weighted_sums(comparison: Comparison) -> Comparison:
    """Return a comparison that lays out the weighted sums as it would the counts."""
    cells = comparison.cells
    sums = {name: cells.sums.values[WEIGHTED + name] for name in cells.outcome.amounts}
    return comparison.on(replace(cells, sums=Sums(cells.sums.axes, sums)))


def weighted_columns(comparison: Comparison) -> dict[str, Array]:
    """Return a frame's columns of weighted sums, such as "weighted_reference_events".

    They are shaped (..., comparisons). Without sampling weights or events, there are none.
    """
    cells = comparison.cells
    if not (cells.reading.sampling_weights and cells.outcome.has_events):
        return {}
    paired = with_weighted_sums(comparison).paired_counts()
    return {f"weighted_{name}": sums for name, sums in paired.items()}
