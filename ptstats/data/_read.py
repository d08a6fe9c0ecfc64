"""The ways in: a formula with any data frame, or long arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, choose, unknown
from ptstats.data._assemble import Layout, assemble
from ptstats.data._cells import Cells
from ptstats.data._coding import GroupTerm
from ptstats.data._evaluate import coding_of, evaluate, find_column, unknown_column
from ptstats.data._formula import Term, parse
from ptstats.data._frames import Frame, engine_frame, is_lazy
from ptstats.data._keys import key_of
from ptstats.data._numbers import DAYS_PER_YEAR, amounts, in_years, is_duration, is_text
from ptstats.data._tally import tally_rows

Named = tuple[str, pd.Series]


@dataclass(frozen=True)
class Options:
    """The keywords of a model. ``size`` is the exposure or the frequency weights."""

    person_time: bool
    size: Any
    reference: Any
    missing: str
    event: Any = None

    def __post_init__(self) -> None:
        choose("value of missing=", self.missing, ("drop", "raise"))
        if self.person_time and self.size is None:
            raise InputError("Give the person-time as exposure=: a column name or array.")

    @property
    def keyword(self) -> str:
        return "exposure" if self.person_time else "freq_weights"

    @property
    def size_name(self) -> str | None:
        if self.size is None or isinstance(self.size, str):
            return self.size
        return _name(self.size, self.keyword)

    def layout(self, outcomes: list[str], group: GroupTerm | None, strata: int) -> Layout:
        if group is None and (not self.person_time or self.reference is not None):
            raise InputError(
                "There is no group to compare. A formula needs one term outside "
                "strata(), as in 'outcome ~ group + strata(a, b)'."
            )
        return Layout(
            self.person_time,
            outcomes,
            self.size_name,
            group,
            strata,
            event=self.event,
            missing=self.missing,
        )


def _name(values: Any, default: str) -> str:
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else default


def _roles(layout: Layout, text_outcome: bool) -> tuple[list[str], str]:
    """Give the roles of the outcomes, none if they are a key, and of the size."""
    if layout.person_time:
        return [] if text_outcome else ["events"], "time"
    return ["events", "nonevents"] if len(layout.outcomes) == 2 else [], "weight"


def _duration_note(name: str) -> str:
    return f"{name!r} is a duration, and is counted in years of {DAYS_PER_YEAR} days."


def _reduce(
    layout: Layout, labels: list[Named], outcomes: list[Named], size: pd.Series | None
) -> Cells:
    """Reduce columns in memory."""
    length = len(outcomes[0][1])
    if not length:
        raise InputError("No rows are left: the data or the subset is empty.")
    roles, size_role = _roles(layout, layout.person_time and is_text(outcomes[0][1]))
    columns, notes = dict(zip(roles, outcomes, strict=False)), []
    if size is not None and layout.size is not None:
        if layout.person_time and is_duration(size):
            size, notes = in_years(size), [_duration_note(layout.size)]
        columns[size_role] = layout.size, size
    values = {role: (name, amounts(name, x)) for role, (name, x) in columns.items()}
    keys = [key_of(*named) for named in labels + ([] if roles else outcomes)]
    return assemble(tally_rows(keys, values, length), layout, notes)


def _push_down(
    frame: Any, layout: Layout, by: list[str], terms: list[Term], outcomes: list[Term]
) -> Cells:
    """Have a lazy engine reduce its own rows."""
    from ptstats.data._pushdown import LazyColumns

    names = list(frame.collect_schema().names())

    def column(term: Term) -> tuple[str, str]:
        if term.column is None:
            raise term.error(
                "An expression cannot be pushed down to a lazy frame. Make it a column "
                "first, in the frame's own engine, and name that column here."
            )
        found = find_column(term.column, names)
        if found is None:
            raise unknown_column(term, term.column, names)
        return term.name, found

    sizes = [] if layout.size is None else [layout.size]
    for name in by + sizes:
        if name not in names:
            raise unknown("column", name, names)
    keys = [(name, name) for name in by] + [column(term) for term in terms]
    counted = [column(term) for term in outcomes]
    lazy = LazyColumns(frame, [name for _, name in keys + counted] + sizes)
    roles, size_role = _roles(layout, lazy.is_text(counted[0][1]))
    values = {role: name for role, (_, name) in zip(roles, counted, strict=False)}
    values |= dict(zip([size_role], sizes, strict=False))
    notes = [_duration_note(name) for name in sizes if lazy.is_duration(name)]
    return assemble(lazy.tally(keys + ([] if roles else counted), values), layout, notes)


def column_names(what: str, names: Any) -> list[str]:
    """Accept one column name or several."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(f"{what} must be a column name or a list of column names.")
    return list(dict.fromkeys(listed))


