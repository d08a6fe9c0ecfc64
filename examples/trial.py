"""A trial: its efficacy tables, imputation, subgroups and safety tables, from ADaM files."""

from pathlib import Path

import pandas as pd
from statsmodels.imputation.mice import MICEData

from ptstats import (
    StratifiedTable2x2,
    StratifiedTableRxC,
    endpoint_table,
    plot_endpoints,
    pool_imputations,
    tabulate_events,
)

DATA = Path(__file__).parent / "data"
adsl, adae, adeff = (pd.read_csv(DATA / f"{name}.csv") for name in ("adsl", "adae", "adeff"))
arms = pd.CategoricalDtype(["Standard", "Low dose", "High dose"])
grades = pd.CategoricalDtype(["MILD", "MODERATE", "SEVERE"], ordered=True)
adsl, adeff = adsl.astype({"TRT01A": arms}), adeff.astype({"TRTP": arms})
adae = adae.astype({"AESEV": grades})

plan = {"reference": "Standard", "measure": "risk_difference", "method": "mn"}
words = {
    "TRTP": "treatment",
    "REGION1": "region",
    "SEX": "sex",
    "AGEGR1": "age, years",
    "AEBODSYS": "System organ class",
    "AEDECOD": "Preferred term",
    "AESEV": "Worst grade",
    **{("AESEV", grade): grade.capitalize() for grade in grades.categories},
    "People": "Patients",
}


def report(table, name):
    table.save(f"{name}.docx")
    print(table, end="\n\n")


formula = "AVAL ~ TRTP + strata(REGION1)"
cure, rating = (adeff[code == adeff.PARAMCD] for code in ("CURE", "CGI"))
cure_words = words | {"AVAL": "cure", "Events": "Cured"}

result = StratifiedTable2x2.from_formula(
    formula, cure, reference="Standard", missing="raise"
).fit("risk_difference", "mn")
table = result.table(
    adjust=[["REGION1"]], test="cmh", group_limits=True, digits=1, labels=cure_words
)
report(table, "responder_table")

# Suppose that those who left early have no outcome, and impute it 20 times at random.
seen = cure.assign(AVAL=cure.AVAL.where(cure.YEARS > 0.3))
numbers = pd.get_dummies(
    seen[["AVAL", "BASE", "TRTP", "REGION1"]], drop_first=True, dtype=float
)
imputer, fits = MICEData(numbers.rename(columns=lambda name: name.replace(" ", "_"))), []
for _ in range(20):
    imputer.update_all(3)
    filled = seen.assign(AVAL=imputer.data.AVAL.to_numpy())
    fits.append(StratifiedTable2x2.from_formula(formula, filled).fit("risk_difference", "mh"))
table = pool_imputations(fits).table(
    adjust=[["REGION1"]], test="cmh", digits=1, labels=cure_words
)
report(table, "imputed")

result = StratifiedTableRxC.from_formula(formula, rating, reference="Standard").fit()
table = result.table(adjust=[["REGION1"]], labels=words | {"AVAL": "global improvement"})
report(table, "ordinal_table")

subgroups = StratifiedTable2x2.fit_subgroups(
    formula, cure[cure.TRTP != "Low dose"], by=["SEX", "AGEGR1", "REGION1"], **plan
)
subgroups.plot_forest(labels=cure_words, favours=("standard", "high dose")).savefig(
    "subgroups.png", dpi=110
)


def safety(by, **options):
    emergent, terms = adae[adae.TRTEMFL == "Y"], ["AEBODSYS", "AEDECOD"]
    cells = tabulate_events(adsl, emergent, id="USUBJID", terms=terms, by="TRT01A", **options)
    return StratifiedTable2x2.fit_many(
        "events + nonevents ~ TRT01A", cells, by=[*terms, *by], **plan
    )


rows, title = safety([]), "Treatment-emergent adverse events in 5% or more of any arm"
report(endpoint_table(rows, at_least=5, sort="risk", labels=words, title=title), "safety_table")
plot_endpoints(rows, labels=words).savefig("safety.png", dpi=100)

rows, title = safety(["AESEV"], worst="AESEV"), "Adverse events, by worst grade"
report(endpoint_table(rows, at_least=10, labels=words, title=title), "grade_table")
