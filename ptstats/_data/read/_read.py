"""The ways in: a formula with any data frame, or long arrays."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._arguments import check_missing
from ptstats._data.cells._assemble import Layout, ModelTerms, assemble
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._groups import GroupTerm
from ptstats._data.cells._outcomes import Outcome, SummedColumns
from ptstats._data.cells._survey import Survey, survey_of
from ptstats._data.formula._evaluate import Coding, coding_of
from ptstats._data.formula._formula import parse
from ptstats._data.formula._other_rows import calls_over_rows
from ptstats._data.frames._columns import Frame, is_lazy
from ptstats._data.read._right_side import RightSide, column_names
from ptstats._data.read._terms import (
    TermTable,
    refuse_episodes,
    refuse_repeated_subjects,
    refuse_stacked_imputations,
)
from ptstats._data.tally._sources import InMemory, PushedDown, Source, Wanted
from ptstats._data.tally._tally import Slot
from ptstats._data.values._labels import folded
from ptstats._data.values._names import near_column
from ptstats._errors import InputError, choose, counted, show
from ptstats._notes import Note, notes_of

# Up to this many rows are kept apart, if each may be a unit of a sandwich. More are merged, and
# the rows of a cell then count as alike in their leverage, which among so many is slight.
MOST_ROWS_APART = 100_000


@dataclass(frozen=True)
class Request:
    """The keywords with which a model was built.

    ``amounts`` holds ``exposure=``, ``totals=``, the weights and their like, by keyword. Each
    of those, ``cluster`` and ``survey_strata`` is a column's name, an array, or None.
    """

    outcome: Outcome
    amounts: dict[str, Any]
    reference: Any
    missing: str | None
    event: Any = None
    cluster: Any = None
    survey_strata: Any = None
    scale: Any = None

    def __post_init__(self) -> None:
        check_missing(self.missing)
        if self.scale is None:
            return
        hint = "Leave it out to let the rows decide."
        choose("value of scale=", "True" if self.scale is True else self.scale, (1, "X2"), hint)
        for keyword, given in self.design.items():
            if given is not None:
                raise InputError(
                    f"scale= is for the limits of a Poisson model, and {keyword}= gives robust "
                    "ones, which allow for overdispersion already. Leave out scale=."
                )

    @property
    def design(self) -> dict[str, Any]:
        """The keywords that say how the rows were sampled."""
        return {
            "cluster": self.cluster,
            "sampling_weights": self.amounts.get("sampling_weights"),
            "survey_strata": self.survey_strata,
        }

    @cached_property
    def wanted_amounts(self) -> dict[str, Wanted]:
        """The amounts that were given, by their role, such as "time" or "weight"."""
        return {
            role: Wanted.given(keyword, self.amounts[keyword])
            for keyword, role in self.outcome.keywords.items()
            if self.amounts.get(keyword) is not None
        }

    def weights(self, outcomes: list[Wanted], *, is_table: bool = False) -> dict[str, Wanted]:
        """Give the columns that say how many people a row stands for, by their role.

        ``is_table`` says that the terms are only the group and the strata. Without clusters or
        a sample's design, a total of 0 is then an empty cell, which keeps its place.
        """
        weights = {role: x for role, x in self.wanted_amounts.items() if role != "time"}
        if is_table and all(part is None for part in self.design.values()):
            return {role: wanted for role, wanted in weights.items() if role == "weight"}
        if "people" in weights:
            return {"events": outcomes[0]} | weights
        if len(outcomes) == 2:
            return {"events": outcomes[0], "nonevents": outcomes[1]} | weights
        return weights


def _columns(keyword: str, given: Any, source: Source) -> list[Wanted]:
    """Read a keyword's value as a list of columns' names, or else as one column."""
    is_names = (
        isinstance(given, list | tuple)
        and len(given) not in source.lengths  # or it has a label for each row
        and all(isinstance(name, str) for name in given)
        and any(
            near_column(Wanted.named(name).name, source.names, []) is not None
            for name in set(given)
        )
    )
    if is_names:
        return [Wanted.named(name) for name in dict.fromkeys(given)]
    return [Wanted.given(keyword, given)]


def _weightless_notes(rows: int, weights: dict[str, Wanted]) -> Iterator[Note]:
    kinds = ["weight"] if weights.keys() & {"weight", "sampling"} else []
    kinds += ["total"] if "events" in weights else []
    if rows:
        yield Note(f"Left out {counted(rows, 'row')} with a {' or '.join(kinds)} of 0.")


@dataclass
class Reader:
    """A model's columns in some source of rows, ready to be summed into cells.

    ``outcomes`` are the columns left of the ~, and ``keys`` the columns of labels, each with
    its axis. ``terms`` says what the exposure and the covariates are, and ``codings`` what
    ``C()`` asked for.
    """

    request: Request
    source: Source
    outcomes: list[Wanted]
    keys: list[tuple[str, Wanted]]
    terms: ModelTerms
    codings: dict[Slot, Coding] = field(default_factory=dict)
    described: dict[str, Any] = field(default_factory=dict)  # further fields of the Reading
    attrs: dict[Hashable, Any] = field(default_factory=dict)  # if we tabulated the rows
    keeps_na: bool = False  # as for `Layout`

    def __post_init__(self) -> None:
        request, outcome = self.request, self.request.outcome
        if self.terms.group is None and (outcome.needs_group or request.reference is not None):
            raise InputError(
                "There is no group to compare. A formula needs one term outside "
                "strata(), as in 'outcome ~ group + strata(a, b)'."
            )
        is_sample = any(part is not None for part in request.design.values())
        if (
            is_sample
            and request.cluster is None
            and outcome.person_time
            and "breaks" in self.attrs
        ):
            raise InputError(
                "The rows of this table are cells of person-time, and a weighted "
                "variance would "
                "take each for one person. Tabulate with the person's id in by=, and name it "
                "with cluster=."
            )
        if request.cluster is not None:
            columns = _columns("cluster", request.cluster, self.source)
            self.keys = [*self.keys, *(("cluster", column) for column in columns)]
            self.described = self.described | {"cluster": " x ".join(x.name for x in columns)}
        if request.survey_strata is not None:
            design_strata, *others = _columns(
                "survey_strata", request.survey_strata, self.source
            )
            if others:
                raise InputError(
                    "survey_strata= takes one column. Combine them into one first."
                )
            self.keys = [*self.keys, ("survey", design_strata)]
            self.described = self.described | {"survey_strata": design_strata.name}

    @cached_property
    def _survey(self) -> Survey | None:
        """The survey's design, from a pass of its own over all the rows."""
        if self.request.survey_strata is None:
            return None
        keys = [(axis, wanted) for axis, wanted in self.keys if axis in ("survey", "cluster")]
        people = {} if self.request.cluster is not None else self.request.weights(self.outcomes)
        people.pop("sampling", None)
        if "people" in people:  # a total counts whether or not its events are known
            people["events"] = people.pop("people")
        return survey_of(self.source.every_row().tally(keys, people))

    @property
    def _happens_once(self) -> bool:
        """Whether the rows are our own table of an event that nobody had twice."""
        return folded(self.outcomes[0].name) in map(folded, self.attrs.get("once", ()))

    def _keeps_apart(self, rows: int, most_events: float) -> bool:
        """Tell whether a variance may need each row's own count, time and weight."""
        request = self.request
        if request.scale == "X2":
            return True
        if request.cluster is not None or rows > MOST_ROWS_APART:
            return False
        may_recur = request.outcome.person_time and most_events > 1 and not self._happens_once
        return may_recur or any(part is not None for part in request.design.values())

    def cells(self, by: Sequence[str] = ()) -> Cells:
        """Sum the rows, with a leading axis of endpoints if ``by`` names columns."""
        if by and self.request.survey_strata is not None and self.request.cluster is None:
            raise InputError(
                "Each endpoint has its own row for a person, so the rows cannot be the "
                "survey's sampling units. With survey_strata=, fit_many needs cluster=: give "
                "it the person's id."
            )
        return self._cells([("endpoint", Wanted.named(name)) for name in by])

    def subgroups(self, name: str) -> Cells:
        """Sum the rows, with a leading axis for the levels of one column."""
        column = Wanted.named(name)
        if ("group", column.name) in [(axis, wanted.name) for axis, wanted in self.keys]:
            raise InputError(
                f"{show(column.name)} is the group, so it cannot define subgroups."
            )
        return self._cells([("subgroup", column)])

    def _cells(self, leading: list[tuple[str, Wanted]]) -> Cells:
        """Make the pass over the rows. ``leading`` are the keys of endpoints or a subgroup."""
        request, amounts = self.request, self.request.wanted_amounts
        keys = leading + self.keys
        read = [*self.outcomes, *amounts.values(), *(wanted for _, wanted in keys)]
        literal = [wanted.name for wanted in read if self.source.is_literal(wanted)]
        # An expression for the events says what it means.
        if request.outcome.has_events:
            literal += [wanted.name for wanted in self.outcomes if wanted.is_expression]
        columns = SummedColumns(
            [wanted.name for wanted in self.outcomes],
            {role: wanted.name for role, wanted in amounts.items()},
            request.event,
            frozenset(literal),
        )
        roles = request.outcome.roles(columns, is_text=self.source.is_text(self.outcomes[0]))
        # Counts are summed. An outcome of labels is one more key, and its rows are counted.
        if roles:
            values = dict(zip(roles, self.outcomes, strict=True)) | amounts
        else:
            keys, values = [*keys, ("outcome", self.outcomes[0])], amounts
        tally = self.source.tally(keys, values, self._keeps_apart)
        left_out = list(_weightless_notes(tally.weightless, self.source.weights))
        layout = Layout(
            request.outcome,
            columns,
            self.terms,
            request.missing,
            self.codings,
            self.described,
            self._survey,
            self.keeps_na,
        )
        cells = assemble(
            tally, layout, [*notes_of(self.attrs), *sorted(self.source.notes), *left_out]
        )
        may_recur = (cells.reading.most_in_a_row or 0) > 1 and not self._happens_once
        reading = replace(cells.reading, may_recur=may_recur)
        cells = replace(cells, reading=reading, scale=request.scale)
        if not (leading and leading[0][0] == "subgroup"):  # the overall cells have been judged
            self._refuse_repeated_people(cells, leading + self.keys)
        return cells

    def _refuse_repeated_people(self, cells: Cells, keys: list[tuple[str, Wanted]]) -> None:
        """Refuse the ways in which a file can count one person several times."""
        is_literal = self.source.is_literal(self.outcomes[0])
        terms = TermTable(self.source, keys, self.attrs.get("terms", ()))
        terms.refuse_known_terms()
        if not is_literal:
            terms.refuse_likely_terms(cells)
            terms.refuse_lost_rows(cells)
        refuse_stacked_imputations(self.source, keys)
        if not terms.is_ours:
            refuse_repeated_subjects(self.source, keys, cells)
        elif not is_literal:
            refuse_episodes(cells, stops_at_onset=self.attrs.get("stops_at_onset"))


