"""A table of every kind, as a user would make it from labelled data.

Each is stored in ``tests/reference/tables``, with its footnotes and its ``data``. After a
deliberate change, run ``python -m tests.tables.reference_tables`` and read the difference.
"""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

from ptstats import (
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    datasets,
    endpoint_table,
    estimate_table,
    frame_table,
    merge_tables,
    pool_imputations,
    stack_tables,
    tabulate_events,
    tabulate_followup,
)
from tests.helpers import ROOT, adjusted, varying

FOLDER = ROOT / "tests" / "reference" / "tables"
LABELS = {
    "AEBODSYS": "system organ class",
    "AEDECOD": "preferred term",
    "AGEGR1": "age group",
    "AVAL": "cure",
    "REGION1": "region",
    "SEX": "sex",
    "TRTP": "treatment",
    "bmi": "body-mass index",
    "insulin": "insulin",
    "pack_years": "pack-years",
    "smoker": "smoking",
    ("smoker", 0): "Never",
    ("smoker", 1): "Ever",
    "y": "relapse",
}
TERMS = ["AEBODSYS", "AEDECOD"]
risks, rates = StratifiedTable2x2.from_formula, StratifiedPersonTime.from_formula
TABLES = {}


def stored(make):
    TABLES[make.__name__] = partial(make, labels=LABELS)
    return make


@cache
def example(name):
    return pd.read_csv(ROOT / "examples" / "data" / f"{name}.csv")


def cure():
    return example("adeff").query("PARAMCD == 'CURE'")


def follow_up(**keywords):
    return tabulate_followup(
        example("diabetes"),
        entry="diagnosed",
        exit="left",
        event="died",
        birth="born",
        age=[*range(40, 95, 10), np.inf],
        **keywords,
    )


def adverse_events(**keywords):
    emergent = example("adae").query("TRTEMFL == 'Y'")
    return tabulate_events(example("adsl"), emergent, id="USUBJID", by="TRT01A", **keywords)


def reviewed(name, formula, totals, reference, *fit):
    return risks(formula, example(name), totals=totals, reference=reference).fit(*fit)


@stored
def one_two_by_two_table(labels):
    model = StratifiedTable2x2.from_tables([30, 70, 18, 82], groups=["new", "old"])
    return model.fit("risk_ratio").table(labels=labels)


@stored
def no_events_in_the_reference(labels):
    model = StratifiedTable2x2.from_tables([3, 47, 0, 50], groups=["new", "old"])
    return model.fit().table(labels=labels)


@stored
def rare_risks(labels):
    tables = [[47, 51_100, 23, 169_200]]
    model = StratifiedTable2x2.from_tables(tables, groups=["exposed", "unexposed"])
    return model.fit("risk_difference").table(labels=labels)


@stored
def cohort_under_two_adjustments(labels):
    cells = follow_up(switches={"insulin": "insulin_began"}, by=["sex", "smoking", "bmi"])
    formula = "events ~ insulin + smoking + bmi + strata(sex, age)"
    models = {"Model 1": ["sex", "age"], "Model 2": ["sex", "age", "smoking", "bmi"]}
    result = rates(formula, cells, exposure="person_time").fit()
    return result.table(adjust=models, labels=labels)


@stored
def dose_with_a_trend(labels):
    nickel = datasets.load("nickel")
    result = rates("deaths ~ C(level) + strata(age)", nickel, exposure="person_years").fit()
    return result.table(trend=True, group_limits=True, labels=labels)


@stored
def slope(labels):
    result = risks("case ~ pack_years + strata(set)", example("matched")).fit()
    return result.table(layout="case_control", labels=labels)


@stored
def curve(labels):
    result = risks("y ~ rcs(bmi, 4) + age + strata(region)", varying()).fit()
    return result.table(labels=labels)


@stored
def matched_case_control(labels):
    formula = "case ~ C(alcohol) + bmi + strata(set)"
    return risks(formula, example("matched")).fit().table(layout="case_control", labels=labels)


@stored
def every_covariate(labels):
    result = risks("y ~ arm + smoker + rcs(bmi, 3) + I(age / 10)", varying()).fit()
    return result.table(covariates=True, labels=labels)


@stored
def marginal_risks_of_a_trial(labels):
    model = risks("AVAL ~ TRTP + BASE + strata(REGION1)", cure(), reference="Standard")
    return model.fit("risk_difference").table(labels=labels)


@stored
def cluster_trial(labels):
    model = risks("quit ~ arm", example("clinics"), cluster="clinic", reference="usual care")
    return model.fit("risk_ratio").table(labels=labels)


@stored
def survey(labels):
    design = {"sampling_weights": "weight", "cluster": "psu", "survey_strata": "stratum"}
    result = risks("hypertension ~ sex + age", example("survey"), **design).fit("risk_ratio")
    return result.table(group_limits=True, labels=labels)


