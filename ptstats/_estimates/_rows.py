"""`Estimates`: the one long table of numbers behind every table and plot.

Each row is one estimate or one test. Adjustments, subgroups, products, curves, strata,
endpoints and imputations only add rows, so nothing that reads the rows needs to know what was
fitted. Numbers are unrounded, and on the natural scale.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ptstats._inference._analysis import Analysis
from ptstats._inference._test_results import HypothesisTest
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

Kind = Literal[
    "effect",  # a group against the reference, or the reference itself
    "joint",  # the same, against one reference for all the levels of a modifier
    "count",  # counts that go with no estimate
    "category",  # the people of a group who are in one category of the outcome
    "observed",  # a group's own risk or rate
    "standardised",  # the same, averaged over a standard population or over the whole sample
    "fitted",  # the same, under a trend
    "covariate",
    "test",  # of the whole of a model's effect, as of trend
    "interaction",
    "homogeneity",
    "i2",  # its statistic is Cochran's Q
    "tau2",
    "prediction",
    "imputation",  # its weight is the fraction of missing information
]
# The columns of ``by=`` that name an endpoint, from the outermost, each with its label.
Endpoint = tuple[tuple[str, Any], ...]


class Row(NamedTuple):
    """One estimate or test. What does not apply is None if a label, and NaN if a number.

    Attributes
    ----------
    model : int
        The position of its fit in `Estimates.models`.
    by, by_level
        A subgroup variable or a modifier, and one of its levels.
    at : float
        A value of a curve's variable, or of a numeric modifier.
    level
        The group. For a slope it is the term.
    section, name : str
        Our own words for a block of rows, and for a row that has no label, such as "Pooled".
    is_total, is_left_out : bool
        Whether it pools other rows, and whether it is a stratum that was not pooled.
    events, total : float
        The group's unweighted events, and its people or person-time.
    weighted_events, weighted_total : float
        What its risk or rate comes from. Without sampling weights they equal the counts.
    se : float
        For a ratio, the standard error of its logarithm.
    weight : float
        A stratum's share of the pooled estimate.
    method : str
        The name of a test, or of a correction to the estimate.
    gap : str
        Words to print in place of the estimate, such as "no data".
    notes : tuple of Note
        Those that are true of this row and not of all.
    """

    kind: Kind = "effect"
    model: int = 0
    endpoint: Endpoint = ()
    by: str | None = None
    by_level: Any = None
    at: float | None = None
    stratum: Any = None
    level: Any = None
    category: Any = None
    section: str | None = None
    name: str | None = None
    is_reference: bool = False
    is_total: bool = False
    is_left_out: bool = False
    events: float = math.nan
    total: float = math.nan
    weighted_events: float = math.nan
    weighted_total: float = math.nan
    clusters: float = math.nan
    data_rows: float = math.nan
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    se: float = math.nan
    statistic: float = math.nan
    df: float = math.nan
    pvalue: float = math.nan
    pvalue_adjusted: float = math.nan
    pvalue_margin: float = math.nan
    weight: float = math.nan
    method: str = ""
    gap: str = ""
    notes: tuple[Note, ...] = ()

    @property
    def limits(self) -> Array:
        """The estimate, the lower limit and the upper."""
        return np.array([self.estimate, self.lower, self.upper])

    @property
    def has_counts(self) -> bool:
        return not math.isnan(self.total)

    @property
    def rate(self) -> float:
        """The group's observed risk or rate."""
        return self.weighted_events / self.weighted_total if self.weighted_total else math.nan


@dataclass(frozen=True)
class Model:
    """What a reader must know of one fit.

    Attributes
    ----------
    amounts, used : dict
        All its "events" and "totals"; and the part that the estimate rests on, if the method
        left out some strata.
    lacks : set of str
        Those of "se", "statistic" and "pvalue" that the method never has.
    heading : str
        The user's name for it, such as "Model 1".
    adjusted_for : sequence of str
        Its stratifiers and covariates, as a table should list them.
    """

    analysis: Analysis
    notes: tuple[Note, ...] = ()
    amounts: Mapping[str, float] = field(default_factory=dict)
    used: Mapping[str, float] | None = None
    lacks: frozenset[str] = frozenset()
    uses_t: bool = False
    heading: str | None = None
    adjusted_for: Sequence[str] = ()


@dataclass(frozen=True)
class Estimates:
    """Some rows, in the order in which they are shown, and their description.

    Attributes
    ----------
    fitted : Model
        The user's own fit. ``models`` are any others that the rows come from.
    notes : sequence of Note
        All that is to be said of the rows. The doubts among them warn.
    variables : sequence of str
        The columns of the data whose labels name the rows.
    footnotes : sequence of str
        Sentences on how the rows were got, beyond the name of the method.
    facts : dict
        Further facts under their headings, such as those at the head of a summary.
    data : DataFrame
        The rows as ``ReportTable.data`` gives them.
    """

    rows: Sequence[Row]
    alpha: float
    fitted: Model
    notes: Sequence[Note]
    models: Sequence[Model] = ()
    variables: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    data: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def analysis(self) -> Analysis:
        return self.fitted.analysis

    def where(self, **labels: Any) -> list[Row]:
        """Give the rows that have some labels, as in ``where(kind="test", model=1)``."""
        wanted, labels_of = itemgetter(*labels)(labels), attrgetter(*labels)
        return [row for row in self.rows if labels_of(row) == wanted]


def rows_from(
    labels: Iterable[Mapping[str, Any]], columns: Mapping[str, Any], **shared: Any
) -> list[Row]:
    """Make a row for each set of ``labels``, from ``columns`` that have a number for each."""
    numbers = zip(*(np.ravel(values).tolist() for values in columns.values()), strict=True)
    return [
        Row(**{**shared, **own, **dict(zip(columns, values, strict=True))})
        for own, values in zip(labels, numbers, strict=True)
    ]


def row_of_test(test: HypothesisTest, kind: Kind = "test", **labels: Any) -> Row:
    df = math.nan if test.df is None else test.df
    labels = {"method": test.name} | labels
    return Row(kind, statistic=test.statistic, df=df, pvalue=test.pvalue, **labels)
