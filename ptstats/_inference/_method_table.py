"""The one table of methods. A new method is a function and a row here.

A row is a `Method`. Its first four fields are the name that ``method=`` takes, the label that
is printed, a function for each measure that it serves, and the checks that word its notes and
warnings. An `Option` is a keyword of ``fit``, with each of its values (the default first) and
the words that the value adds to the label.

Several rows may share a name. They then differ in their measures, in what they compare (groups,
a slope or categories), or in the variances that they take (the model's, clusters or weights).
"""

from dataclasses import replace
from functools import partial
from typing import Any

from ptstats._data.standards._populations import POPULATIONS
from ptstats._data.standards._weights import with_standard
from ptstats._inference import _checks as checks
from ptstats._inference import _regression_checks as regression_checks
from ptstats._inference._analysis import MEASURES
from ptstats._inference._method import Function, Method, Option
from ptstats._inference._variance import NegativeBinomial
from ptstats._methods.categories import _ranks
from ptstats._methods.exact import _exact
from ptstats._methods.likelihood import _joint, _mixed, _robust, _slope
from ptstats._methods.pooled import _mantel_haenszel as mh
from ptstats._methods.pooled import _pooling, _risk_difference, _score, _standardised
from ptstats._methods.pooled._few_events import with_score_limits
from ptstats._methods.regression import (
    _firth,
    _linear,
    _marginal,
    _negative_binomial,
    _proportional_odds,
)


def _on_effects(function: Function) -> dict[str, Function]:
    """Return a function for every measure, from one that pools the strata's own effects."""
    return {name: partial(function, measure.effects) for name, measure in MEASURES.items()}


def _exact_method(name: str, label: str, *, midp: bool) -> Method:
    """Make the row of the exact conditional method, or of its mid-p form."""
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
    own_checks: tuple[checks.Check, ...],
    **fields: Any,
) -> Method:
    """Make the row of a regression, with the checks that all share and then ``own_checks``.

    By default it takes groups or a slope, and any variance. ``fields`` set any others of
    `Method`.
    """
    defaults: dict[str, Any] = {
        "compares": ("groups", "slope"),
        "variances": ("model", "clusters", "weights"),
        "options": (_SMALL_SAMPLE_IF_ROBUST,),
    }
    return Method(
        name,
        label,
        functions,
        (*regression_checks.EVERY_REGRESSION, *own_checks),
        is_regression=True,
        unused_reason="with no information on the terms",
        **defaults | fields,
    )


def _marginal_method(
    model: str, measures: list[str], *options: Option, **fields: Any
) -> Method:
    """Make the row of marginal standardisation, for a "logistic" or "Poisson" ``model``."""
    return _regression(
        "marginal",
        f"marginal standardisation of a {model} model",
        {name: partial(_marginal.marginal, measure=name) for name in measures},
        (*_SANDWICH, regression_checks.no_group_means),
        compares=("groups",),
        options=options,
        **fields,
    )


CORRECTED = "bias-reduced sandwich, t limits"
_SMALL_SAMPLE = Option("small_sample", {None: "", False: "", True: CORRECTED})
# Most regressions have a sandwich to correct only if there are weights or clusters.
_SMALL_SAMPLE_IF_ROBUST = replace(_SMALL_SAMPLE, needs_robust_sample=(True,))
_SANDWICH = (regression_checks.few_events, *regression_checks.SANDWICH)
# Without covariates, weights or clusters, these fit the same likelihood from the table of
# counts.
_MLE_SHORTCUTS: dict[str, Function] = {
    "groups": _joint.maximum_likelihood,
    "slope": _slope.maximum_likelihood,
}
_OF_RATES = ("model", "quasi", "clusters", "weights")  # the variances of a Poisson regression
_LIKELIHOOD = (
    regression_checks.small_for_a_likelihood,
    regression_checks.fitted_at_once,
    *regression_checks.SANDWICH,
)
_LARGE_SAMPLE = (checks.zero_width, checks.small_sample)
_LARGE_STRATA = (*_LARGE_SAMPLE, checks.own_variance_weights)
_SKEW = Option("skew", {False: "", True: "corrected for skewness"})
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
    (checks.tiny_expectation, checks.paired_limits, checks.pairwise_loss),
    options=(_SKEW,),
    test="the score test",
    inverts_a_score=True,
    serves_small_counts=True,
)

_MANTEL_HAENSZEL = Method(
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
)
_WITH_SCORE_LIMITS = replace(
    _MANTEL_HAENSZEL,
    functions={
        name: partial(
            with_score_limits,
            mantel_haenszel=function,
            score=_SCORE.functions.get(name, _score.conditional_ratio),
            is_ratio=MEASURES[name].is_ratio,
            needs_whole_counts=name == "odds_ratio",
        )
        for name, function in _MANTEL_HAENSZEL.functions.items()
    },
    checks=(checks.score_limits, checks.paired_limits, checks.few_fractional_events),
)