@stored
def negative_binomial(labels):
    model = rates("events ~ arm + age", adjusted(), exposure="years")
    return model.fit(method="negative_binomial").table(labels=labels)


@stored
def ordered_outcome(labels):
    model = StratifiedTableRxC.from_formula("rating ~ arm + strata(site)", adjusted())
    return model.fit().table(labels=labels)


@stored
def imputations(labels):
    fits = [
        StratifiedTable2x2.from_tables([a, 50 - a, 15, 35], groups=["new", "old"]).fit()
        for a in (24, 27, 25)
    ]
    return pool_imputations(fits).table(labels=labels)


@stored
def subgroups(labels):
    return StratifiedTable2x2.fit_subgroups(
        "AVAL ~ TRTP + strata(REGION1)",
        cure(),
        by=["SEX", "AGEGR1"],
        reference="Standard",
        measure="risk_difference",
    ).table(labels=labels)


@stored
def subgroups_that_lack_a_group(labels):
    data = cure().query("not (SEX == 'F' and TRTP == 'Standard')")
    return StratifiedTable2x2.fit_subgroups(
        "AVAL ~ TRTP", data, by="SEX", reference="Standard"
    ).table(labels=labels)


@stored
def product(labels):
    model = rates("events ~ smoker * sex + age", varying(), exposure="years", cluster="clinic")
    return model.fit().table(labels=labels)


@stored
def product_with_a_number(labels):
    return risks("y ~ smoker * age", varying()).fit(at={"age": [45, 65]}).table(labels=labels)


@stored
def joint_effects(labels):
    result = risks("y ~ smoker * sex + age", varying()).fit("risk_ratio")
    return result.table(layout="joint", labels=labels)


@stored
def studies_with_random_effects(labels):
    formula = "cases ~ arm + strata(trial)"
    result = reviewed("bcg", formula, "people", "control", "risk_ratio", "random_effects")
    return result.strata_table(labels=labels)


@stored
def studies_with_zeros(labels):
    formula = "infections ~ catheter + strata(trial)"
    return reviewed("catheters", formula, "patients", "standard").strata_table(labels=labels)


@stored
def strata_of_several_comparisons(labels):
    data = datasets.load("oral_contraceptives")
    model = rates("cases ~ use + strata(age)", data, exposure="person_years", reference="never")
    return model.fit("rate_difference").strata_table(labels=labels)


@stored
def adverse_events_by_class(labels):
    rows = StratifiedTable2x2.fit_many(
        "events + nonevents ~ TRT01A",
        adverse_events(terms=TERMS),
        by=TERMS,
        reference="Standard",
        measure="risk_difference",
    )
    return endpoint_table(rows, at_least=5, sort="risk", labels=labels)


@stored
def adverse_event_rates(labels):
    dates = {"entry": "TRTSDT", "exit": "TRTEDT", "onset": "ASTDT"}
    cells = adverse_events(terms="AEBODSYS", **dates).query("TRT01A != 'Low dose'")
    rows = StratifiedPersonTime.fit_many(
        "events ~ TRT01A",
        cells,
        by="AEBODSYS",
        exposure="person_time",
        reference="Standard",
        adjust="holm",
    )
    return endpoint_table(rows, labels=labels)


@stored
def exposures_of_cases_and_controls(labels):
    people = example("matched").eval("smoking = pack_years > 0").eval("drinking = alcohol > 0")
    long = people.melt(["set", "case"], ["smoking", "drinking"], "Exposure", "exposed")
    rows = StratifiedTable2x2.fit_many("case ~ exposed + strata(set)", long, by="Exposure")
    return endpoint_table(rows, layout="case_control", labels=labels)


@stored
def rates_by_age(labels):
    model = rates("events ~ sex + strata(age)", follow_up(by="sex"), exposure="person_time")
    return estimate_table(model.rates(per=1000, by="age"), heading="Rate", labels=labels)


@stored
def any_frame(labels):
    means = varying().groupby(["sex", "smoker"])[["age", "bmi"]].mean()
    return frame_table(means, title="Means", labels=labels)


@stored
def stacked_and_merged(labels):
    def exposures(measure):
        fits = (risks(f"y ~ {x} + age", varying()).fit(measure) for x in ("smoker", "sex"))
        return stack_tables(x.table(adjust=[["age"]], labels=labels) for x in fits)

    both = {"Relative": exposures("risk_ratio"), "Absolute": exposures("risk_difference")}
    return merge_tables(both).without("P")


def as_stored(name):
    """Give a table's text, and then its data to six figures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PtstatsWarning)  # the footnotes repeat them
        table = TABLES[name]()
    # The description that fit_many repeats in each row has a test of its own.
    data = table.data.drop(columns="ptstats_analysis", errors="ignore").to_csv(
        float_format="%.6g", lineterminator="\n"
    )
    return f"{table.as_text()}\n\n{data}"


if __name__ == "__main__":
    for each in TABLES:
        (FOLDER / f"{each}.txt").write_text(as_stored(each), "utf-8")