def _source(
    data: Any, subset: Any, env: Any, request: Request, weights: dict[str, Wanted]
) -> Source:
    """Choose where the rows are summed: here, or by the frame's own lazy engine."""
    if not is_lazy(data):
        frame = Frame.of(data).subset(subset)
        return InMemory(frame, env, weights, fill_flags=request.missing != "raise")
    if subset is not None:
        remedy = "Filter a lazy frame first."
        if request.survey_strata is not None:  # whose design needs all the rows
            remedy = "In a lazy frame, give the other rows a sampling weight of 0."
        raise InputError(f"subset= needs rows in memory. {remedy}")
    return PushedDown(data, weights)


def formula_reader(formula: str, data: Any, subset: Any, env: Any, request: Request) -> Reader:
    """Parse a formula, and find its variables in ``data`` and the caller's ``env``."""
    outcome, has_rcs = request.outcome, not callable(env.namespace.get("rcs"))
    parsed = parse(formula, outcome.most_columns, outcome.misread_formula, has_rcs=has_rcs)
    labelled = [("stratum", term) for term in parsed.strata]
    if parsed.group is not None:
        labelled.append(("group", parsed.group))
    if not outcome.has_events:  # whose categories C() can put in order
        labelled.append(("outcome", parsed.outcomes[0]))
    codings = {Slot(axis, term.name): coding_of(term, env) for axis, term in labelled}

    outcomes = [Wanted(term.name, term) for term in parsed.outcomes]
    is_table = not parsed.later_terms and not any(
        term.spline or calls_over_rows(term) for _, term in labelled
    )
    source = _source(data, subset, env, request, request.weights(outcomes, is_table=is_table))
    names = column_names(parsed, source, env)
    right, terms = (
        RightSide(source, env, names, request.reference, outcome.has_slope),
        ModelTerms(),
    )
    if parsed.group is not None:
        terms = right.model_terms(parsed.group, parsed.later_terms)
    keys = [("stratum", Wanted(term.name, term)) for term in parsed.strata] + right.keys
    variables = {
        x.name: x.term.variable(names) for x in [*outcomes, *(x for _, x in keys)] if x.term
    }
    # Our own tabulations leave their breaks and notes in the frame's attrs.
    is_tabulated = isinstance(data, pd.DataFrame) and isinstance(data.attrs.get("breaks"), dict)
    attrs = data.attrs if is_tabulated else {}
    return Reader(
        request,
        source,
        outcomes,
        keys,
        terms,
        codings={slot: coding for slot, coding in codings.items() if coding},
        described={
            "formula": formula,
            "columns": {name: column for name, column in variables.items() if column != name},
            "breaks": attrs.get("breaks", {}),
            "tabulated": is_tabulated,
            "grade": attrs.get("worst"),
            "inherited": notes_of(attrs),
        },
        attrs=attrs,
        keeps_na=not isinstance(data, pd.DataFrame | Mapping),
    )


