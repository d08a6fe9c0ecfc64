"""The one table of methods. A new method is a function and a row here."""

from dataclasses import replace
from functools import partial
from typing import Any

from ptstats.data.standards._populations import POPULATIONS
from ptstats.data.standards._weights import with_standard
from ptstats.inference import _checks as checks
from ptstats.inference import _regression_checks
from ptstats.inference._measures import MEASURES
from ptstats.inference._method import Function, Method, Option
from ptstats.inference._variance import NegativeBinomial
from ptstats.methods.categories import _wins
from ptstats.methods.exact import _exact
from ptstats.methods.likelihood import _joint, _mixed, _robust, _slope
from ptstats.methods.pooled import _mantel_haenszel as mh
from ptstats.methods.pooled import _pooling, _risk_difference, _score, _standardised
from ptstats.methods.regression import (
    _linear,
    _marginal,
    _negative_binomial,
    _proportional_odds,
)


def _on_effects(function: Function) -> dict[str, Function]:
    """Serve every measure, by pooling the strata's own effects."""
    return {name: partial(function, measure.effects) for name, measure in MEASURES.items()}


def _exact_method(name: str, label: str, *, midp: bool) -> Method:
    return Method(
        name,
        label,
        dict.fromkeys(["rate_ratio", "odds_ratio"], partial(_exact.exact, midp=midp)),
        (checks.pairwise_loss,),
        options=(Option("boundary", {"central": "", "one_sided": "one-sided at a boundary"}),),
        statistic="S",
        test=f"the {label} test, as twice the smaller tail",
        needs_whole_counts=True,
        serves_small_counts=True,
    )


def _regression(
    name: str,
    label: str,
    functions: dict[str, Function],
    own: tuple[checks.Check, ...],
    **more: Any,
) -> Method:
    usual: dict[str, Any] = {
        "compares": ("groups", "slope"),
        "variances": ("model", "clusters", "weights"),
    }
    return Method(
        name,
        label,
        functions,
        (*_regression_checks.EVERY_REGRESSION, *own),
        is_regression=True,
        unused_reason="with no information on the terms",
        **usual | more,
    )


_LARGE_SAMPLE = (checks.zero_width, checks.small_sample)
_LARGE_STRATA = (*_LARGE_SAMPLE, checks.own_variance_weights)
_SKEW = Option("skew", {False: "", True: "corrected for skewness"})
_ROBUST = (checks.no_robust_variance, checks.few_clusters)
_ZEROS = Option("zeros", {"minimal": "", "add_half": "0.5 added for zeros"})
_STANDARDS = {name: population.title for name, population in POPULATIONS.items()}
_POPULATIONS = {
    "total": "total population",
    "exposed": "exposed population",
    "reference": "reference population",
    "mh": "Mantel-Haenszel weights",
}
_SCORE = Method(
    "score",
    "score",
    {
        "rate_ratio": _score.conditional_ratio,
        "rate_difference": _score.difference,
        "risk_ratio": _score.mean_ratio,
        "risk_difference": _score.difference,
    },
    (checks.tiny_expectation, checks.too_skewed, checks.pairwise_loss),
    options=(_SKEW,),
    test="the score test",
    inverts_a_score=True,
    serves_small_counts=True,
)

