"""`Cells`: all that a model keeps of its data.

Rows that agree in everything that the formula uses are added up, so ten million people in two
arms and ten sites become twenty cells. With continuous covariates, a cell may be one person.
Cells never change: a crude fit, a subgroup or a fit without one stratum each makes new ones
from the old.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import column_names
from ptstats._data.cells._covariates import Covariates
from ptstats._data.cells._curve import Curve
from ptstats._data.cells._groups import Categories, Dose, Groups
from ptstats._data.cells._outcomes import Outcome
from ptstats._data.cells._products import Products
from ptstats._data.cells._survey import Survey
from ptstats._data.values._keys import Key, crossed
from ptstats._errors import InputError, unknown
from ptstats._limits import CELLS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note, distinct
from ptstats._types import Scale


@dataclass(frozen=True)
class Reading:
    """What was read from the data, for summaries, footnotes and checks.

    Attributes
    ----------
    outcome, event, time : str
        The formula's left side, what is counted as an event, and the column of person-time.
    notes : tuple of Note
        All the notes on the data. ``dropped`` is the one on incomplete rows. ``inherited`` are
        those that came with a tabulation, and have warned already.
    most_in_a_row : float or None
        The largest count of events in one row of rates.
    tabulated : bool
        Whether the frame is from one of our tabulations. ``breaks`` has the edges of its bands,
        and ``grade`` names its column of worst grades.
    merged_strata : Index or None
        The strata that have several rows for a group where most have one, and so may be two
        studies under one name.
    terms : tuple of str
        The formula's terms. ``columns`` gives the column behind each that is an expression of
        one.
    rows_apart : bool
        Whether no cell merges rows that differ in their count or time.
    may_recur : bool
        Whether the rows could be people who have several events each.
    literal : set of str
        The columns that the user wrapped in ``I()``, to be taken as they stand.
    in_years : bool
        Whether the time was a duration, which we counted in years.
    """

    outcome: str
    event: str
    rows: int
    time: str | None = None
    notes: tuple[Note, ...] = ()
    dropped: Note | None = None
    most_in_a_row: float | None = None
    formula: str | None = None
    cluster: str | None = None
    tabulated: bool = False
    breaks: dict[str, tuple[float, ...]] = field(default_factory=dict)
    inherited: tuple[Note, ...] = ()
    merged_strata: pd.Index | None = None
    sampling_weights: str | None = None
    survey_strata: str | None = None
    terms: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)
    rows_apart: bool = False
    may_recur: bool = False
    literal: frozenset[str] = frozenset()
    in_years: bool = False
    grade: str | None = None

    @property
    def is_in_years(self) -> bool:
        says_so = re.fullmatch(r"(p(erson)?[-_. ]?)?years", str(self.time).lower()) is not None
        return self.in_years or says_so or (self.tabulated and self.time == "person_time")


@dataclass(frozen=True)
class Endpoints:
    """The endpoints of ``fit_many``, or the subgroups of one variable.

    For each of the ``labels``, ``rows`` counts its rows and ``dropped`` those that lack a
    value. ``unnamed`` counts the rows whose own label is missing.
    """

    labels: pd.Index
    rows: Array
    dropped: Array
    unnamed: int


@dataclass(frozen=True, eq=False)
class Cells:
    """The sums of the rows, and the labels that go with them.

    Attributes
    ----------
    sums : Sums
        Each cell's events and totals, and its position on each axis. The axes "group" and
        "stratum" are always there, and ``groups`` and ``strata`` label them. Likewise
        "endpoint" has ``endpoints``, "category" has ``categories``, "survey" has ``survey``,
        and "pattern", which numbers the distinct rows of the covariates, has ``covariates``.
        "cluster" has no labels.
    curve : Curve or None
        The exposure, if it is a curve. The groups are then its distinct values.
    products : Products or None
        The covariates that the exposure multiplies.
    scale : 1, "X2" or None
        The user's keyword of that name.
    is_overdispersed : bool
        Whether a fit has found the rows to vary more than Poisson counts.
    reread : callable or None
        Builds the cells again with the rows kept apart, if they were too many to keep so.
    """

    outcome: Outcome
    sums: Sums
    groups: Groups | None
    strata: pd.Index
    stratifiers: tuple[str, ...]
    reading: Reading
    endpoints: Endpoints | None = None
    categories: Categories | None = None
    covariates: Covariates | None = None
    reread: Callable[[], "Cells"] | None = None
    survey: Survey | None = None
    curve: Curve | None = None
    products: Products | None = None
    scale: Scale = None
    is_overdispersed: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"reread": None}  # which holds the user's columns

    @property
    def adjusting(self) -> tuple[str, ...]:
        """The stratifiers, then the covariates."""
        covariates = self.covariates.variables if self.covariates else ()
        return tuple(dict.fromkeys([*self.stratifiers, *covariates]))

    @property
    def has_sampling_design(self) -> bool:
        """Whether there are clusters, sampling weights or a survey's strata."""
        return bool(self.reading.cluster or self.reading.sampling_weights or self.survey)

    @property
    def may_be_overdispersed(self) -> bool:
        """Whether to test for overdispersion, since no scale or design was given."""
        is_open = self.scale is None and not (self.has_sampling_design or self.is_overdispersed)
        are_grouped_risks = (
            not self.outcome.person_time and "events_squared" in self.sums.values
        )
        return is_open and (self.reading.may_recur or are_grouped_risks)

    @property
    def needs_fitted_values(self) -> bool:
        """Whether rows can be compared only through a model, as with covariates or a slope."""
        return bool(self.covariates or (self.groups and self.groups.is_slope))

    @property
    def formula_terms(self) -> tuple[str, ...]:
        """The model's terms outside strata(), in the formula's order, products included."""
        if self.groups is None:
            return ()
        # A model that is adjusted for less has lost some of the terms that were read.
        present = set(self.covariates.terms if self.covariates else ())
        present.update(self.curve.terms if self.curve else ())
        present.update(self.products.names if self.products else ())
        return (self.groups.code, *(x for x in self.reading.terms[1:] if x in present))

    def row_by_row(self, purpose: str) -> "Cells":
        """Give cells that keep each row's own count and time, reading them again if need be."""
        reading = replace(self.reading, rows_apart=True)
        if self.reading.rows_apart or self.reading.rows == len(self.sums):
            return replace(self, reading=reading)
        cells = self.reread() if self.reread else None
        if cells is None or not self._has_the_sums_of(cells):
            raise InputError(
                f"{purpose} needs each row's own count. These rows were too many to keep, and "
                "the model was pickled, or its data have changed since it was built. Build it "
                "again, and fit it at once."
            )
        return replace(cells, reading=reading, reread=None, scale=self.scale)

    def _has_the_sums_of(self, other: "Cells") -> bool:
        """Tell whether cells that were read again still hold the same data.

        The two sets of cells do not line up, so they are compared by checksums: the counts,
        weighted by each cell's position on each axis.
        """
        names = self.outcome.amounts

        def checksums(cells: Cells) -> Array:
            places = [cells.sums.cell_numbers(x) for x in ("endpoint", "group", "stratum")]
            parts = [1.0 + x for x in places]
            if covariates := cells.covariates:
                squares = (
                    (covariates.matrix.T * covariates.scales + covariates.centres) ** 2
                ).sum(1)
                parts.append(squares[cells.sums.axes["pattern"].places])
            return np.array(parts) @ np.transpose([cells.sums.values[x] for x in names])

        return self.reading.rows == other.reading.rows and np.allclose(
            checksums(self), checksums(other), 1e-10, 0
        )

    @cached_property
    def counts(self) -> Counts:
        """The sums as arrays, with an entry for every group in every stratum."""
        reference = self.groups.reference if self.groups else 0
        sums = self.sums.dense("endpoint", "group", "stratum")
        return Counts(sums, self.outcome.person_time, reference)

    def scored(self, scores: Array | None = None) -> ScoredCells:
        """Give the occupied cells, scored by their group: by default, by its value."""
        if scores is None:
            scores = self.group_index.to_numpy(float)
        return ScoredCells.of(self.sums, scores, person_time=self.outcome.person_time)

    def amounts(self, *axes: str) -> dict[str, Array]:
        """Give the outcome's counts by name, shaped (any endpoints, then the ``axes``)."""
        return self.sums.dense("endpoint", *axes, only=self.outcome.amounts)

    def margin(self, *axes: str) -> tuple[Array, Array]:
        """Give the events and the totals on some axes, and on any axis of endpoints."""
        sums = self.amounts(*axes)
        return sums["events"], sums["totals"]

    @property
    def group_index(self) -> pd.Index:
        """The groups' labels, named for their variable."""
        if self.groups is None:
            return pd.Index(["all"], name="group")
        return self.groups.labels.rename(self.groups.name)

    def stratum_keys(self) -> dict[str, Key]:
        """Give each stratifier as a key, with an entry for each stratum."""
        strata = self.strata
        if not isinstance(strata, pd.MultiIndex):
            return {strata.name: Key(strata.name, np.arange(len(strata)), strata)}
        parts = zip(strata.names, strata.codes, strata.levels, strict=True)
        return {name: Key(name, codes.astype(np.intp), labels) for name, codes, labels in parts}

    def stratifiers_named(self, keyword: str, names: Any) -> list[str]:
        """Check that an argument names some of the stratifiers."""
        listed = [] if names is None else column_names(keyword, names)
        for name in listed:
            if name not in self.stratifiers:
                hint = f"{keyword}= takes the variables in the formula's strata()."
                raise unknown("stratifier", name, self.stratifiers, hint)
        return listed

    def pair(self, position: int) -> "Cells":
        """Keep the reference and one compared group, in that order."""
        assert self.groups is not None
        kept = [self.groups.reference, self.groups.compared[position]]
        group = self.sums.axes["group"].places
        sums = self.sums.with_axis("group", (group == kept[1]) * 1, 2).where(
            np.isin(group, kept)
        )
        groups = replace(self.groups, labels=self.groups.labels[kept], reference=0)
        return replace(self, sums=sums, groups=groups)

    def as_groups(self) -> "Cells":
        """Compare the levels of a slope as groups."""
        old = self.groups
        assert old is not None
        return (
            replace(
                self, groups=Groups(old.name, old.code, old.labels), curve=None, reread=None
            )
            if old.is_slope
            else self
        )

    def as_slope(self, scores: Array) -> "Cells":
        """Fit the groups as a slope, on a score for each."""
        assert self.groups is not None
        dose = Dose(self.groups.name, self.groups.code, pd.Index(scores))
        return replace(self, groups=dose, curve=None, reread=None)

    def with_notes(self, notes: Iterable[Note]) -> "Cells":
        """Add notes to the reading, leaving out any that it already has."""
        notes = distinct([*self.reading.notes, *notes])
        return replace(self, reading=replace(self.reading, notes=notes))

    def regrouped(self, keys: Sequence[Key]) -> "Cells":
        """Merge the strata into the combinations of ``keys``, which label each of them."""
        new_place, strata = crossed(keys, len(self.strata))
        places = new_place[self.sums.axes["stratum"].places]
        sums = self.sums.with_axis("stratum", places, len(strata))
        return replace(
            self,
            sums=sums,
            strata=strata,
            stratifiers=tuple(key.name for key in keys),
            reread=None,
        )

    def adjusted_for(self, names: Sequence[str]) -> "Cells":
        """Give the cells of a model with only the stratifiers and covariates in ``names``."""
        keys = self.stratum_keys()
        cells = self.regrouped([keys[name] for name in names if name in self.stratifiers])
        covariates = self.covariates and self.covariates.only(names)
        products = self.products and self.products.only(covariates)
        return replace(cells, covariates=covariates, products=products)

    def among(self, strata: Array) -> "Cells":
        """Keep the strata that a mask marks."""
        places = self.sums.axes["stratum"].places
        sums = self.sums.with_axis("stratum", (strata.cumsum() - 1)[places], int(strata.sum()))
        return replace(self, sums=sums.where(strata[places]), strata=self.strata[strata])

    def at(self, place: int, reading: Reading) -> "Cells":
        """Give the cells of the endpoint or subgroup at some position, with a ``reading``."""
        sums = self.sums.where(self.sums.axes["endpoint"].places == place)
        axes = {name: axis for name, axis in sums.axes.items() if name != "endpoint"}
        return replace(self, sums=Sums(axes, sums.values), endpoints=None, reading=reading)

    def of_endpoints(self, kept: Array) -> "Cells":
        """Keep the endpoints or subgroups that a mask marks."""
        assert self.endpoints is not None
        places, old = self.sums.axes["endpoint"].places, self.endpoints
        sums = self.sums.with_axis("endpoint", (kept.cumsum() - 1)[places], int(kept.sum()))
        endpoints = Endpoints(old.labels[kept], old.rows[kept], old.dropped[kept], old.unnamed)
        return replace(self, sums=sums.where(kept[places]), endpoints=endpoints, reread=None)

    def packed(self) -> "Cells":
        """Number the strata afresh in each endpoint, if the endpoints share few.

        An array of every endpoint by every stratum would otherwise be mostly empty.
        """
        if math.prod(self.sums.shape("endpoint", "stratum")) <= len(self.sums):
            return self
        pairs, pair = np.unique(
            self.sums.cell_numbers("endpoint", "stratum"), return_inverse=True
        )
        endpoint = pairs // len(self.strata)
        # The pairs are sorted, so a stratum's new place is its distance from its endpoint's
        # first.
        places = (np.arange(len(pairs)) - np.searchsorted(endpoint, endpoint))[pair]
        strata = pd.RangeIndex(1, places.max() + 2, name="stratum of its endpoint")
        sums = self.sums.with_axis("stratum", places, len(strata))
        return replace(self, sums=sums, strata=strata)

    def frame(self) -> pd.DataFrame:
        """Give a row for each stratum and group; if a slope has too many, the occupied ones."""
        axes = [name for name in ("stratum", "group", "category") if name in self.sums.axes]
        if (
            self.groups
            and self.groups.is_slope
            and math.prod(self.sums.shape(*axes)) > CELLS.most
        ):
            cells = self.sums.merged(*axes)
        else:
            cells = Sums.from_dense(self.amounts(*axes), *axes)
        labels = self.strata[cells.axes["stratum"].places]
        columns = [pd.Series(labels.get_level_values(i)) for i in range(labels.nlevels)]
        if self.groups is not None:
            columns.append(pd.Series(self.group_index[cells.axes["group"].places]))
        amounts = self.outcome.named(cells.values)
        if self.categories is not None:
            columns.append(pd.Series(self.categories.labels[cells.axes["category"].places]))
            amounts = {"count": cells.values["totals"]}
        for column in columns:
            # A stratifier may itself be named events or total.
            if column.name in amounts:
                column.name = f"{column.name}_"
        columns += [pd.Series(values, name=name) for name, values in amounts.items()]
        return pd.concat(columns, axis=1)