def _side_by_side(values: Any) -> list[tuple[Any, Any]]:
    """Split one column, or several side by side, into columns and any names they have."""
    if values is None:
        return []
    if isinstance(values, pd.DataFrame):
        return [(str(name), column) for name, column in values.items()]
    if isinstance(values, list | tuple) and values and np.ndim(values[0]) == 1:
        if isinstance(values[0], list | tuple):  # a list of rows
            values = [column.array for _, column in pd.DataFrame(list(values)).items()]
    elif isinstance(values, np.ndarray) and values.ndim == 2:
        values = values.T
    else:
        values = [values]
    return [(getattr(column, "name", None), column) for column in values]


def _wanted(values: Any, alone: str, several: Sequence[str] = ()) -> list[Wanted]:
    """Name each of some arrays: by its own name, or else by what it is.

    That is ``alone`` if there is one, and otherwise the names in ``several``, and then numbers.
    """
    columns, wanted = _side_by_side(values), list[Wanted]()
    for number, (name, column) in enumerate(columns):
        usual = several[number] if number < len(several) else f"{alone}{number + 1}"
        if not (isinstance(name, str) and name) or name in [each.name for each in wanted]:
            name = alone if len(columns) == 1 else usual
        wanted.append(Wanted(name, values=column, keyword=repr(name), every_row=True))
    return wanted


