"""Two meta-analyses: of a rare event, and a review with subgroups and a table of studies."""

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
    "Events": "BCG cases",
    "People": "BCG total",
    "Reference events": "Control cases",
    "Reference people": "Control total",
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

pooled = result.summary_frame()[["estimate", "lower", "upper"]]
studies = pd.concat(
    [result.strata_frame().drop(columns="used"), pooled.set_axis(["Random effects (REML)"])]
).rename_axis("trial")
table = estimate_table(
    studies, heading="Risk ratio", labels=words, title="Tuberculosis after BCG"
)
table.save("studies_table.docx")
print(table)
