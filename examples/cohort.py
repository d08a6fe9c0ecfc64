"""A cohort study: from dated records to a paper's tables and figures.

Table 1 needs the package tableone.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from tableone import TableOne

from ptstats import StratifiedPersonTime, frame_table, stack_tables, tabulate_followup

DATA = Path(__file__).parent / "data"
people = pd.read_csv(DATA / "diabetes.csv")
national = pd.read_csv(DATA / "national_rates.csv", index_col=["sex", "age", "period"]).rate
words = {
    "events": "death",
    "age": "age",
    "entry_age": "age at diagnosis, years",
    "sex": "sex",
    ("sex", "F"): "Women",
    ("sex", "M"): "Men",
    "smoking": "smoking",
    ("smoking", 0): "Never",
    ("smoking", 1): "Former",
    ("smoking", 2): "Current",
    "hba1c": "HbA1c (%)",
    "bmi": "body-mass index",
    "insulin": "use of insulin",
    "duration": "Years since diagnosis",
    "Events": "Deaths",
}

years = pd.to_datetime(people.diagnosed) - pd.to_datetime(people.born)
people["entry_age"] = years.dt.days / 365.25
baseline = TableOne(
    people,
    ["entry_age", "sex", "hba1c", "bmi"],
    categorical=["sex"],
    groupby="smoking",
    missing=False,
)
table = frame_table(baseline.tableone, title="Table 1. The cohort at diagnosis", labels=words)
table.save("baseline_table.docx")
print(table, end="\n\n")

follow_up = {"entry": "diagnosed", "exit": "left", "event": "died", "birth": "born"}
cells = tabulate_followup(
    people,
    **follow_up,
    age=[*range(40, 95, 5), np.inf],
    switches={"insulin": "insulin_began"},
    by=["sex", "smoking", "hba1c", "bmi"],
)
models = {"Model 1": ["sex", "age"], "Model 2": ["sex", "age", "bmi", "insulin"]}


def fit(exposure, **options):
    formula = f"events ~ {exposure} + bmi + insulin + strata(sex, age)"
    model = StratifiedPersonTime.from_formula(formula, cells, exposure="person_time", **options)
    return model.fit()


def block(exposure):
    return fit(exposure).table(adjust=models, trend=True, labels=words)


exposures = ["C(smoking)", "pd.cut(hba1c, [-np.inf, 7, 8, 9, np.inf], right=False)"]
table = stack_tables(map(block, exposures), title="Table 2. Death, by smoking and HbA1c")
table.save("cohort_table.docx")
print(table, end="\n\n")

fit("rcs(hba1c, 4)", reference=7).plot_curve(labels=words).savefig("curve.png", dpi=110)

by_sex = fit("C(smoking) * sex")
table = by_sex.table(labels=words, title="Table 3. Death by smoking, in women and in men")
table.save("by_sex_table.docx")
by_sex.plot_forest(labels=words).savefig("by_sex.png", dpi=110)
print(table, end="\n\n")

timed = tabulate_followup(
    people, **follow_up, duration=[0, 1, 5, 10, np.inf], by="sex", rates=national
)
by_duration = StratifiedPersonTime.from_formula(
    "events ~ C(duration) + strata(sex)", timed, expected="expected"
).fit(method="mle")
table = by_duration.table(
    adjust=[["sex"]],
    trend=True,
    labels=words,
    title="Table 4. Deaths against those expected at national rates",
)
table.save("smr_table.docx")
print(table)
