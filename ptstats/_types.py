"""The types of public arguments."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict

import pandas as pd
from numpy.typing import ArrayLike


class OtherFrame(Protocol):
    """A frame of Polars, PyArrow, DuckDB or Spark."""

    @property
    def columns(self) -> Any: ...


Column: TypeAlias = pd.Series | ArrayLike | Sequence[Hashable]
Data: TypeAlias = pd.DataFrame | Mapping[str, Column] | OtherFrame
Label: TypeAlias = Hashable
Names: TypeAlias = str | Sequence[str]
ByLabel: TypeAlias = pd.Series | Mapping[Any, float]
Adjustments: TypeAlias = Sequence[Sequence[str]] | Mapping[str, Sequence[str]]
Labels: TypeAlias = Mapping[Any, str | None] | pd.Series
Values: TypeAlias = Mapping[str, Column | Label]
Scores: TypeAlias = Sequence[float] | ByLabel

if TYPE_CHECKING:  # patsy is slow to import
    from patsy import EvalEnvironment

    Environment: TypeAlias = int | EvalEnvironment
else:
    Environment = int

PopulationName = Literal["who", "segi", "europe2013", "us2000"]
RankScores = Literal["rank", "ridit", "modridit"]
Scale = Literal[1, "X2"] | None
Missing = Literal["drop", "raise"] | None
Alternative = Literal["two-sided", "larger", "smaller", "greater", "less"]
RateMeasure = Literal["rate_ratio", "rate_difference"]
RiskMeasure = Literal["odds_ratio", "risk_ratio", "risk_difference"]
CategoryMeasure = Literal["win_odds", "win_probability", "odds_ratio"]
MethodName = Literal[
    "mh",
    "klingenberg",
    "minimum_risk",
    "summary_score",
    "newcombe",
    "newcombe_mr",
    "inverse_variance",
    "logit",
    "mle",
    "exact",
    "midp",
    "score",
    "random_effects",
    "standardized",
    "mn",
    "peto",
    "mixed",
    "unconditional",
    "firth",
    "modified_poisson",
    "marginal",
    "negative_binomial",
    "proportional_odds",
]
InteractionMethod = Literal["wald", "gail_simon", "lr"]
HomogeneityMethod = Literal["q", "score", "breslow_day", "tarone", "lr", "zelen"]
TrendMethod = Literal["mle", "score", "wls", "wls_pooled", "exact"]


class FitOptions(TypedDict, total=False):
    """The options of every method."""

    skew: bool
    boundary: Literal["central", "one_sided"]
    zeros: Literal["minimal", "add_half"]
    tau2: Literal["reml", "dl", "pm"]
    hartung_knapp: bool | None
    use_t: bool | None
    weights: Literal["total", "exposed", "reference", "mh"] | PopulationName | ByLabel
    correction: bool
    variance: Literal["sandwich", "delta", "ye"]
    small_sample: bool | None
    at: Values | None


class ModelKeywords(FitOptions, total=False):
    """Those, and the keywords that the models add to ``from_formula``."""

    exposure: str | Column | None
    expected: str | Column | None
    cluster: Names | Column | None
    survey_strata: str | Column | None
    freq_weights: str | Column | None
    sampling_weights: str | Column | None
    totals: str | Column | None
    scale: Scale
    event: Label