# A measure's first method is its default.
METHODS = [
    Method(
        "mh",
        "Mantel-Haenszel",
        {
            "rate_ratio": mh.rate_ratio,
            "rate_difference": mh.rate_difference,
            "odds_ratio": mh.odds_ratio,
            "risk_ratio": mh.risk_ratio,
            "risk_difference": mh.risk_difference,
        },
        (*_LARGE_SAMPLE, checks.pairwise_loss),
        takes_total=True,
    ),
    Method(
        "klingenberg",
        "Klingenberg",
        {"risk_difference": mh.klingenberg},
        _LARGE_SAMPLE,
        test="Klingenberg's test",
        takes_total=True,
    ),
    Method(
        "minimum_risk",
        "minimum risk",
        {"risk_difference": _risk_difference.minimum_risk},
        (checks.negative_weights, *_LARGE_STRATA),
        options=(Option("correction", {True: "", False: "uncorrected"}),),
        test="Mehrotra and Railkar's test",
    ),
    Method(
        "summary_score",
        "summary score",
        {"risk_difference": _risk_difference.summary_score},
        _LARGE_STRATA,
        takes_alpha=True,
    ),
    Method(
        "newcombe",
        "Newcombe",
        {"risk_difference": _risk_difference.newcombe},
        (checks.no_wilson_quantile, *_LARGE_SAMPLE),
    ),
    Method(
        "newcombe_mr",
        "Newcombe (minimum risk)",
        {"risk_difference": _risk_difference.newcombe_minimum_risk},
        (checks.negative_weights, checks.no_wilson_quantile, *_LARGE_STRATA),
    ),
    Method(
        "inverse_variance",
        "inverse variance",
        _on_effects(_pooling.inverse_variance),
        (*_LARGE_STRATA, checks.pairwise_loss),
        options=(_ZEROS,),
        aliases={"logit": ("odds_ratio", "risk_ratio")},
    ),
    Method(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _joint.maximum_likelihood},
        (checks.small_for_a_joint_fit,),
    ),
    _exact_method("exact", "exact conditional", midp=False),
    _exact_method("midp", "mid-p conditional", midp=True),
    _SCORE,
    replace(
        _SCORE, functions={"odds_ratio": _score.conditional_ratio}, needs_whole_counts=True
    ),
    Method(
        "random_effects",
        "random effects",
        _on_effects(_pooling.random_effects),
        (
            checks.zero_width,
            checks.one_stratum,
            checks.narrowed,
            checks.merged_studies,
            checks.small_sample,
            checks.own_variance_weights,
        ),
        options=(
            Option("tau2", {"reml": "REML", "dl": "DerSimonian-Laird", "pm": "Paule-Mandel"}),
            Option("hartung_knapp", {False: "", True: "Hartung-Knapp"}),
            _ZEROS,
        ),
        suits_one_stratum=False,
    ),
    Method(
        "standardized",
        "direct standardisation",
        {
            name: partial(_standardised.contrast, ratio=MEASURES[name].is_ratio)
            for name in ("rate_ratio", "rate_difference", "risk_ratio", "risk_difference")
        },
        (checks.weighted_gap, checks.small_cells, *_LARGE_SAMPLE),
        options=(Option("weights", _POPULATIONS, with_standard, _STANDARDS),),
        unused_reason="with no weight",
        suits_one_stratum=False,
    ),
    Method(
        "mn",
        "Miettinen-Nurminen",
        {
            "rate_ratio": _score.mean_ratio,
            "rate_difference": _score.difference,
            "odds_ratio": _score.unconditional_odds_ratio,
            "risk_ratio": _score.mean_ratio,
            "risk_difference": _score.difference,
        },
        (checks.tiny_expectation, checks.small_strata, checks.pairwise_loss),
        test="the Miettinen-Nurminen score test",
        inverts_a_score=True,
    ),
    Method(
        "mle",
        "conditional maximum likelihood",
        {"odds_ratio": _joint.maximum_likelihood},
        (checks.small_for_a_joint_fit,),
        needs_whole_counts=True,
    ),
    Method(
        "peto",
        "Peto",
        {"odds_ratio": _pooling.peto},
        (checks.peto_bias, checks.small_sample, checks.pairwise_loss),
        homogeneity="q",
    ),
    Method(
        "mixed",
        "conditional-normal mixed model",
        dict.fromkeys(["rate_ratio", "odds_ratio"], _mixed.conditional_normal),
        (
            checks.unbounded,
            checks.unsettled,
            checks.one_stratum,
            checks.rough_tau2,
            checks.few_that_vary,
            checks.merged_studies,
            checks.small_sample,
        ),
        options=(Option("use_t", {False: "", True: "t limits"}),),
        needs_whole_counts=True,
        suits_one_stratum=False,
        homogeneity="tau2",
    ),
    Method(
        "mle",
        "conditional maximum likelihood",
        {"odds_ratio": _slope.maximum_likelihood},
        (checks.few_for_a_trend,),
        compares=("slope",),
        needs_whole_counts=True,
        homogeneity="q",
    ),
    Method(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _slope.maximum_likelihood},
        (checks.few_for_a_trend,),
        compares=("slope",),
    ),
    Method(
        "mh",
        "Mantel-Haenszel",
        {
            "rate_ratio": partial(_robust.mantel_haenszel, ratio=True),
            "rate_difference": partial(_robust.mantel_haenszel, ratio=False),
        },
        (*_ROBUST, checks.small_sample),
        variances=("clusters",),
    ),
    Method(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _robust.joint_fit},
        (*_ROBUST, checks.small_sample),
        variances=("clusters",),
    ),
    Method(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _robust.slope_fit},
        (*_ROBUST, checks.few_for_a_trend),
        compares=("slope",),
        variances=("clusters",),
    ),
    Method(
        "mh",
        "pairs within strata, Mantel-Haenszel weights",
        {"win_odds": _wins.win_odds, "win_probability": _wins.win_probability},
        (checks.no_order, checks.no_spread, checks.few_people),
        compares=("categories",),
    ),
    _regression(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _linear.poisson},
        (*_regression_checks.SANDWICH, _regression_checks.overdispersed),
    ),
    _regression(
        "negative_binomial",
        "negative binomial regression",
        {"rate_ratio": _negative_binomial.negative_binomial},
        (_regression_checks.no_dispersion,),
        variances=("model",),
        row_variance=NegativeBinomial,
        needs_whole_counts=True,
    ),
    _regression(
        "mle",
        "conditional maximum likelihood",
        {"odds_ratio": _linear.conditional},
        (),
        variances=("model",),
        needs_whole_counts=True,
    ),
    _regression(
        "unconditional",
        "logistic regression",
        {"odds_ratio": _linear.logistic},
        (*_regression_checks.SANDWICH, _regression_checks.small_strata),
    ),
    _regression(
        "modified_poisson",
        "modified Poisson regression",
        {"risk_ratio": _linear.modified_poisson},
        (*_regression_checks.SANDWICH, checks.few_people),
    ),
    _regression(
        "marginal",
        "marginal standardisation of a logistic model",
        {name: partial(_marginal.marginal, measure=name) for name in _marginal.MEASURES},
        (*_regression_checks.SANDWICH, _regression_checks.no_risks, checks.few_people),
        compares=("groups",),
        options=(
            Option(
                "variance",
                {"sandwich": "", "delta": "delta method", "ye": "Ye's variance"},
                needs_plain_sample=("delta", "ye"),
            ),
        ),
    ),
    _regression(
        "proportional_odds",
        "proportional odds",
        {"odds_ratio": _proportional_odds.proportional_odds},
        (checks.few_people,),
        compares=("categories",),
        variances=("model",),
    ),
]


def methods_for(
    measure: str, compares: str = "groups", variance: str = "model", *, regression: bool = False
) -> dict[str, Method]:
    """Give a measure's stratified methods, or its regressions, by name, the default first."""
    rows = [m for m in METHODS if measure in m.functions and m.is_regression == regression]
    return {m.name: m for m in rows if compares in m.compares and variance in m.variances}


def option_names() -> list[str]:
    return list(dict.fromkeys(option.name for method in METHODS for option in method.options))
