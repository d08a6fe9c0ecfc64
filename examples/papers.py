"""The analyses of the four papers by Hu and Hu (2021). Copy any part for your own data."""

import pandas as pd

from ptstats import StratifiedPersonTime, StratifiedTable2x2, datasets


def heading(text):
    print(f"\n\n{'#' * 80}\n# {text}\n{'#' * 80}")


def show(*results):
    for result in results:
        print("", result.to_string() if isinstance(result, pd.DataFrame) else result, sep="\n")


def ratios(formula, data, reference):
    """SAS's table of common odds ratio and relative risks, for both outcome columns."""
    first, second = formula.split(" ~ ")[0].split(" + ")
    rows = {}
    for measure, event in [
        ("odds_ratio", first),
        ("risk_ratio", first),
        ("risk_ratio", second),
    ]:
        model = StratifiedTable2x2.from_formula(formula, data, reference=reference, event=event)
        rows[f"{measure} of {event}"] = model.fit(measure).compare_methods(["mh", "logit"])
    return pd.concat(rows)[["estimate", "lower", "upper"]].round(4)


heading("1. Independence in person-time: oral contraceptives and breast cancer")
result = StratifiedPersonTime.from_formula(
    "cases ~ use",
    datasets.load("oral_contraceptives_45_49"),
    exposure="person_years",
    reference="never",
).fit()
show("Women aged 45-49:", result.test_independence(), result.test_independence().by_stratum)

# The papers put never-users first, so the users are the reference here.
oc = datasets.load("oral_contraceptives")
result = StratifiedPersonTime.from_formula(
    "cases ~ use + strata(age)",
    oc,
    subset=oc.use != "past",
    exposure="person_years",
    reference="current",
).fit()
test = result.test_independence(correction="uncapped")
show("All ages:", test, test.by_stratum.round(5))

heading("2. Rate ratios and trend in person-time")
result = StratifiedPersonTime.from_formula(
    "cases ~ use + strata(age)",
    oc,
    subset=oc.use != "current",
    exposure="person_years",
    reference="past",
).fit("rate_ratio", "inverse_variance")
show(result.summary(per=100_000, title="Breast cancer, never-users against past users"))

result = StratifiedPersonTime.from_formula(
    "deaths ~ level + strata(age)", datasets.load("nickel"), exposure="person_years"
).fit()
show("Nickel refiners, by the paper's formula:", result.test_trend(method="wls_pooled"))
show("Adjusted for age at first employment:", result.test_trend())

heading("3. The common odds ratio")
for name, reference, title in [
    ("smoking", "nonsmoker", "Smoking and liver cancer (the paper's label, which is doubtful)"),
    ("ebv", "negative", "Epstein-Barr virus and nasopharyngeal cancer"),
]:
    formula, data = f"cases + controls ~ {name} + strata(study)", datasets.load(name)
    result = StratifiedTable2x2.from_formula(formula, data, reference=reference).fit()
    show(result.summary(methods=["mh", "logit", "exact"], title=title))
    show(ratios(formula, data, reference), result.test_exact())
    show(*(result.test_homogeneity(method) for method in ("tarone", "q", "zelen")))
    show(result.heterogeneity())

heading("4. The common risk difference: aspirin after myocardial infarction")
formula, data = "deaths + survivors ~ arm + strata(trial)", datasets.load("aspirin")
model = StratifiedTable2x2.from_formula(formula, data, reference="placebo")
show(model.fit("risk_difference").summary(methods="all"), ratios(formula, data, "placebo"))
result = model.fit("odds_ratio")
show(*(result.test_homogeneity(method) for method in ("tarone", "q", "zelen")))
show(result.heterogeneity())
