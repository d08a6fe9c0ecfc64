"""A cohort study: from dated records to Table 2, and to SMRs by time since entry."""

from pathlib import Path

import numpy as np
import pandas as pd

from ptstats import StratifiedPersonTime, stack_tables, tabulate_followup

DATA = Path(__file__).parent / "data"
people = pd.read_csv(DATA / "diabetes.csv")
national = pd.read_csv(DATA / "national_rates.csv", index_col=["sex", "age", "period"]).rate
words = {
    "events": "death",
    "smoking": "Smoking",
    ("smoking", 0): "Never",
    ("smoking", 1): "Former",
    ("smoking", 2): "Current",
    "hba1c": "HbA1c, %",
    "bmi": "body-mass index",
    "insulin": "use of insulin",
    "duration": "Years since diagnosis",
    "Events": "Deaths",
}

follow_up = {"entry": "diagnosed", "exit": "left", "event": "died", "birth": "born"}
cells = tabulate_followup(
    people,
    **follow_up,
    age=[*range(40, 95, 5), np.inf],
    switches={"insulin": "insulin_began"},
    by=["sex", "smoking", "hba1c", "bmi"],
)
models = {"Model 1": ["sex", "age"], "Model 2": ["sex", "age", "bmi", "insulin"]}


def block(exposure):
    formula = f"events ~ {exposure} + bmi + insulin + strata(sex, age)"
    result = StratifiedPersonTime.from_formula(formula, cells, exposure="person_time").fit()
    return result.table(adjust=models, trend=True, labels=words)


exposures = ["C(smoking)", "pd.cut(hba1c, [-np.inf, 7, 8, 9, np.inf], right=False)"]
table = stack_tables(map(block, exposures), title="Table 2. Death, by smoking and HbA1c")
table.save("cohort_table.docx")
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
    title="Table 3. Deaths against those expected at national rates",
)
table.save("smr_table.docx")
print(table)
