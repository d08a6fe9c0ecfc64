"""Each remedy that a fit, a test or a frame names, followed on the data that raised it.

A row of a table has words of the remedy, the call that gives it, the call that follows it, and
the right answer. That is worked out without ptstats where it can be, and otherwise by another
route through it. Any warning fails a test, so following a remedy must also silence its doubt.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)
from ptstats._methods.likelihood import _mixed
from tests.helpers import BASE, close, fit, text_of, varying

DATA = varying()[:600].assign(
    arm=lambda d: d.arm.where(d.arm == "control", "treated"),
    g=lambda d: np.array(list("abc"))[d.index % 3],
    dose=lambda d: d.index % 3,
    person=lambda d: d.index,
    few=lambda d: d.index // 100,
    grade=lambda d: d.rating.map(dict(enumerate("uvwxyz"))),
    attacks=lambda d: np.random.default_rng(0).negative_binomial(1, 0.25, len(d)),
)
ORDERED = f"C(grade, levels={sorted(set(DATA.grade))})"
# Matched pairs: 30 in which only the first had the event, and 15 in which only the second did.
PAIRS = [[1, 0, 0, 1]] * 30 + [[0, 1, 1, 0]] * 15
FRACTIONS = [[10.5, 20, 5, 25], [8, 12, 4.5, 16]]
SPREAD = [[60, 40, 20, 80], [30, 70, 35, 65], [45, 55, 20, 80], [20, 80, 30, 70]]


def risks(terms, data=DATA, **keywords):
    return StratifiedTable2x2.from_formula(f"y ~ {terms}", data, **keywords)


def rates(terms, data=DATA, outcome="attacks", **keywords):
    return StratifiedPersonTime.from_formula(
        f"{outcome} ~ {terms}", data, exposure="years", **keywords
    )


def ranks(terms, outcome="rating", **keywords):
    return StratifiedTableRxC.from_formula(f"{outcome} ~ {terms}", DATA, **keywords)


def subgroups(terms="arm", data=DATA, by="sex", **keywords):
    return StratifiedTable2x2.fit_subgroups(f"y ~ {terms}", data, by=by, **keywords)


def quietly(call):
    """Run a step whose own doubts are not the ones under test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtstatsWarning)
        return call()


def said_by(call):
    """Gather a call's refusal, or else its warnings and notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtstatsWarning)
        try:
            result = call()
        except InputError as refusal:
            return str(refusal)
    notes = result.attrs["notes"] if hasattr(result, "attrs") else result.notes
    return " ".join([*notes, *(str(warning.message) for warning in caught)])


# ---- The right answers


@cache
def logit(terms):
    return smf.logit(f"y ~ {terms}", DATA).fit(disp=0)


def poisson(terms, data=DATA, outcome="attacks", **options):
    family = sm.families.Poisson()
    return smf.glm(f"{outcome} ~ {terms}", data, family=family, exposure=data.years).fit(
        **options
    )


def of(result, name="arm"):
    """Pick a statsmodels fit's coefficients by the start of their names."""
    return result.params[result.params.index.str.startswith(name)]


def lr_statistic(larger, smaller):
    return 2 * (logit(larger).llf - logit(smaller).llf)


def stratified(tables):
    return StratifiedTable([np.reshape(table, (2, 2)) for table in tables])


def crude(column="y", by="arm"):
    return DATA.groupby(by)[column].mean().to_numpy()


def crude_ratio(column="y"):
    return crude(column)[1] / crude(column)[0]


def crude_rates(data=DATA):
    sums = data.groupby("arm")[["attacks", "years"]].sum()
    return (sums.attacks / sums.years).to_numpy()


def pearson(rows, columns):
    """Give the chi-squared of one table, with Cochran, Mantel and Haenszel's n - 1."""
    table = pd.crosstab(DATA[rows], DATA[columns])
    return stats.chi2_contingency(table, correction=False)[0] * (1 - 1 / len(DATA))


def correlation_z(first, second):
    return np.corrcoef(DATA[first], DATA[second])[0, 1] * np.sqrt(len(DATA) - 1)


def win_odds(groups="arm"):
    control, treated = (each.rating for _, each in DATA.groupby(groups))
    wins = stats.mannwhitneyu(treated, control).statistic
    return np.log(wins / (len(control) * len(treated) - wins))


def fisher(table):
    """Double the smaller tail, as test_exact() does."""
    table = np.reshape(table, (2, 2))
    return 2 * min(stats.fisher_exact(table, side).pvalue for side in ("less", "greater"))