def read_arrays(endog: Any, exog: Any, strata: Any, request: Request) -> Cells:
    """Reduce long arrays to cells. Series among them align on their index."""
    outcomes = _wanted(endog, "y", ["events", "nonevents"])
    groups, stratifiers = _wanted(exog, "group"), _wanted(strata, "stratum")
    if not 0 < len(outcomes) <= request.outcome.most_columns:
        counts = ", or two counts" if request.outcome.most_columns == 2 else ""
        raise InputError(f"endog has {len(outcomes)} columns; it must be one outcome{counts}.")
    if len(groups) > 1:
        raise InputError(
            f"exog has {len(groups)} columns; it must be one column of group labels, "
            "not a design matrix. For covariates, use from_formula."
        )
    for keyword, given in (
        request.amounts | {"cluster": request.cluster, "survey_strata": request.survey_strata}
    ).items():
        if isinstance(given, str):
            raise InputError(f"Without a formula, {keyword}= must be an array.")
    # The first Series, in the order of the arguments, gives the rows their order.
    arrays = [wanted.values for wanted in outcomes + groups + stratifiers]
    frame = Frame.of(dict(enumerate([*arrays, *request.amounts.values()])))
    keys = [("stratum", wanted) for wanted in stratifiers] + [("group", w) for w in groups]
    group = GroupTerm(groups[0].name, None, request.reference) if groups else None
    source = InMemory(
        frame,
        None,
        request.weights(outcomes, is_table=True),
        fill_flags=request.missing != "raise",
    )
    return Reader(request, source, outcomes, keys, ModelTerms(group)).cells()
