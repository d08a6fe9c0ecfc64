"""One analysis of several imputed data sets, as a fit of its own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._errors import InputError
from ptstats._notes import Note
from ptstats.inference._estimates import Analysis, Estimates
from ptstats.inference._fit import Fit
from ptstats.inference._placed_notes import PlacedNote
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.pooled._rubin import pooled_estimate


def _facts(fit: Fit) -> dict[str, Any]:
    """Give all that the fits must share."""
    analysis, covariates = fit.analysis, fit.cells.covariates
    return {
        "measure": analysis.measure_label,
        "method": analysis.method,
        "comparisons": (*fit.groups.parameter_names, *fit.groups.comparisons),
        "outcome": analysis.reading.event,
        "adjustment": sorted(analysis.stratifiers)
        + sorted(set(covariates.terms if covariates else ())),
        "standard": fit.standard,
    }


def _check(fits: Sequence[Fit]) -> None:
    first, usual = fits[0], _facts(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, own in _facts(fit).items():
            if own != usual[what]:
                raise InputError(
                    f"Fit {number} differs from the first in its {what}: {own!r}, and not "
                    f"{usual[what]!r}. Fit every imputed data set in the same way."
                )
    if first.estimate().se is None:
        raise InputError(
            f"Method {first.choice.method!r} has no standard error, which Rubin's rules need. "
            'Fit method="mh".'
        )


def in_how_many(each: Sequence[Iterable[Note]]) -> list[Note]:
    """Give each fit's notes once, saying how many have one unless they all do."""
    counts = Counter(note for notes in each for note in dict.fromkeys(notes))
    return [
        note if count == len(each) else note.about(f"In {count} of {len(each)} imputations")
        for note, count in counts.items()
    ]


def _mean(each: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.mean([own[name] for own in each], 0) for name in each[0]}


class PooledFit(Fit):
    """Its cells are those of the first fit, and serve only for their labels."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        _check(fits)
        super().__init__(fits[0].given_cells, fits[0].choice)
        self.fits = fits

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

    def estimates(self, alpha: float) -> Estimates:
        each = [fit.estimates(alpha) for fit in self.fits]
        categories = {
            x.analysis.categories and tuple(x.analysis.categories.labels) for x in each
        }

        def mean(name: str) -> Array | None:
            values = [getattr(own, name) for own in each]
            return None if any(x is None for x in values) else np.mean(values, 0)

        if (standardised := mean("standardised")) is not None:
            standardised[1:] = np.nan  # averaged limits would ignore the imputation
        return Estimates(
            self.analysis,
            alpha,
            self.columns(alpha),
            self.se(),
            _mean([own.counts for own in each]),
            _mean([own.paired_counts for own in each]),
            self.all_notes,
            uses_t=True,
            clusters=mean("clusters"),
            standardised=standardised,
            by_category=mean("by_category") if len(categories) == 1 else None,
            weighted=_mean([own.weighted for own in each if own.weighted])
            if each[0].weighted and len(categories) == 1
            else None,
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
        return [note for note in placed if note.where.any()]

    def notes(self, only: int | None = None) -> list[Note]:
        own = self.worded(self.checked, only)
        return [*own, *in_how_many([fit.notes(only) for fit in self.fits])]

    @cached_property
    def all_notes(self) -> tuple[Note, ...]:
        return (*self.worded(self.checked), *in_how_many([fit.all_notes for fit in self.fits]))
