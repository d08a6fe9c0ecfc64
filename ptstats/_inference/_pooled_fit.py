"""One analysis of several imputed data sets, as a fit of its own."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._errors import InputError, listing
from ptstats._inference._analysis import Analysis
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._varying import Points, VaryingComparison, numeric_variable
from ptstats._methods.core._estimate import Estimate
from ptstats._methods.pooled._pooling import pooled_estimate, rubin
from ptstats._methods.regression._covariance import Contrasts
from ptstats._notes import Note


def _facts(fit: Fit) -> dict[str, Any]:
    """Return all that the fits must share, each under the word that an error calls it by."""
    analysis, covariates = fit.analysis, fit.cells.covariates
    return {
        "measure": analysis.measure_label,
        "method": analysis.method,
        "comparisons": (*fit.groups.parameter_names, *fit.groups.comparisons),
        "outcome": analysis.reading.event,
        "adjustment": sorted(analysis.stratifiers)
        + sorted(set(covariates.terms if covariates else ())),
        "curve": fit.cells.curve and fit.cells.curve.terms,
        "products": fit.cells.products and sorted(fit.cells.products.names),
        "standard": fit.standard,
    }


def _check(fits: Sequence[Fit]) -> None:
    """Refuse fits that are not one analysis, or that Rubin's rules cannot pool."""
    first, usual = fits[0], _facts(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, own in _facts(fit).items():
            if own != usual[what]:
                raise InputError(
                    f"Fit {number} differs from the first in its {what}: {own!r}, and not "
                    f"{usual[what]!r}. Fit every imputed data set in the same way."
                )
        if first.cells.categories and fit.cells.categories:
            # An imputation may lack a rare category, but must rank the rest alike.
            ours, theirs = (
                x.labels.tolist() for x in (first.cells.categories, fit.cells.categories)
            )
            if [x for x in ours if x in theirs] != [x for x in theirs if x in ours]:
                raise InputError(
                    f"Fit {number} orders the outcome's categories as {listing(theirs)}, "
                    f"and the first as {listing(ours)}. Give them one order, as with "
                    "C(outcome, levels=[...])."
                )
    if first.estimate().se is None:
        raise InputError(
            f"Method {first.choice.method!r} has no standard error, which Rubin's rules need. "
            'Fit method="mh".'
        )


def _in_order_of(first: Cells, cells: Cells) -> Cells:
    """Put the groups of some cells in the first's order, if they are the same groups."""
    wanted, groups = first.groups, cells.groups
    assert wanted is not None and groups is not None
    # A slope has no order to match, and different groups are left for `_check` to refuse.
    if (
        groups.is_slope
        or groups.labels.equals(wanted.labels)
        or set(groups.labels) != set(wanted.labels)
    ):
        return cells
    new_place = wanted.labels.get_indexer(groups.labels)
    places = new_place[cells.sums.axes["group"].places]
    return replace(
        cells,
        sums=cells.sums.with_axis("group", places, len(new_place)),
        groups=replace(
            groups, labels=wanted.labels, reference=int(new_place[groups.reference])
        ),
        reread=None,  # the rows would come back in their old order
    )


def _shared_points(fits: Sequence[Fit]) -> Points | None:
    """Return the points of a curve or product that every fit is to use as its defaults.

    Centiles differ a little between imputations, so their means are taken. Return None if the
    effect does not vary, or the fits have no points in common.
    """
    each = [
        x.points for x in (fit.comparison for fit in fits) if isinstance(x, VaryingComparison)
    ]
    if len(each) < len(fits):
        return None
    first, at = each[0], [points.at or () for points in each]
    if numeric_variable(fits[0].cells) is None:  # a modifier's levels, in the first's order
        return first if all(set(levels) == set(at[0]) for levels in at) else None

    def mean(values: list[Any]) -> Any:
        # The mean of equal numbers can differ from them in the last digit.
        return values[0] if len(set(values)) == 1 else float(np.mean(values))

    # Centiles that coincide are given once, so the fits may have different numbers of them.
    shared = (
        tuple(map(mean, map(list, zip(*at, strict=True))))
        if len(set(map(len, at))) == 1
        else first.at
    )
    return Points(shared, mean([points.reference for points in each]))


def _aligned(fits: Sequence[Fit]) -> list[Fit]:
    """Fit again any data set whose comparisons are in another order, or at other centiles."""
    shared, aligned = _shared_points(fits), []
    for fit in fits:
        cells, choice = _in_order_of(fits[0].given_cells, fit.given_cells), fit.choice
        if shared and choice.points and isinstance(fit.comparison, VaryingComparison):
            # Values that the user chose stay. Only the defaults are replaced.
            reference = choice.points.reference
            points = Points(
                choice.points.at or shared.at,
                shared.reference if reference is None else reference,
            )
            choice = (
                choice if points == fit.comparison.points else replace(choice, points=points)
            )
        aligned.append(
            fit if cells is fit.given_cells and choice is fit.choice else Fit(cells, choice)
        )
    return aligned


def _with_one_default(fits: Sequence[Fit]) -> Sequence[Fit]:
    """If the default took another method for some imputations, give that method to all."""
    leader = max(fits, key=lambda fit: (fit.cells.is_overdispersed, fit.method.name == "mle"))
    found = {name: getattr(leader.cells, name) for name in ("is_overdispersed", "scale")}

    def differs(fit: Fit) -> bool:
        if fit.choice.is_named or leader.choice.is_named:
            is_same_request = fit.choice.method == leader.choice.method
            return (
                is_same_request
                and fit.cells.may_be_overdispersed
                and leader.cells.is_overdispersed
            )
        is_open = fit.cells.may_be_overdispersed or fit.method.name == "mh"
        return is_open and fit.analysis.method != leader.analysis.method

    return [
        Fit(replace(fit.given_cells, **found), replace(leader.choice, points=fit.choice.points))
        if differs(fit)
        and fit.measure == leader.measure
        and fit.cells.adjusting == leader.cells.adjusting
        else fit
        for fit in fits
    ]


def in_how_many(each: Sequence[Iterable[Note]]) -> list[Note]:
    """Give each fit's notes once, saying how many have one unless they all do."""
    counts = Counter(note for notes in each for note in dict.fromkeys(notes))
    return [
        note if count == len(each) else note.about(f"In {count} of {len(each)} imputations")
        for note, count in counts.items()
    ]


class PooledFit(Fit):
    """Rubin's rules over the ``fits`` of some imputed data sets, with the interface of one fit.

    Its cells are those of the first fit, and serve only for their labels.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        _check(fits := _aligned(_with_one_default(fits)))
        super().__init__(fits[0].given_cells, fits[0].choice)
        self.fits = fits

    @property
    def single_fits(self) -> Sequence[Fit]:
        return self.fits

    def refit(self, change: Callable[[Cells], Cells]) -> Fit:
        return PooledFit([fit.refit(change) for fit in self.fits])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fits,)

    def _run(self, **options: Any) -> Estimate:
        return pooled_estimate([fit.estimate() for fit in self.fits])

    def adjusted_for(self, names: list[str]) -> Fit:
        if set(names) == set(self.cells.adjusting):
            return self
        return PooledFit([fit.adjusted_for(names) for fit in self.fits])

    @cached_property
    def analysis(self) -> Analysis:
        first = self.fits[0].analysis
        footnote = f"Counts are averages over the {len(self.fits)} imputed data sets."
        own = in_how_many([map(Note, fit.analysis.footnotes) for fit in self.fits])
        return replace(
            first,
            method=f"Rubin's rules over {len(self.fits)} imputations, each by {first.method}",
            test="the t test of the pooled estimate",
            footnotes=(footnote, *(note.fact for note in own)),
        )

    @cached_property
    def checked(self) -> list[PlacedNote]:
        """What the pooling itself finds. Each fit has warned of its own doubts."""
        undefined = np.isnan(self.estimate().point)
        fact = "An imputation has no estimate with a standard error, so nothing can be pooled."
        placed = [PlacedNote(undefined, fact, "See the notes of each fit.", doubt=True)]
        # Person-time may itself be imputed, but people are not.
        sizes = [
            fit.cells.reading.rows
            if fit.cells.outcome.person_time
            else round(fit.cells.sums.values["totals"].sum(), 6)
            for fit in self.fits
        ]
        fact = (
            f"The imputed data sets differ in size, from {min(sizes):,.10g} to "
            f"{max(sizes):,.10g}."
        )
        remedy = "Check that none of them is the data before imputation."
        placed.append(
            PlacedNote(
                np.full(undefined.shape, min(sizes) < max(sizes)), fact, remedy, doubt=True
            )
        )
        # Rubin's rules pool Wald's variances, and not the score limits that each fit may have.
        scored = [fit for fit in self.fits if np.any(fit.estimate().conditions.score_limits)]
        if scored:
            fact = "Events are few, so the limits of Rubin's rules are doubtful."
            is_small = np.any([fit.comparison.is_small for fit in scored], 0)
            placed.append(PlacedNote(is_small & ~undefined, fact, doubt=True))
        return [note for note in placed if note.where.any()]

    def _of_the_fits(self, each: list[Sequence[Note]]) -> list[Note]:
        """Give the fits' own notes, but for those on limits that the pooling has replaced."""
        return in_how_many([[note for note in notes if not note.footnote] for notes in each])

    def notes(self, only: int | None = None) -> list[Note]:
        own = self.worded(self.checked, only)
        return [*own, *self._of_the_fits([fit.notes(only) for fit in self.fits])]

    @cached_property
    def all_notes(self) -> tuple[Note, ...]:
        return (
            *self.worded(self.checked),
            *self._of_the_fits([fit.all_notes for fit in self.fits]),
        )


def pooled_contrasts(fit: Fit, contrasts_of: Callable[[Fit], Contrasts]) -> Contrasts:
    """Estimate some contrasts in each data set of a fit, and pool them if it has several.

    Each contrast is pooled alone, so only the diagonal of a pooled covariance is meant.
    """
    each = [contrasts_of(single) for single in fit.single_fits]
    if len(each) == 1:
        return each[0]
    own_df = (
        np.inf if each[0].df is None else np.min([x.df for x in each if x.df is not None], 0)
    )
    pooled = rubin(
        np.array([x.point for x in each]), np.array([x.variances for x in each]), own_df
    )
    assert pooled.se is not None and pooled.df is not None
    return Contrasts(pooled.point, np.diag(pooled.se**2), pooled.df)