def arms(table):
    """Give rows of four as a frame with a row for each stratum and arm."""
    counts = np.reshape(table, (-1, 2))
    return pd.DataFrame(
        {"y": counts[:, 0], "no": counts[:, 1], "arm": [1, 0] * len(table)}
    ).assign(s=lambda d: d.index // 2)


def studies(table, terms="arm + strata(s)", **changes):
    return StratifiedTable2x2.from_formula(f"y + no ~ {terms}", arms(table).assign(**changes))


def study_subgroups(table, levels, terms="arm + strata(s)", **keywords):
    data = arms(table).assign(kind=np.repeat(list(levels), 2))
    return StratifiedTable2x2.fit_subgroups(f"y + no ~ {terms}", data, by="kind", **keywords)


def wald_of_difference(first, second):
    gap = first.params.iloc[0] - second.params.iloc[0]
    return gap**2 / (first.bse.iloc[0] ** 2 + second.bse.iloc[0] ** 2)


def imputed(*models, **options):
    return pool_imputations([model.fit(**options) for model in models])


def doses(events, time=100.0):
    return StratifiedPersonTime(events, np.arange(len(events)), exposure=time)


REMEDIES = []


def remedy(words, raised_by, followed, right, rtol=1e-6):
    REMEDIES.append(pytest.param(words, raised_by, followed, right, rtol, id=words))


# ---- Overdispersion

remedy(
    "If the rows are cells of a table, pass scale=1 for Poisson limits",
    lambda: rates("arm + sex").fit(),
    lambda: rates("arm + sex", scale=1).fit().bse,
    lambda: poisson("arm + sex").bse.iloc[1],
)
remedy(
    "Leave out method= for limits that allow for it",
    lambda: rates("arm").fit(method="exact"),
    lambda: quietly(rates("arm").fit).bse,
    lambda: poisson("arm", cov_type="HC0").bse.iloc[1],
    rtol=5e-3,
)
remedy(
    "or pass scale=1 if the rows are cells of a table",
    lambda: quietly(rates("arm").fit).test_exact(),
    lambda: rates("arm", scale=1).fit().test_exact().statistic,
    lambda: DATA.attacks[DATA.arm == "treated"].sum(),
)
remedy(
    "allow for overdispersion already. Leave out scale=",
    lambda: rates("arm", cluster="person", scale="X2"),
    lambda: rates("arm", cluster="person").fit().params,
    lambda: of(poisson("arm")),
)

# ---- Choosing a measure, a method and options

remedy(
    'Write fit(method="mle")',
    lambda: risks("arm").fit("mle"),
    lambda: risks("arm").fit(method="mle").params,
    lambda: np.log(stats.contingency.odds_ratio(pd.crosstab(DATA.arm, DATA.y)).statistic),
)
remedy(
    'Use measure="odds_ratio", method="unconditional" or "mle" or "marginal"',
    lambda: risks("arm + age").fit(method="mh"),
    lambda: risks("arm + age").fit("odds_ratio", "unconditional").params,
    lambda: of(logit("arm + age")),
)
remedy(
    "Or put them in strata()",
    lambda: risks("arm + sex").fit(method="mh"),
    lambda: risks("arm + strata(sex)").fit(method="mh").params,
    lambda: (
        StratifiedTable(
            [pd.crosstab(x.arm, x.y).to_numpy() for _, x in DATA.groupby("sex")]
        ).logodds_pooled
    ),
)
remedy(
    "Or write C(dose) to compare its levels",
    lambda: risks("dose").fit(method="mh"),
    lambda: risks("C(dose)").fit(method="mh").params,
    lambda: of(logit("g"), "g"),
)
remedy(
    'Use measure="odds_ratio", method="mle"',
    lambda: risks("dose").fit("risk_difference"),
    lambda: risks("dose").fit("odds_ratio", "unconditional").params,
    lambda: of(logit("dose"), "dose"),
)
remedy(
    "Or band the exposure",
    lambda: risks("rcs(bmi, 4)").fit(method="mh"),
    lambda: risks("I(bmi > 26)").fit(method="mh").params,
    lambda: of(logit("I(bmi > 26)"), "I("),
)
remedy(
    "fit_subgroups fits any method in each level",
    lambda: risks("arm * sex").fit(method="mh"),
    lambda: np.log(subgroups(method="mh").summary_frame().estimate),
    lambda: (
        of(logit("sex + sex:arm"), "sex[F]:").tolist()
        + of(logit("sex + sex:arm"), "sex[M]:").tolist()
    ),
)
remedy(
    'cannot allow for cluster=. Use measure="odds_ratio", method="unconditional"',
    lambda: risks("arm", cluster="person").fit(method="exact"),
    lambda: risks("arm", cluster="person").fit("odds_ratio", "unconditional").params,
    lambda: of(logit("arm")),
)
remedy(
    "alpha= goes to conf_int()",
    lambda: fit(BASE, alpha=0.1),
    lambda: fit(BASE).conf_int(alpha=0.1).iloc[0],
    lambda: stratified(BASE).logodds_pooled_confint(0.1),
)
remedy(
    "It belongs to 'mixed'",
    lambda: fit(SPREAD, use_t=True),
    lambda: fit(SPREAD, method="mixed", use_t=True).test_effect().df,
    lambda: len(SPREAD) - 1,
)
remedy(
    "that comes with cluster= or sampling_weights=. Leave it out",
    lambda: risks("arm + age").fit(small_sample=True),
    lambda: risks("arm + age").fit().bse,
    lambda: logit("arm + age").bse.iloc[1],
)
remedy(
    "Use variance='sandwich'",
    lambda: risks("arm", cluster="person").fit("risk_difference", variance="ye"),
    lambda: risks("arm", cluster="person").fit("risk_difference", variance="sandwich").params,
    lambda: np.diff(crude()),
)
remedy(
    "Leave out one or the other",
    lambda: risks("arm").fit("risk_ratio", "marginal", variance="ye", small_sample=True),
    lambda: [
        risks("arm").fit("risk_ratio", "marginal", **option).params.iloc[0]
        for option in ({"variance": "ye"}, {"small_sample": True})
    ],
    lambda: np.log(crude_ratio()),
)
remedy(
    "This formula has neither, so leave it out",
    lambda: risks("arm + age").fit(at={"age": [50]}),
    lambda: risks("arm + age").fit().params,
    lambda: of(logit("arm + age")),
)
remedy(
    'or average over them all with method="marginal"',
    lambda: risks("arm * (age + sex)").fit(),
    lambda: risks("arm * (age + sex)").fit(method="marginal").marginal_risks().estimate,
    lambda: [
        logit("arm * (age + sex)").predict(DATA.assign(arm=arm)).mean()
        for arm in sorted(set(DATA.arm))
    ],
)
remedy(
    "Keep one at a time.",  # a slope has no marginal effect to offer
    lambda: risks("bmi * (age + sex)").fit(),
    lambda: risks("bmi * sex + age").fit().params.iloc[0],
    lambda: logit("bmi * sex + age").params["bmi"],
)
remedy(
    "as in at={'age': [...]}",
    lambda: risks("arm * age").fit(at=[50]),
    lambda: risks("arm * age").fit(at={"age": [50]}).params,
    lambda: of(logit("arm * I(age - 50)")).iloc[0],
)
remedy(
    "Proportional odds need ordered categories. Make the outcome",
    lambda: ranks("arm + age", "grade").fit(),
    lambda: ranks("arm + age", ORDERED).fit().params,
    lambda: ranks("arm + age").fit().params,
)
remedy(
    "Add one to the formula, or use rates()",
    lambda: rates("strata(sex)").fit(),
    lambda: quietly(rates("strata(sex)").rates).estimate,
    lambda: DATA.attacks.sum() / DATA.years.sum(),
)
remedy(
    'Use method="mh" and its usual tests',
    lambda: fit(FRACTIONS, method="exact"),
    lambda: fit(FRACTIONS, method="mh").params,
    lambda: stratified(FRACTIONS).logodds_pooled,
)
remedy(
    "its usual tests, which take fractions",
    lambda: fit(FRACTIONS).test_exact(),
    lambda: fit(FRACTIONS).test_independence().pvalue,
    lambda: stratified(FRACTIONS).test_null_odds().pvalue,
)

# ---- What a kind of comparison or of variance does not have

remedy(
    "Fit a formula without them, or with them in strata()",
    lambda: risks("arm + sex").fit().strata_frame(),
    lambda: np.log(risks("arm + strata(sex)").fit().strata_frame().estimate),
    lambda: np.cumsum(of(logit("arm * sex"))),
)
remedy(
    "compares groups. Write C(dose)",
    lambda: risks("dose").fit().test_exact(level=None),
    lambda: risks("C(dose)").fit().test_exact(level=2).pvalue,
    lambda: fisher(pd.crosstab(DATA.dose, DATA.y).loc[[0, 2]].to_numpy()),
)
remedy(
    "needs an outcome with two values. Use StratifiedTable2x2",
    lambda: StratifiedTableRxC.fit_many("y ~ arm", DATA, by="sex", test="fisher"),
    lambda: StratifiedTable2x2.fit_many("y ~ arm", DATA, by="sex", test="fisher").pvalue,
    lambda: [stats.fisher_exact(pd.crosstab(x.arm, x.y))[1] for _, x in DATA.groupby("sex")],
)
remedy(
    "Use test_effect() or test_trend(), which do",
    lambda: risks("arm", cluster="person").fit().test_exact(),
    lambda: [
        getattr(quietly(risks("smoker", cluster="person").fit), test)().statistic
        for test in ("test_effect", "test_trend")
    ],
    lambda: logit("smoker").tvalues.iloc[1],
    rtol=5e-3,  # with a person in each cluster, only the sandwich's n / (n - 1) differs
)
remedy(
    "Use plot_curve() and test_linearity()",
    lambda: risks("bmi + I(bmi**2)").fit().test_trend(),
    lambda: risks("bmi + I(bmi**2)").fit().test_linearity("lr").statistic,
    lambda: lr_statistic("bmi + I(bmi**2)", "bmi"),
)
remedy(
    "and test_interaction(), or leave out the product",
    lambda: risks("arm * sex").fit().strata_frame(),
    lambda: risks("arm * sex").fit().test_interaction("lr").statistic,
    lambda: lr_statistic("arm * sex", "arm + sex"),
)

# ---- The checks of a fit

SMALL = [[3, 97, 1, 99]]
remedy(
    'Use method="exact" or "midp" or "score"',
    lambda: fit(SMALL, method="mh"),
    lambda: [fit(SMALL, method=method).params.iloc[0] for method in ("exact", "midp", "score")],
    lambda: np.log(stats.contingency.odds_ratio(np.reshape(SMALL, (2, 2))).statistic),
)
remedy(
    'Use method="score". For a test, use test_exact()',
    lambda: fit(SMALL, "risk_difference", "mh"),
    lambda: fit(SMALL, "risk_difference", "score").test_exact().pvalue,
    lambda: fisher(SMALL),
)
remedy(
    'so the interval has no width. Use method="score"',
    lambda: fit([[0, 30, 0, 30]], "risk_difference", "mh"),
    lambda: fit([[0, 30, 0, 30]], "risk_difference", "score").conf_int().iloc[0, 1],
    # Wilson's limit for 0 of 30, with Miettinen and Nurminen's factor of 60 / 59.
    lambda: 1 / (1 + 30 * 59 / 60 / stats.chi2.isf(0.05, 1)),
)
remedy(
    'has no limits or test by this method. Use method="exact"',
    lambda: fit([[9, 11, 0, 20]], method="mh"),
    lambda: fit([[9, 11, 0, 20]], method="exact").pvalues,
    lambda: fisher([9, 11, 0, 20]),
)
remedy(
    "overstates the evidence. Use test_exact()",
    lambda: fit([[1, 1, 0, 1000]], method="score"),
    lambda: quietly(lambda: fit([[1, 1, 0, 1000]], method="score")).test_exact().pvalue,
    lambda: fisher([1, 1, 0, 1000]),
)
SKEWED = [[30, 0, 0, 1], [3, 40, 0, 3]]
remedy(
    'own variances is biased. Use method="mh" or "score"',
    lambda: fit(PAIRS, method="inverse_variance"),
    lambda: [fit(PAIRS, method=method).params.iloc[0] for method in ("mh", "score")],
    lambda: np.log(30 / 15),
)
remedy(
    'Use method="score", or "mh" if the counts are fractional',
    lambda: fit(np.multiply(PAIRS, 1.5), method="mn"),
    lambda: fit(np.multiply(PAIRS, 1.5), method="mh").params,
    lambda: np.log(30 / 15),
)
remedy(
    'standardised risks are too narrow. Use method="mh"',
    lambda: fit(PAIRS, "risk_ratio", "standardized"),
    lambda: fit(PAIRS, "risk_ratio", "mh").bse,
    lambda: np.sqrt(45 / (30 * 15)),  # that of a matched cohort
)
remedy(
    'far from Mantel and Haenszel\'s. Use method="mh"',
    lambda: fit([[90, 10, 10, 90]], method="peto"),
    lambda: fit([[90, 10, 10, 90]], method="mh").params,
    lambda: np.log(81),
)
GAP = [*BASE, [20, 20, 0, 0]]
remedy(
    'Merge strata, or pass weights="mh"',
    lambda: fit(GAP, "risk_difference", "standardized"),
    lambda: fit(GAP, "risk_difference", "standardized", weights="mh").params,
    lambda: np.average([5 / 30, 4 / 20], weights=[15, 10]),
)
remedy(
    "Newcombe limits are undefined, as when one group's risks are all 0 or 1. Use method=\"sc",
    lambda: fit([[20, 20, 0, 40]] * 2, "risk_difference", "newcombe"),
    lambda: fit([[20, 20, 0, 40]] * 2, "risk_difference", "score").params,
    lambda: 0.5,
)
UNEVEN = np.array([[0, 78, 2, 174], [92, 0, 49, 3], [24, 33, 145, 10]])
remedy(
    'which can distort the result. Use method="score"',
    lambda: fit(UNEVEN, "risk_difference", "newcombe_mr"),
    lambda: fit(UNEVEN, "risk_difference", "score").tvalues ** 2,
    lambda: stratified(UNEVEN).test_null_odds().statistic,
)
ALIKE = [[30, 70, 20, 80], [31, 69, 20, 80], [30, 70, 21, 79]]
remedy(
    "Leave out hartung_knapp=, for the wider",
    lambda: fit(ALIKE, method="random_effects", hartung_knapp=True),
    lambda: fit(ALIKE, method="random_effects").bse,
    lambda: (1 / (1 / np.array(ALIKE)).sum(1)).sum() ** -0.5,
)
ZEROS = [[9, 11, 0, 20], [0, 20, 3, 17]]
remedy(
    'For a common ratio, use method="exact"',
    lambda: fit(ZEROS, method="mixed"),
    lambda: fit(ZEROS, method="exact").params,
    lambda: quietly(lambda: fit(ZEROS, method="mle")).params,
)
remedy(
    "Leave out hartung_knapp=False or use_t=False",
    lambda: fit(SPREAD, method="mixed", use_t=False),
    lambda: fit(SPREAD, method="mixed").pvalues,
    lambda: 2 * stats.t.sf(quietly(lambda: fit(SPREAD, method="mixed")).tvalues, 3),
)
remedy(
    'To generalise, see method="random_effects" or "mixed"',
    lambda: fit(SPREAD).summary(),
    lambda: fit(SPREAD, method="random_effects", tau2="dl").params,
    lambda: (
        sm.stats.combine_effects(
            np.log(SPREAD) @ [1, -1, -1, 1], (1 / np.array(SPREAD)).sum(1), method_re="dl"
        ).mean_effect_re
    ),
)
TWINS = np.repeat([0, 0, 1, 2, 3, 4, 5, 6], 2)
remedy(
    "add what tells them apart to strata()",
    lambda: studies(SPREAD * 2, "arm + strata(name)", name=TWINS).fit(method="random_effects"),
    lambda: (
        studies(SPREAD * 2, "arm + strata(name, s)", name=TWINS)
        .fit(method="random_effects")
        .bse
    ),
    lambda: fit(SPREAD * 2, method="random_effects").bse,
)
TINY = DATA.assign(g=DATA.g.where(DATA.index >= 6, "d"))
remedy(
    "people, so large-sample limits and tests are doubtful. Merge small groups",
    lambda: StratifiedTableRxC.from_formula("rating ~ g", TINY).fit(),
    lambda: StratifiedTableRxC.from_formula("rating ~ I(g != 'a')", TINY).fit().params,
    lambda: win_odds(TINY.g != "a"),
)
remedy(
    "To order them, make it an ordered categorical, or write C(outcome, levels=[...])",
    lambda: ranks("arm", "grade").fit(),
    lambda: ranks("arm", ORDERED).fit().params,
    win_odds,
)
APART = [[12, 0, 0], [0, 0, 12]]
remedy(
    'Use test_trend(method="exact"), on scores that are round numbers',
    lambda: doses([1, 0, 3]).fit(method="mle"),
    lambda: (
        quietly(doses([1, 0, 3]).fit).test_trend(method="exact", alternative="larger").pvalue
    ),
    lambda: np.polynomial.polynomial.polypow([1 / 3] * 3, 4)[6:].sum(),
)
remedy(
    'Use test_trend(method="score")',
    lambda: doses([0, 0, 12]).fit(),
    lambda: quietly(doses([0, 0, 12]).fit).test_trend(method="score").statistic,
    lambda: 12 / np.sqrt(12 * 2 / 3),
)
remedy(
    "Leave out method=, for a regression",
    lambda: rates("arm", cluster="few").fit(method="mh"),
    lambda: rates("arm", cluster="few").fit().params,
    lambda: of(poisson("arm")),
)

# ---- Overdispersion

remedy(
    "If they are people, or several belong to one, name the person with cluster=",
    lambda: rates("arm").rates(),
    lambda: rates("arm", cluster="person").rates().estimate,
    crude_rates,
)
# A table of cells whose rates differ by band; and the same cells, as studies that disagree.
CELLS = pd.DataFrame({"band": np.repeat(range(30), 2), "arm": [0, 1] * 30, "years": 100.0})
CELLS["attacks"] = (10 + 5 * CELLS.band) * (1 + CELLS.arm)
DISAGREE = CELLS.assign(attacks=np.tile([100, 200, 200, 100], 15))
remedy(
    "add what they differ by to strata()",
    lambda: rates("arm", CELLS).fit(),
    lambda: rates("arm + strata(band)", CELLS).fit().params,
    lambda: np.log(2),
)

# ---- Tests of one fit

remedy(
    'Fit method="score" or "mh" to test a value',
    lambda: fit(BASE, "risk_difference", "newcombe").test_effect(),
    lambda: fit(BASE, "risk_difference", "score").test_effect().statistic ** 2,
    lambda: stratified(BASE).test_null_odds().statistic,
)
remedy(
    "Leave out correction=, or name one comparison with level=",
    lambda: risks("g").fit().test_independence(correction=True),
    lambda: risks("g").fit().test_independence().statistic,
    lambda: pearson("g", "y"),
)
remedy(
    "For that, use the fit's own p-values",
    lambda: fit(SPREAD, method="random_effects").test_independence(),
    lambda: fit(SPREAD, method="random_effects").pvalues,
    lambda: 2 * stats.t.sf(fit(SPREAD, method="random_effects").tvalues, 3),
)
remedy(
    'Use test_effect() for its own test, or fit method="mh"',
    lambda: fit(BASE, method="exact").t_test([1]),
    lambda: fit(BASE, method="mh").t_test([1]).sd,
    lambda: stratified(BASE).logodds_pooled_se,
)
for measure, method, link in [
    ("risk_ratio", "modified_poisson", np.log),
    ("risk_difference", "marginal", np.asarray),
]:
    remedy(
        f'is unknown. Fit method="{method}"',
        lambda measure=measure: risks("g").fit(measure).t_test([-1, 1]),
        lambda given=(measure, method): risks("g").fit(*given).t_test([-1, 1]).effect,
        lambda link=link: np.diff(link(crude(by="g")))[1],
    )
remedy(
    'Fit method="modified_poisson", or use test_independence()',
    lambda: risks("arm").fit("risk_ratio").test_terms(),
    lambda: (
        risks("arm")
        .fit("risk_ratio", "modified_poisson", small_sample=False)
        .test_terms()
        .statistic
    ),
    lambda: np.log(crude_ratio()) ** 2 / ((1 - crude()) / DATA.groupby("arm").y.sum()).sum(),
)
remedy(
    'Fit the odds ratio by method="proportional_odds"',
    lambda: ranks("arm", "y").fit().test_terms(),
    lambda: ranks("arm", "y").fit("odds_ratio", "proportional_odds").test_terms().pvalue,
    lambda: logit("arm").pvalues.iloc[1],
)
remedy(
    'For no effect, write "smoker = 0.5"',
    lambda: ranks("smoker").fit("win_probability").t_test("smoker"),
    lambda: ranks("smoker").fit("win_probability").t_test("smoker = 0.5").pvalue,
    lambda: ranks("smoker").fit("win_probability").pvalues,
)


def in_three_clusters():
    return risks("C(few)", cluster="dose").fit(small_sample=True)


remedy(
    "Test one comparison at a time, as with test_effect(level=...)",
    lambda: in_three_clusters().test_terms(),
    lambda: in_three_clusters().test_effect(level=1).df,
    lambda: 2,
    rtol=1e-2,  # the clusters are nearly of one size
)
remedy(
    'no such thing. Use method="wald"',
    lambda: risks("arm", cluster="person").fit().test_terms("lr"),
    lambda: risks("arm", cluster="person").fit().test_terms("wald").statistic,
    lambda: logit("arm").tvalues.iloc[1] ** 2,
    rtol=5e-3,
)
SEPARATED = DATA.assign(y=DATA.y * (DATA.g != "c"))
remedy(
    'a coefficient is infinite, or has no variance. Use method="lr"',
    lambda: risks("g", SEPARATED).fit(method="unconditional").test_terms(),
    lambda: (
        quietly(
            lambda: risks("g", SEPARATED).fit(method="unconditional").test_terms("lr")
        ).statistic
    ),
    lambda: stats.chi2_contingency(pd.crosstab(SEPARATED.g, SEPARATED.y), lambda_=0)[0],
)
remedy(
    "Write one, as in arm * sex; or use fit_subgroups",
    lambda: risks("arm + sex").fit().test_interaction(),
    lambda: [
        result.test_interaction().pvalue for result in (risks("arm * sex").fit(), subgroups())
    ],
    lambda: logit("arm * sex").pvalues.iloc[-1],
)
KNOTS = DATA.bmi.quantile([0.05, 0.35, 0.65, 0.95]).tolist()
remedy(
    "Make the number's curve the first term",
    lambda: risks("arm + rcs(bmi, 4)").fit().test_linearity(),
    lambda: risks("rcs(bmi, 4) + arm").fit().test_linearity("lr").statistic,
    lambda: lr_statistic(
        f"cr(bmi, knots={KNOTS[1:3]}, lower_bound={KNOTS[0]}, upper_bound={KNOTS[3]}, "
        "constraints='center') + arm",
        "bmi + arm",
    ),
)
remedy(
    "Add bmi itself as a term",
    lambda: risks("bs(np.log(bmi), df=3)").fit().test_linearity(),
    lambda: risks("bmi + bs(np.log(bmi), df=3)").fit().test_linearity("lr").statistic,
    lambda: lr_statistic("bmi + bs(np.log(bmi), df=3)", "bmi"),
)
remedy(
    "pass scores= as a dict by level",
    lambda: risks("g").fit().test_trend(),
    lambda: risks("g").fit().test_trend({"a": 0, "b": 1, "c": 2}).statistic,
    lambda: correlation_z("dose", "y"),
)
remedy(
    "so leave the products out for it",
    lambda: risks("C(dose) * sex").fit(method="marginal").test_trend(),
    lambda: risks("C(dose) + sex").fit(method="marginal").test_trend().slope,
    lambda: logit("dose + sex").params["dose"],
)
remedy(
    'It has no Wald test; use method="score"',
    lambda: quietly(doses([0, 0, 12]).fit).test_trend(),
    lambda: quietly(doses([0, 0, 12]).fit).test_trend(method="score").statistic,
    lambda: 12 / np.sqrt(12 * 2 / 3),
)
BENT = pd.DataFrame({"attacks": [0, 40, 41], "dose": [0, 1, 2], "years": 100.0})
remedy(
    'Use method="mle".',
    lambda: rates("dose", BENT).fit().test_trend(method="wls"),
    lambda: rates("dose", BENT).fit().test_trend(method="mle").slope,
    lambda: poisson("dose", BENT).params["dose"],
)
remedy(
    "Pass outcome_scores= as a dict by category",
    lambda: ranks("smoker", "grade").fit().test_mean_scores(),
    lambda: (
        ranks("smoker", "grade")
        .fit()
        .test_mean_scores(dict(zip(DATA.grade, DATA.rating, strict=True)))
        .statistic
    ),
    lambda: correlation_z("smoker", "rating") ** 2,
)
remedy(
    "if they have an order, use test_mean_scores()",
    lambda: ranks("smoker", "bmi").fit().test_independence(),
    lambda: ranks("smoker", "bmi").fit().test_mean_scores().statistic,
    lambda: correlation_z("smoker", "bmi") ** 2,
)
remedy(
    "takes numbers as scores=, and no outcome_scores=",
    lambda: ranks("g + age", "y").fit().test_trend("rank"),
    lambda: ranks("g + age", "y").fit().test_trend({"a": 0, "b": 1, "c": 2}).statistic,
    lambda: logit("dose + age").tvalues["dose"],
)
THIN = [[3, 5, 1, 7], [1, 6, 3, 4], [4, 2, 1, 5], [2, 5, 2, 5], [5, 2, 1, 6], [1, 5, 2, 4]]
remedy(
    'use test_homogeneity("zelen", n_resamples=10_000)',
    lambda: fit(THIN).test_homogeneity(),
    lambda: fit(THIN).test_homogeneity("zelen", n_resamples=10_000).pvalue,
    lambda: fit(THIN).test_homogeneity("zelen").pvalue,
    rtol=0.1,  # three Monte Carlo standard errors
)
remedy(
    "For the model's own test, use test_homogeneity()",
    lambda: fit(ALIKE, method="mixed").heterogeneity(),
    lambda: fit(ALIKE, method="mixed").test_homogeneity().pvalue,
    lambda: 1,  # the strata differ less than by chance
)
remedy(
    'For rates, use "egger"',
    lambda: (
        rates("arm + strata(band)", CELLS.eval("attacks = attacks + 7"))
        .fit()
        .test_asymmetry("peters")
    ),
    lambda: (
        rates("arm + strata(band)", CELLS.eval("attacks = attacks + 7"))
        .fit()
        .test_asymmetry("egger")
        .df
    ),
    lambda: 30 - 2,
)
LOG_RATIOS, VARIANCES = np.log(SPREAD * 3) @ [1, -1, -1, 1], (1 / np.array(SPREAD * 3)).sum(1)
remedy(
    "compares studies. Name them in the formula's strata()",
    lambda: studies(SPREAD * 3, "arm").fit().test_asymmetry(),
    lambda: studies(SPREAD * 3).fit().test_asymmetry().statistic,
    lambda: sm.WLS(LOG_RATIOS, sm.add_constant(VARIANCES**0.5), 1 / VARIANCES).fit().tvalues[1],
)
remedy(
    "Name the studies in strata()",
    lambda: studies(BASE, "arm").fit().leave_one_out(),
    lambda: quietly(studies(BASE).fit().leave_one_out).estimate,
    lambda: [8 * 16 / (12 * 4), 10 * 25 / (20 * 5)],
)
remedy(
    "strata_table lists studies. Name them",
    lambda: studies(BASE, "arm").fit().strata_table(),
    lambda: [ratio in str(studies(BASE).fit().strata_table()) for ratio in ("2.50", "2.67")],
    lambda: True,
)
remedy(
    'belong to test_homogeneity("zelen")',
    lambda: fit(THIN).test_homogeneity(n_resamples=99),
    lambda: fit(THIN).test_homogeneity("zelen", n_resamples=99).n_resamples,
    lambda: 99,
)
RARE = [10, 990, 20, 1980]


def score_of_a_tenth_less():
    """Give Miettinen and Nurminen's z for RARE, from the likeliest risks that are 0.1 apart."""
    events, people, shift = np.array([10, 20]), np.array([1000, 2000]), np.array([0, 0.1])

    def score(first):
        risk = first + shift
        return ((events - people * risk) / (risk * (1 - risk))).sum()

    risk = optimize.brentq(score, 1e-9, 0.5) + shift
    return 0.1 / np.sqrt((risk * (1 - risk) / people).sum() * 3000 / 2999)


remedy(
    'so z is infinite. Use method="score"',
    lambda: fit(RARE, "risk_difference", "klingenberg").test_effect(-0.1),
    lambda: fit(RARE, "risk_difference", "score").test_effect(-0.1).statistic,
    score_of_a_tenth_less,
)

# ---- Subgroups

remedy(
    "Name the variable to test with by=",
    lambda: subgroups(by=["sex", "smoker"]).test_interaction(),
    lambda: subgroups(by=["sex", "smoker"]).test_interaction(by="sex").pvalue,
    lambda: logit("arm * sex").pvalues.iloc[-1],
)
remedy(
    "does not give. Name one with level=",
    lambda: subgroups("g", measure="risk_difference").test_interaction(),
    lambda: subgroups("g", measure="risk_difference").test_interaction(level="c").statistic,
    lambda: wald_of_difference(
        *(risks("g", x[x.g != "b"]).fit("risk_difference") for _, x in DATA.groupby("sex"))
    ),
)
remedy(
    'Use "wald" or "gail_simon"',
    lambda: subgroups(measure="risk_ratio").test_interaction(method="lr"),
    lambda: subgroups(measure="risk_ratio").test_interaction(method="wald").statistic,
    lambda: wald_of_difference(
        *(risks("arm", x).fit("risk_ratio") for _, x in DATA.groupby("sex"))
    ),
)
remedy(
    'needs whole counts. Use method="wald"',
    lambda: study_subgroups(FRACTIONS, "ab").test_interaction(method="lr"),
    lambda: (
        quietly(
            lambda: study_subgroups(FRACTIONS, "ab").test_interaction(method="wald")
        ).statistic
    ),
    lambda: wald_of_difference(*(quietly(lambda x=x: fit([x])) for x in FRACTIONS)),
)
remedy(
    'ignores the variation between strata. Use method="wald"',
    lambda: study_subgroups(SPREAD, "aabb", method="random_effects").test_interaction(
        method="lr"
    ),
    lambda: (
        study_subgroups(SPREAD, "aabb", method="random_effects").test_interaction().statistic
    ),
    lambda: wald_of_difference(
        *(fit(x, method="random_effects") for x in (SPREAD[:2], SPREAD[2:]))
    ),
)
remedy(
    'The joint fit has method="wald"',
    lambda: subgroups("g", method="mle").test_interaction(method="lr", level="c"),
    lambda: subgroups("g", method="mle").test_interaction(method="wald", level="c").pvalue,
    lambda: logit("g * sex").pvalues.iloc[-1],
    rtol=1e-2,  # the conditional likelihood against the unconditional
)
ONE_SIDED = [[20, 20, 0, 40], [20, 20, 20, 20]]
remedy(
    'gives no Wald limits. Use method="lr"',
    lambda: study_subgroups(ONE_SIDED, "ab").test_interaction(),
    lambda: (
        quietly(
            lambda: study_subgroups(ONE_SIDED, "ab").test_interaction(method="lr")
        ).statistic
    ),
    # The first subgroup is fitted exactly, and the second at an odds ratio of 1.
    lambda: (
        2
        * (
            np.log(stats.hypergeom.pmf(20, 80, 40, 40))
            - max(
                stats.nchypergeom_fisher.logpmf(20, 80, 40, [20, 40], odds).sum()
                for odds in np.linspace(3, 5, 201)
            )
        )
    ),
    rtol=1e-4,
)
MIXED = [[190, 10, 10, 190], [20, 180, 180, 20], [190, 10, 100, 100], [30, 70, 20, 80]]
remedy(
    'Compare method="mh"',
    lambda: study_subgroups(MIXED, "aaab", method="exact").test_interaction(),
    lambda: study_subgroups(MIXED, "aaab", method="mh").test_interaction().statistic,
    lambda: wald_of_difference(fit(MIXED[:3]), fit(MIXED[3:])),
)
remedy(
    "Levels with few events can be merged",
    lambda: study_subgroups([*ALIKE[:2], *SMALL], "abc", method="mh").test_interaction(),
    lambda: study_subgroups([*ALIKE[:2], *SMALL], "abb").test_interaction().statistic,
    lambda: wald_of_difference(fit(ALIKE[:1]), fit([ALIKE[1], *SMALL])),
)


def of_few_clusters():
    data = DATA.assign(clinic=DATA.sex + (DATA.index % 2).astype(str))
    return quietly(lambda: subgroups("g", data, cluster="clinic"))


FAMILIES = DATA.assign(family=DATA.index // 4)
remedy(
    "Fit one model with the product term arm * sex, and use its test_interaction()",
    lambda: subgroups(data=FAMILIES, cluster="family").test_interaction(),
    lambda: risks("arm * sex", FAMILIES, cluster="family").fit().test_interaction().statistic,
    lambda: (
        smf.logit("y ~ arm * sex", DATA)
        .fit(disp=0, cov_type="cluster", cov_kwds={"groups": FAMILIES.family})
        .tvalues.iloc[-1]
        ** 2
    ),
    rtol=1e-2,  # statsmodels has a further factor for the number of parameters
)
SETS = arms(PAIRS * 4).assign(kind=np.random.default_rng(0).choice(["a", "b"], 360))
remedy(
    "To keep them whole, fit one model with arm * kind",
    lambda: subgroups("arm + strata(s)", SETS, "kind"),
    lambda: risks("arm * kind + strata(s)", SETS).fit().params,
    # Conditional logistic regression of pairs is that of their differences, with no intercept.
    lambda: (
        sm.Logit(
            SETS.y[::2].to_numpy(),
            -np.diff(
                SETS.eval("b = kind == 'b'")
                .eval("in_b = arm * b")
                .eval("in_a = arm - in_b")[["in_a", "in_b", "b"]]
                .to_numpy(float),
                axis=0,
            )[::2],
        )
        .fit(disp=0)
        .params[:2]
    ),
)
SIMPSON = [[400, 100, 80, 20], [20, 80, 100, 400], [50, 50, 50, 50]]


def confounded(terms):
    data = arms(SIMPSON).assign(kind=list("aabbaa"), study=[0, 0, 0, 0, 1, 1])
    return StratifiedTable2x2.fit_subgroups(f"y + no ~ arm + {terms}", data, by="kind")


remedy(
    "Add kind to strata()",
    lambda: confounded("strata(study)"),
    lambda: np.exp(confounded("strata(study, kind)").overall.params),
    lambda: 1,
)
remedy(
    "Fit a product with from_formula, or a curve in each subgroup with fit_many",
    lambda: subgroups("bmi + I(bmi**2)"),
    lambda: (
        StratifiedTable2x2.fit_many(
            "y ~ bmi + I(bmi**2)", DATA, by="sex", reference=25, at={"bmi": [30]}
        ).estimate
    ),
    lambda: [
        np.exp(smf.logit("y ~ bmi + I(bmi**2)", x).fit(disp=0).params @ [0, 5, 30**2 - 25**2])
        for _, x in DATA.groupby("sex")
    ],
)

# ---- Frames

remedy(
    "Attributable fractions come from a ratio. Fit a rate, risk or odds ratio",
    lambda: risks("arm").fit("risk_difference").attributable(),
    lambda: risks("arm").fit("risk_ratio").attributable().estimate["exposed"],
    lambda: 1 - 1 / crude_ratio(),
)
remedy(
    "Efficacy is one minus a ratio. Fit a rate, risk or odds ratio",
    lambda: risks("arm").fit("risk_difference").efficacy(),
    lambda: risks("arm").fit("risk_ratio").efficacy().estimate,
    lambda: 1 - crude_ratio(),
)
remedy(
    'Fit "risk_difference" with StratifiedTable2x2',
    lambda: risks("arm").fit().nnt(),
    lambda: risks("arm").fit("risk_difference").nnt().estimate,
    lambda: 1 / np.diff(crude()),
)
remedy(
    "They compare groups, without covariates, weights or clusters",
    lambda: risks("arm + age + strata(few)").fit().prediction_interval(),
    lambda: np.log(
        risks("arm + strata(few)").fit(method="random_effects").prediction_interval()
    ).mean(axis=1),
    lambda: risks("arm + strata(few)").fit(method="random_effects").params,
)
remedy(
    'Marginal risks come from method="marginal"',
    lambda: risks("arm").fit().marginal_risks(),
    lambda: risks("arm").fit(method="marginal").marginal_risks().estimate,
    crude,
)
remedy(
    "Merge strata.",
    lambda: studies(GAP).standardize({0: 1, 1: 1, 2: 1}),
    lambda: studies(GAP, s=[0, 0, 1, 1, 1, 1]).standardize({0: 1, 1: 2}).estimate,
    lambda: np.array([[5 / 30, 4 / 20], [10 / 30, 28 / 60]]) @ [1 / 3, 2 / 3],
)
NONE_IN_D = TINY.assign(y=TINY.y * (TINY.g != "d"))
remedy(
    "only one independent unit. Merge small groups",
    lambda: risks("g", NONE_IN_D, cluster="person").risks(),
    lambda: risks("I(g >= 'c')", NONE_IN_D, cluster="person").risks().estimate,
    lambda: NONE_IN_D.groupby(NONE_IN_D.g >= "c").y.mean(),
)


def with_expected(**keywords):
    return StratifiedPersonTime.from_formula(
        "y ~ arm", DATA.eval("e = y.mean() + 0 * y"), expected="e", **keywords
    )


for words, refused in {
    "Use smr(), or build it with exposure=": lambda: with_expected().rates(),
    "Call smr() without rates": lambda: with_expected().smr({"all": 1.0}),
    "or build the model with expected=": lambda: rates("arm").smr(),
    "or expected= for SMRs, and not both": lambda: with_expected(exposure="years"),
}.items():
    remedy(
        words, refused, lambda: with_expected().smr().estimate, lambda: crude() / DATA.y.mean()
    )
remedy(
    'Marginal rates come from method="marginal" or "negative_binomial"',
    lambda: rates("arm", cluster="person").fit().marginal_rates(),
    lambda: rates("arm", cluster="person").fit(method="marginal").marginal_rates().estimate,
    crude_rates,
)
remedy(
    "Fit the win odds",
    lambda: ranks("arm").fit("odds_ratio").strata_frame(),
    lambda: np.log(ranks("arm").fit("win_odds").strata_frame().estimate),
    win_odds,
)
remedy(
    "call to_glm() on the marginal odds ratio",
    lambda: risks("arm * sex").fit("risk_difference").compare_glm(),
    lambda: of(risks("arm * sex").fit("odds_ratio", "marginal").to_glm()),
    lambda: of(logit("arm * sex")),
)
remedy(
    'Do not use its numbers; try method="score"',
    lambda: fit([[20, 20, 0, 40]], "risk_difference").to_glm(),
    lambda: fit([[20, 20, 0, 40]], "risk_difference", "score").params,
    lambda: 0.5,
)
remedy(
    "Do not use its numbers; report the fit's own",
    lambda: risks("g + sex", SEPARATED).fit().to_glm(),
    lambda: quietly(risks("g + sex", SEPARATED).fit).params.iloc[0],
    lambda: of(smf.logit("y ~ g + sex", DATA[DATA.g != "c"]).fit(disp=0), "g"),
)
remedy(
    'Use method="mle", which conditions on the strata, without weights or clusters',
    lambda: risks("arm + strata(s)", arms(PAIRS), cluster="s").fit().to_glm(),
    lambda: risks("arm + strata(s)", arms(PAIRS)).fit(method="mle").params,
    lambda: np.log(30 / 15),
)
remedy(
    "Fit each alone",
    lambda: risks("arm * sex").fit().compare_methods(["marginal"]),
    lambda: risks("arm * sex").fit("risk_difference", "marginal").params,
    lambda: (
        DATA.groupby(["sex", "arm"]).y.mean().diff().iloc[1::2].to_numpy()
        @ DATA.sex.value_counts(normalize=True).sort_index()
    ),
)


def reri(terms):
    first, second, product = logit(terms).params.iloc[1:]
    return np.exp(first + second + product) - np.exp(first) - np.exp(second) + 1


for words, refused in {
    "Write a product, as in arm * sex": lambda: risks("arm + sex").fit(),
    "needs two values or more in at=": lambda: risks("arm * sex").fit(at={"sex": ["F"]}),
    "Leave that out of the formula": lambda: risks("arm * sex + sex:age").fit(),
    "Take it out of strata()": lambda: risks("arm * sex + strata(sex)").fit(),
}.items():
    remedy(
        words,
        lambda refused=refused: refused().additive_interaction(),
        lambda: risks("arm * sex").fit().additive_interaction().estimate,
        lambda: reri("arm * sex"),
    )
remedy(
    "Band 'bmi', or write C(bmi)",
    lambda: risks("bmi * sex").fit().additive_interaction(),
    lambda: risks("I(bmi > 26) * sex").fit().additive_interaction().estimate,
    lambda: reri("I(bmi > 26) * sex"),
)
UNNAMED = DATA.assign(sex=DATA.sex.where(DATA.index > 0))
remedy(
    "Fill in the 1 row with a missing value in by=",
    lambda: StratifiedTable2x2.fit_many("y ~ arm", UNNAMED, by="sex"),
    lambda: np.log(
        StratifiedTable2x2.fit_many("y ~ arm", UNNAMED.fillna(DATA), by="sex").estimate
    ),
    lambda: np.cumsum(of(logit("arm * sex"))),
)

# ---- Imputations. Pooling two copies of a data set gives that data set's own estimate.

for words, refused in {
    "Fit every imputed data set in the same way": lambda: imputed(
        risks("arm"), risks("arm + age")
    ),
    'Rubin\'s rules need. Fit method="mh"': lambda: imputed(
        risks("arm"), risks("arm"), method="exact"
    ),
    "none of them is the data before imputation": lambda: imputed(
        risks("arm", DATA[50:]), risks("arm"), risks("arm")
    ),
    "takes a list of two or more results": lambda: imputed(risks("arm")),
}.items():
    remedy(
        words,
        refused,
        lambda: imputed(risks("arm"), risks("arm")).params,
        lambda: of(logit("arm")),
    )
remedy(
    "Give them one order, as with C(outcome, levels=[...])",
    lambda: imputed(
        *(StratifiedTableRxC.from_formula("grade ~ arm", x) for x in two_orders("grade"))
    ),
    lambda: (
        imputed(
            *(
                StratifiedTableRxC.from_formula(f"{ORDERED} ~ arm", x)
                for x in two_orders("grade")
            )
        ).params
    ),
    win_odds,
)
remedy(
    "Give each one the same levels, in one order",
    lambda: imputed(*(risks("arm + g", x) for x in two_orders("g"))).covariate_frame(),
    lambda: np.log(
        imputed(*(risks("arm + C(g, levels=list('abc'))", x) for x in two_orders("g")))
        .covariate_frame()
        .estimate
    ),
    lambda: of(logit("arm + g"), "g"),
)


def two_orders(column):
    levels = sorted(set(DATA[column]))
    return [
        DATA.assign(**{column: pd.Categorical(DATA[column], order, ordered=True)})
        for order in (levels, levels[::-1])
    ]


@pytest.mark.parametrize(("words", "raised_by", "followed", "right", "rtol"), REMEDIES)
def test_a_remedy_gives_the_right_answer(words, raised_by, followed, right, rtol):
    assert words in said_by(raised_by)
    answer, expected = np.ravel(followed()), np.ravel(right())
    assert answer.size and np.isfinite(np.asarray(answer, float)).all()
    close(answer, np.broadcast_to(expected, answer.shape), rtol)


@pytest.mark.parametrize(
    ("words", "build", "refused", "followed"),
    [
        (
            'Use test="cmh"',
            lambda: imputed(risks("arm"), risks("arm")),
            {"test": "fisher"},
            {"test": "cmh"},
        ),
        (
            "Pass trend=True",
            lambda: imputed(risks("C(dose)"), risks("C(dose)")),
            {"trend": "exact"},
            {"trend": True},
        ),
        (
            "Pass trend=True",
            lambda: ranks("C(dose)").fit(),
            {"trend": "exact"},
            {"trend": True},
        ),
        (
            "[[], ['age']] gives the crude",
            lambda: risks("arm + age").fit(),
            {"adjust": ["age"]},
            {"adjust": [[], ["age"]]},
        ),
        (
            "give only [] and ['sex', 'smoker']",
            lambda: risks("arm + strata(sex, smoker)").fit(
                "risk_ratio", "standardized", weights=DATA.groupby(["sex", "smoker"]).size()
            ),
            {"adjust": [["sex"]]},
            {"adjust": [[], ["sex", "smoker"]]},
        ),
    ],
)
def test_a_table_that_follows_its_remedy_shows_the_fit(words, build, refused, followed):
    result = build()
    assert words in said_by(lambda: result.table(**refused))
    estimate, lower, upper = result.summary_frame().iloc[-1, :3]
    assert f"{estimate:.2f} ({lower:.2f} to {upper:.2f})" in str(result.table(**followed))


def test_a_mixed_model_that_does_not_converge_points_to_the_exact_method(monkeypatch):
    monkeypatch.setattr(_mixed, "_NODES", (3, 5))  # too few for the integral to settle
    assert 'Use method="exact" for a common ratio' in said_by(
        lambda: fit(SPREAD, method="mixed")
    )
    close(fit(SPREAD, method="exact").params, fit(SPREAD, method="mle").params, 1e-6)


def test_a_figure_of_studies_needs_strata():
    refused = study_subgroups(SPREAD, "aabb", "arm")
    words = "Name them in the formula's strata()"
    assert words in said_by(lambda: refused.plot_forest(strata=True))
    figure = study_subgroups(SPREAD, "aabb").plot_forest(strata=True)
    assert "6.00" in text_of(figure)  # the first study's odds ratio
