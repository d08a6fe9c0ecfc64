"""Two meta-analyses: of a rare event, and a review with its figures and table of studies."""

from pathlib import Path

import pandas as pd

from ptstats import StratifiedTable2x2, estimate_table

DATA = Path(__file__).parent / "data"

catheters = StratifiedTable2x2.from_formula(
    "infections ~ catheter + strata(trial)",
    pd.read_csv(DATA / "catheters.csv"),
    totals="patients",
    reference="standard",
).fit("odds_ratio", "mixed")
catheters.plot_forest().savefig("meta_analysis.png", dpi=110)
print(catheters.summary(title="Bloodstream infection with anti-infective catheters"))

words = {
    "cases": "tuberculosis",
    "trial": "Trial",
    "allocation": "allocation",
}
subgroups = StratifiedTable2x2.fit_subgroups(
    "cases ~ arm + strata(trial)",
    pd.read_csv(DATA / "bcg.csv"),
    by="allocation",
    totals="people",
    reference="control",
    measure="risk_ratio",
    method="random_effects",
)
figure = subgroups.plot_forest(strata=True, labels=words, favours=("BCG", "control"))
figure.savefig("review.png", dpi=100)

result = subgroups.overall
title = "Risk ratio for tuberculosis, without each trial in turn"
sensitivity = estimate_table(
    result.leave_one_out(), heading="Risk ratio", labels=words, title=title
)
print(sensitivity.without("Statistic"), end="\n\n")

table = result.strata_table(labels=words, title="Trials of BCG vaccine against tuberculosis")
table.save("studies_table.docx")
print(table, end="\n\n")

result.plot_funnel(labels=words).savefig("funnel.png", dpi=100)
print(result.test_asymmetry("peters"))