# A measure's first method is its default.
METHODS = [
    replace(_MANTEL_HAENSZEL, as_default=_WITH_SCORE_LIMITS),
    Method(
        "mh",
        "Mantel-Haenszel",
        {
            "rate_ratio": partial(mh.quasi_poisson, ratio=True),
            "rate_difference": partial(mh.quasi_poisson, ratio=False),
        },
        (checks.no_robust_variance, *_LARGE_SAMPLE),
        variances=("quasi",),
    ),
    # The same estimates of rates, with a variance that allows for clusters.
    Method(
        "mh",
        "Mantel-Haenszel",
        {
            "rate_ratio": partial(_robust.mantel_haenszel, ratio=True),
            "rate_difference": partial(_robust.mantel_haenszel, ratio=False),
        },
        (checks.no_robust_variance, checks.few_clusters, checks.small_sample),
        variances=("clusters",),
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
    _regression(
        "mle",
        "Poisson maximum likelihood",
        {"rate_ratio": _linear.poisson},
        _LIKELIHOOD,
        variances=_OF_RATES,
        shortcuts=_MLE_SHORTCUTS,
    ),
    _exact_method("exact", "exact conditional", midp=False),
    _exact_method("midp", "mid-p conditional", midp=True),
    _SCORE,
    # An odds ratio's score is conditional on the margins, so its counts must be whole.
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
            checks.few_that_vary,
            checks.merged_studies,
            checks.small_sample,
            checks.own_variance_weights,
        ),
        options=(
            Option("tau2", {"reml": "REML", "dl": "DerSimonian-Laird", "pm": "Paule-Mandel"}),
            Option(
                "hartung_knapp",
                {
                    None: "the wider of Hartung-Knapp and normal limits",
                    False: "",
                    True: "Hartung-Knapp",
                },
            ),
            _ZEROS,
        ),
        has_one_effect=False,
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
        has_one_effect=False,
    ),
    Method(
        "mn",
        "Miettinen-Nurminen",
        {
            "rate_ratio": _score.mean_ratio,
            "rate_difference": _score.miettinen_nurminen_difference,
            "odds_ratio": _score.unconditional_odds_ratio,
            "risk_ratio": _score.mean_ratio,
            "risk_difference": _score.miettinen_nurminen_difference,
        },
        (checks.tiny_expectation, checks.small_strata, checks.pairwise_loss),
        test="the Miettinen-Nurminen score test",
        inverts_a_score=True,
    ),
    _regression(
        "mle",
        "conditional maximum likelihood",
        {"odds_ratio": _linear.conditional},
        _LIKELIHOOD,
        shortcuts=_MLE_SHORTCUTS,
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
            checks.few_that_vary,
            checks.merged_studies,
            checks.small_sample,
        ),
        options=(Option("use_t", {None: "t limits", False: "", True: "t limits"}),),
        needs_whole_counts=True,
        has_one_effect=False,
        homogeneity="tau2",
    ),
    Method(
        "mh",
        "pairwise comparison, Mantel-Haenszel weights",
        {"win_odds": _ranks.win_odds, "win_probability": _ranks.win_probability},
        (checks.no_order, checks.no_spread, checks.rank_test, checks.few_people),
        compares=("categories",),
    ),
    _regression(
        "negative_binomial",
        "negative binomial regression",
        {"rate_ratio": _negative_binomial.negative_binomial},
        (
            regression_checks.no_dispersion,
            regression_checks.few_events,
            regression_checks.few_rows,
        ),
        variances=("model",),
        options=(),
        row_variance=NegativeBinomial,
        needs_whole_counts=True,
    ),
    _regression(
        "unconditional",
        "logistic regression",
        {"odds_ratio": _linear.logistic},
        (*_SANDWICH, regression_checks.small_strata),
    ),
    _regression(
        "firth",
        "Firth's logistic regression, with profile limits",
        {"odds_ratio": _firth.firth},
        (regression_checks.small_strata,),
        variances=("model",),
        options=(),
        test="the penalised likelihood-ratio test",
        is_usual=False,
    ),
    _regression(
        "modified_poisson",
        "modified Poisson regression",
        {"risk_ratio": _linear.modified_poisson},
        _SANDWICH,
        options=(_SMALL_SAMPLE,),
        has_sandwich=True,
    ),
    _marginal_method(
        "logistic",
        ["risk_difference", "risk_ratio", "odds_ratio"],
        Option(
            "variance",
            {"sandwich": "", "delta": "delta method", "ye": "Ye's variance"},
            needs_plain_sample=("delta", "ye"),
        ),
        _SMALL_SAMPLE,
        has_sandwich=True,
    ),
    _marginal_method(
        "Poisson",
        ["rate_difference", "rate_ratio"],
        _SMALL_SAMPLE_IF_ROBUST,
        variances=_OF_RATES,
    ),
    _regression(
        "proportional_odds",
        "proportional odds",
        {"odds_ratio": _proportional_odds.proportional_odds},
        (*_SANDWICH, regression_checks.small_strata, checks.few_people),
        compares=("categories",),
    ),
]


def methods_for(
    measure: str, compares: str = "groups", variance: str = "model", *, regression: bool = False
) -> dict[str, Method]:
    """Return a measure's stratified methods, or its regressions, by name, the default first.

    ``compares`` is "groups", "slope" or "categories", and ``variance`` is "model", "quasi",
    "clusters" or "weights". A regression that has shortcuts is a stratified method too, when it
    has no covariates.
    """
    return {
        method.name: method
        for method in METHODS
        if measure in method.functions
        and (
            method.is_regression if regression else method.shortcuts or not method.is_regression
        )
        and compares in method.compares
        and variance in method.variances
    }


def option_names() -> list[str]:
    """Name every keyword of a fit: the methods' options, and ``at``."""
    own = (option.name for method in METHODS for option in method.options)
    return [*dict.fromkeys(own), "at"]