def read_formula(
    formula: str, data: Any, subset: Any, env: Any, options: Options, by: Any = ()
) -> Cells:
    """Reduce a data frame to cells, with a leading axis for ``by`` if it is given."""
    parsed, by = parse(formula, options.person_time), column_names("by", by)
    terms = parsed.strata + ([parsed.group] if parsed.group else [])
    codings = [coding_of(term, env) for term in terms]
    group = None
    if parsed.group:
        group = GroupTerm(parsed.group.code, codings[-1], options.reference)
    levels = {
        position: coding.levels
        for position, coding in enumerate(codings, len(by))
        if coding and coding.levels is not None
    }
    names = [term.name for term in parsed.outcomes]
    layout = options.layout(names, group, len(parsed.strata))
    layout = replace(layout, by=len(by), levels=levels)

    engine = engine_frame(data)
    if is_lazy(engine):
        if subset is not None:
            raise InputError("subset= needs rows in memory. Filter a lazy frame first.")
        if not isinstance(options.size, str | None):
            raise InputError(
                f"With a lazy frame, {options.keyword}= must be a column name. Make it "
                "a column first."
            )
        return _push_down(engine, layout, by, terms, parsed.outcomes)

    frame = Frame.of(data).subset(subset)
    labels = [(name, frame.column(name)) for name in by]
    labels += [(term.name, evaluate(term, frame, env)) for term in terms]
    outcomes = [(term.name, evaluate(term, frame, env)) for term in parsed.outcomes]
    size = None
    if isinstance(options.size, str):
        size = frame.column(options.size)
    elif options.size is not None:
        size = frame.align(options.size, options.keyword)
    return _reduce(layout, labels, outcomes, size)


def _columns(values: Any, names: list[str]) -> list[tuple[str, Any]]:
    """Split one column, or several side by side, into named columns."""
    if values is None:
        return []
    if isinstance(values, pd.DataFrame):
        return [(str(name), column) for name, column in values.items()]
    if isinstance(values, list | tuple) and values and np.ndim(values[0]) == 1:
        if isinstance(values[0], list | tuple):
            values = pd.DataFrame(list(values))
            values = [column.array for _, column in values.items()]
        parts = list(values)
    elif isinstance(values, np.ndarray) and values.ndim == 2:
        parts = list(values.T)
    else:
        parts = [values]
    if len(parts) == 1:
        return [(_name(parts[0], names[0]), parts[0])]
    others = names[1:] + [f"{names[0]}{i + 1}" for i in range(len(names) - 1, len(parts))]
    return [(_name(part, name), part) for part, name in zip(parts, others, strict=False)]


def read_arrays(endog: Any, exog: Any, strata: Any, options: Options) -> Cells:
    """Reduce long arrays to cells. Series among them align on their index."""
    outcomes = _columns(endog, ["y", "events", "nonevents"])
    groups, stratifiers = _columns(exog, ["group"]), _columns(strata, ["stratum"])
    if not 0 < len(outcomes) <= (1 if options.person_time else 2):
        kind = "one count" if options.person_time else "one binary column, or two counts"
        raise InputError(f"endog has {len(outcomes)} columns; it must be {kind}.")
    if len(groups) > 1:
        raise InputError(
            f"exog has {len(groups)} columns; it must be one column of group labels, "
            "not a design matrix."
        )
    if isinstance(options.size, str):
        raise InputError(f"Without a formula, {options.keyword}= must be an array.")
    sizes = [] if options.size is None else [(str(options.size_name), options.size)]
    given = stratifiers + groups + outcomes + sizes
    # The first Series, in the order of the arguments, gives the rows their order.
    frame = Frame.of(dict(enumerate(values for _, values in outcomes + groups + given)))
    columns = [(name, frame.align(values, repr(name), whole=True)) for name, values in given]
    group = GroupTerm(groups[0][0], None, options.reference) if groups else None
    layout = options.layout([name for name, _ in outcomes], group, len(stratifiers))
    size = columns.pop()[1] if sizes else None
    split = len(stratifiers + groups)
    return _reduce(layout, columns[:split], columns[split:], size)
