"""A matched case-control study: Table 2, joint effects, and the odds ratio for each unit."""

from pathlib import Path

import pandas as pd

from ptstats import StratifiedTable2x2, stack_tables

people = pd.read_csv(Path(__file__).parent / "data" / "matched.csv")
words = {
    "pack_years": "Pack-years smoked",
    "alcohol": "Alcohol",
    ("alcohol", 0): "None",
    ("alcohol", 1): "Moderate",
    ("alcohol", 2): "Heavy",
    "bmi": "body-mass index",
    "set": "matched set",
}
models = {"Model 1": ["set"], "Model 2": ["set", "bmi", "education"]}


def fit(exposure):
    formula = f"case ~ {exposure} + bmi + education + strata(set)"
    return StratifiedTable2x2.from_formula(formula, people).fit()


results = [fit("pd.cut(pack_years, [0, 1, 15, 30, np.inf], right=False)"), fit("C(alcohol)")]
table = stack_tables(
    [x.table(adjust=models, layout="case_control", trend=True, labels=words) for x in results],
    title="Table 2. Odds ratios, by smoking and alcohol",
)
table.save("case_control_table.docx")
results[0].plot_groups(labels=words).savefig("groups.png", dpi=100)
print(table, end="\n\n")

people = people.assign(smoker=people.pack_years >= 15, drinker=people.alcohol > 0)
words |= {
    "smoker": "heavy smoking",
    "drinker": "drinking",
    "Events": "Cases",
    "Non-events": "Controls",
}
table = fit("smoker * drinker").table(
    layout="joint", labels=words, title="Table 3. Smoking and drinking together"
)
table.save("joint_table.docx")
print(table, end="\n\n")

print(fit("I(pack_years / 10)").summary_frame().round(3))
