"""Input with two readings is refused, and each spelling that the message offers gives its own.

A case is the call that is refused, and then for each reading: the message's words, the call
that follows them, and a call on clean data that must give the same figures.
"""

import io
import itertools
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

from ptstats import (
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    datasets,
    estimate_table,
    tabulate_followup,
)
from tests.helpers import BASE, LIMITS, close, refusal_from, text_of, warnings_from

T, PT = StratifiedTable2x2, StratifiedPersonTime
CASES = []


def cohort(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 2, n), "male": rng.integers(0, 2, n)})
    data["site"], data["t"] = rng.integers(1, 4, n), rng.uniform(1, 9, n)
    data["bmi"], data["arm"] = rng.uniform(18, 40, n), np.array(["a", "b"])[data.x]
    data["y"] = 1 * (rng.logistic(size=n) < 0.9 * data.x * data.male + 0.3 * data.x - 1)
    return data.assign(well=1 - data.y, w=rng.integers(1, 4, n), id=range(n))


DATA = cohort()
COUNTS = DATA.groupby(["site", "arm"], as_index=False)[["y", "well"]].sum()
EUROPE = datasets.standard_population("europe2013")


def case(name, refused, *readings):
    CASES.append(pytest.param(refused, readings, id=name))


def risks(formula, data=DATA, **given):
    return lambda: T.from_formula(formula, data, **given).fit().summary_frame()[LIMITS]


def rates(formula, data=DATA, exposure="t", **given):
    return lambda: PT.from_formula(formula, data, exposure=exposure, **given).cells.iloc[:, -2:]


def typed(tables, **given):
    return lambda: T.from_tables(tables, **given).fit().summary_frame()[LIMITS]


def followed(data, **given):
    given = {"exit": "t", "event": "y"} | given
    return lambda: tabulate_followup(data, **given)[["events", "person_time"]]


# ---- The outcome and its denominator

ADAM = DATA.assign(CNSR=DATA.well)
case(
    "censoring",
    risks("CNSR ~ x", ADAM),
    ("I(CNSR == 0)", risks("I(CNSR == 0) ~ x", ADAM), risks("y ~ x")),
    ("I(CNSR)", risks("I(CNSR) ~ x", pl.LazyFrame(ADAM)), risks("well ~ x")),
)
case(
    "censoring in a tabulation",
    followed(ADAM, event="CNSR"),
    ("data['CNSR'] == 0", followed(ADAM, event=ADAM["CNSR"] == 0), followed(DATA)),
    ("'I(CNSR)'", followed(ADAM, event="I(CNSR)"), followed(DATA, event="well")),
)
for name, codes in {
    "of 1 and 2": DATA.y + 1,
    "of 0, 1 and 2": 2 * DATA.y + (DATA.id < 9) * DATA.well,
}.items():
    coded = DATA.assign(status=codes, n=codes, py=DATA.t)
    case(
        f"status codes {name}",
        rates("status ~ x", coded),
        ("I(status == 2)", rates("I(status == 2) ~ x", coded), rates("y ~ x")),
        ("I(status)", rates("I(status) ~ x", coded), coded.groupby("x")[["n", "t"]].sum),
    )
TOTALS = COUNTS.assign(total=COUNTS.y + COUNTS.well, rest=COUNTS.y + COUNTS.well)
case(
    "events + total",
    risks("y + total ~ arm", TOTALS),
    ("totals='total'", risks("y ~ arm", TOTALS, totals="total"), risks("y ~ arm")),
    ("y + I(total)", risks("y + I(total) ~ arm", TOTALS), risks("y + rest ~ arm", TOTALS)),
)
LOGGED = DATA.assign(log_days=np.log(DATA.t), u=np.log(DATA.t))
case(
    "a logarithm of time",
    rates("y ~ x", LOGGED, "log_days"),
    (
        "np.exp(data['log_days']",
        rates("y ~ x", LOGGED, np.exp(LOGGED.log_days)),
        rates("y ~ x"),
    ),
    ("'I(log_days)'", rates("y ~ x", LOGGED, "I(log_days)"), rates("y ~ x", LOGGED, "u")),
)
CROSSED = pd.crosstab(DATA.x, DATA.y)
case(
    "a crosstab",
    typed(CROSSED),
    ("iloc[:, [1, 0]]", typed(CROSSED.iloc[:, [1, 0]]), risks("y ~ x", reference=1)),
    ("to_numpy()", typed(CROSSED.to_numpy()), risks("well ~ x", reference=1)),
)
BLANK = COUNTS.assign(y=COUNTS.y.mask(COUNTS.index == 0))
TWELVE = pd.concat([BLANK, COUNTS], ignore_index=True)
case(
    "a blank count",
    risks("y + well ~ arm", TWELVE),
    (
        "fillna(0)",
        risks("y + well ~ arm", TWELVE.fillna(0)),
        risks("I(y.fillna(0)) + well ~ arm", TWELVE),
    ),
    (
        'missing="drop"',
        risks("y + well ~ arm", TWELVE, missing="drop"),
        risks("y + well ~ arm", TWELVE[1:]),
    ),
)
case(
    "a blank in a typed table",
    typed([*BASE, [None, 9, 3, 6]]),
    (
        "fillna(0)",
        typed(pd.DataFrame([*BASE, [None, 9, 3, 6]]).fillna(0)),
        typed([*BASE, [0, 9, 3, 6]]),
    ),
    ('missing="drop"', typed([*BASE, [None, 9, 3, 6]], missing="drop"), typed(BASE)),
)

# ---- Weights, and people who are counted twice

HALVES = DATA.assign(w=DATA.w / 2)
case(
    "fractional frequencies",
    risks("y ~ x", HALVES, freq_weights="w"),
    (
        "sampling_weights=",
        risks("y ~ x", HALVES, sampling_weights="w"),
        risks("y ~ x", sampling_weights="w"),
    ),
    (
        "'I(w)'",
        risks("y ~ x", pd.concat([HALVES] * 2), freq_weights="I(w)"),
        risks("y ~ x", freq_weights="w"),
    ),
)
case(
    "frequencies in a survey",
    risks("y ~ x", freq_weights="w", survey_strata="site"),
    (
        "sampling_weights=",
        risks("y ~ x", sampling_weights="w", survey_strata="site"),
        risks("y ~ x", HALVES, sampling_weights="w", survey_strata="site"),
    ),
    (
        "'I(w)'",
        risks("y ~ x", freq_weights="I(w)", survey_strata="site"),
        risks("y ~ x", DATA.loc[DATA.index.repeat(DATA.w)], survey_strata="site"),
    ),
)
VISITS = DATA.assign(USUBJID=DATA.id // 2, pair=DATA.id // 2)
case(
    "a repeated subject",
    risks("y ~ x", VISITS),
    ("keep one row for each", risks("y ~ x", VISITS[::2]), risks("y ~ x", DATA[::2])),
    (
        "cluster='USUBJID'",
        risks("y ~ x", VISITS, cluster="USUBJID"),
        risks("y ~ x", VISITS.drop(columns="USUBJID"), cluster="pair"),
    ),
)
STACK = pd.concat([DATA.assign(_imputation_=number) for number in (1, 2)])
case(
    "stacked imputations",
    risks("y ~ x", STACK),
    ("each imputation alone", risks("y ~ x", STACK.query("_imputation_ == 1")), risks("y ~ x")),
    (
        "data.drop(columns='_imputation_')",
        risks("y ~ x", STACK.drop(columns="_imputation_")),
        risks("y ~ x", DATA.assign(w=2), freq_weights="w"),
    ),
)
SUMMED = pd.concat([DATA.astype({"site": str}), DATA.assign(site="All")], ignore_index=True)
case(
    "a row of totals",
    risks("y ~ x + strata(site)", SUMMED),
    (
        "drop its rows",
        risks("y ~ x + strata(site)", SUMMED[:600]),
        risks("y ~ x + strata(site)"),
    ),
    (
        "I(site)",
        risks("y ~ x + strata(I(site))", SUMMED),
        lambda: (
            T.from_tables(
                SUMMED.groupby(["site", "x"])[["y", "well"]]
                .sum()
                .to_numpy()
                .reshape(-1, 2, 2)[:, ::-1],
                axis=0,
            )
            .fit()
            .summary_frame()[LIMITS]
        ),
    ),
)
STAGES = DATA.assign(psu=DATA.id // 25, household=DATA.id // 5)
case(
    "two stages of sampling",
    risks("y ~ x", STAGES, cluster=["psu", "household"]),
    (
        "cluster='psu'",
        risks("y ~ x", STAGES, cluster="psu"),
        risks("y ~ x", cluster=DATA.id // 25),
    ),
    (
        "['psu', 'I(household)']",
        risks("y ~ x", STAGES, cluster=["psu", "I(household)"]),
        risks("y ~ x", STAGES, cluster="household"),
    ),
)

# ---- Labels

TWINS = DATA.assign(arm=DATA.arm.mask((DATA.id < 200) & (DATA.x == 1), "B"))
case(
    "labels that differ in case",
    risks("y ~ C(arm)", TWINS),
    (
        ".str.lower()",
        risks("y ~ arm", TWINS.assign(arm=TWINS.arm.str.lower())),
        risks("y ~ arm"),
    ),
    ("I(arm)", risks("y ~ I(arm)", TWINS), risks("y ~ arm", TWINS.replace("B", "_"))),
)
COMMAS = DATA.assign(dose=(DATA.id % 12).astype(str) + ",5", number=DATA.id % 12 + 0.5)
case(
    "decimal commas",
    risks("y ~ x + dose", COMMAS),
    (
        "decimal=",
        lambda: risks(
            "y ~ x + dose",
            pd.read_csv(io.StringIO(COMMAS.to_csv(sep=";")), sep=";", decimal=","),
        )(),
        risks("y ~ x + number", COMMAS),
    ),
    ("C(dose)", risks("y ~ x + C(dose)", COMMAS), risks("y ~ x + C(number)", COMMAS)),
)
REGIONS = DATA.assign(region=np.where(DATA.id < 30, "NA", np.where(DATA.male, "EU", "AS")))
AS_CSV = REGIONS.to_csv(index=False).encode()
case(
    "NA as a label",
    risks("y ~ x + strata(region)", pl.read_csv(AS_CSV)),
    (
        "null_values='NA'",
        risks("y ~ x + strata(region)", pl.read_csv(AS_CSV, null_values="NA")),
        risks("y ~ x + strata(region)", REGIONS[30:]),
    ),
    (
        "I(region)",
        risks("y ~ x + strata(I(region))", pl.read_csv(AS_CSV)),
        risks("y ~ x + strata(region)", REGIONS),
    ),
)
GRADED = DATA.assign(dose=np.array(["", "low", "mid", "high"])[DATA.site])


def trend(formula, data=GRADED, scores=None):
    return lambda: T.from_formula(formula, data).fit().test_trend(scores).statistic


case(
    "a trend over text",
    trend("y ~ dose"),
    (
        "C(dose, levels=[...])",
        trend("y ~ C(dose, levels=['low', 'mid', 'high'])"),
        trend("y ~ C(site)"),
    ),
    (
        "scores= as a dict",
        trend("y ~ dose", scores={"high": 1, "low": 2, "mid": 3}),
        trend("y ~ C(site % 3)"),
    ),
)

# ---- Terms that are made from the exposure

for name, (arm, other, term) in {
    "codes of 0 and 1": (DATA.x, DATA.male, "male"),
    "codes of 1 and 2": (DATA.x + 1, DATA.male + 1, "male"),
    "centred codes": (DATA.x - 0.5, DATA.bmi - 25, "bmi"),
    "numbered levels": (DATA.x + 1, DATA.site, "C(site)"),
}.items():
    made = DATA.assign(both=arm * other)
    case(
        f"a product of {name}",
        risks(f"y ~ x + both + {term}", made),
        (f"x * {term}", risks(f"y ~ x * {term}", made), risks(f"y ~ arm * {term}")),
        (
            "I(both)",
            lambda made=made, term=term: (
                T.from_formula(f"y ~ x + I(both) + {term}", made).fit().params
            ),
            lambda made=made, term=term: (
                smf.logit(f"y ~ x + both + {term}", made).fit(disp=0).params["x"]
            ),
        ),
    )
case(
    "a logarithm beside its column",
    risks("y ~ np.log(bmi) + bmi"),
    (
        "reference=",
        risks("y ~ np.log(bmi) + bmi", reference=25),
        risks("y ~ bmi + np.log(bmi)", reference=25),
    ),
    (
        "I(bmi)",
        lambda: T.from_formula("y ~ np.log(bmi) + I(bmi)", DATA).fit().params,
        lambda: smf.logit("y ~ np.log(bmi) + bmi", DATA).fit(disp=0).params["np.log(bmi)"],
    ),
)

# ---- Follow-up

DAYS = DATA.assign(t=DATA.t * 365.25)
case(
    "follow-up in days",
    followed(DAYS),
    ('unit="days"', followed(DAYS, unit="days"), followed(DATA)),
    ("exit='I(t)'", followed(DAYS, exit="I(t)"), lambda: [[DAYS.y.sum(), DAYS.t.sum()]]),
)
WEEKS = DATA.assign(t=DATA.t * 4.5)
case(
    "breaks in days",
    followed(WEEKS, unit="days", duration=[0, 15, 29, 43]),
    (
        "divide them by 365.25",
        lambda: (
            followed(WEEKS, unit="days", duration=np.array([0, 15, 29, 43]) / 365.25)()
            * [1, 365.25]
        ),
        followed(WEEKS, duration=[0, 15, 29, 43]),
    ),
    (
        "leave out those after 15",
        followed(WEEKS, unit="days", duration=[0, 15]),
        followed(WEEKS, unit="days"),
    ),
)
OPEN = pd.DataFrame({"start": "2010-01-01", "t": ["2014-01-01", None], "y": [1, 0]})
case(
    "a blank exit",
    followed(OPEN, entry="start"),
    ("fillna", followed(OPEN.fillna("2018-01-01"), entry="start"), lambda: [[1, 12]]),
    ("dropna(subset='t')", followed(OPEN.dropna(subset="t"), entry="start"), lambda: [[1, 4]]),
)
for end in ("9999-12-31", "2098-01-01"):
    late = OPEN.fillna(end)
    years = 4 + (np.datetime64(end) - np.datetime64("2010-01-01")).astype(int) / 365.25
    case(
        f"an exit of {end}",
        followed(late, entry="start"),
        (
            "put the true one",
            followed(late.replace(end, "2018-01-01"), entry="start"),
            lambda: [[1, 12]],
        ),
        (
            "exit='I(t)'",
            followed(late, entry="start", exit="I(t)"),
            lambda years=years: [[1, years]],
        ),
    )

# ---- Standards and reference rates


def by_age(ages):
    return pd.DataFrame({"age": ages, "t": 1e5, "y": np.round(2 * np.exp(np.array(ages) / 11))})


def standardised(data, weights):
    model = PT.from_formula("y ~ strata(age)", data, exposure="t")
    return lambda: model.standardize(weights, per=1e5).estimate


def by_hand(data, last):
    """Weight each band by the standard's people from its start to the next, or to ``last``."""
    edges = [*data.age, last]
    people = [EUROPE.loc[low : high - 1].sum() for low, high in itertools.pairwise(edges)]
    return lambda: np.average(data.y, weights=people)


UNDER_75, MIDDLE = by_age(range(0, 75, 5)), by_age(range(35, 65, 5))
case(
    "a standard's last band",
    standardised(UNDER_75, "europe2013"),
    (".loc[0:70]", standardised(UNDER_75, EUROPE.loc[0:70]), by_hand(UNDER_75, 75)),
    (
        "data.replace({'age': {70: '70+'}})",
        standardised(UNDER_75.replace({"age": {70: "70+"}}), "europe2013"),
        by_hand(UNDER_75, 200),
    ),
)
case(
    "a slice that runs past the data",
    standardised(MIDDLE, EUROPE.loc[35:85]),
    (".loc[35:60]", standardised(MIDDLE, EUROPE.loc[35:60]), by_hand(MIDDLE, 65)),
    (
        "'60+'",
        standardised(MIDDLE.replace({"age": {60: "60+"}}), EUROPE.loc[35:85]),
        by_hand(MIDDLE, 90),
    ),
)


def smr(outcome, rate):
    model = PT.from_formula(f"{outcome} ~ strata(site)", DATA, exposure="t")
    return lambda: model.smr(pd.Series(rate, [1, 2, 3])).estimate


case(
    "reference rates per 100,000",
    smr("y", 3000),
    ("divide them", smr("y", 0.03), lambda: DATA.y.sum() / (0.03 * DATA.t.sum())),
    ("I(y)", smr("I(y)", 3000), lambda: DATA.y.sum() / (3000 * DATA.t.sum())),
)


@pytest.mark.parametrize(("refused", "readings"), CASES)
def test_each_reading_is_named_and_can_be_written(refused, readings):
    message, answers = refusal_from(refused), []
    for words, written, clean in readings:
        assert words in message
        answers.append(np.ravel(written()))
        close(answers[-1], np.ravel(clean()), 1e-6)
    assert answers[0].shape != answers[1].shape or not np.allclose(*answers)


def test_the_rate_under_75():
    assert standardised(UNDER_75, EUROPE.loc[:70])().round(1).tolist() == [199.0]


def test_a_table_names_the_standard_and_its_ages():
    data = pd.concat([MIDDLE.assign(sex="F"), MIDDLE.assign(sex="M")])
    model, weights = (
        PT.from_formula("y ~ sex + strata(age)", data, exposure="t"),
        EUROPE.loc[35:60],
    )
    for table in (
        estimate_table(model.standardize(weights)),
        model.fit(method="standardized", weights=weights).table(),
    ):
        assert "European standard of 2013, for ages 35-64" in text_of(table)


def test_bytes_that_are_not_utf8_name_the_encoding():
    data = DATA.assign(
        arm=DATA.arm.map({"a": b"colitis", "b": "Crohn\u2019s".encode("cp1252")})
    )
    assert re.search("'arm'.*read_sas.*encoding=", refusal_from(risks("y ~ arm", data)))
    decoded = data.assign(arm=data.arm.str.decode("cp1252"))
    assert "Crohn\u2019s" in T.from_formula("y ~ arm", decoded).cells.arm.tolist()


@pytest.mark.parametrize("space", [" ", "\t", "\xa0"])
@pytest.mark.parametrize("term", ["arm", "I(arm == 'b')", "C(arm, levels=['a', 'b'])"])
def test_space_around_a_label_has_one_reading(term, space):
    data = DATA.assign(arm=DATA.arm.mask(DATA.id % 3 == 0, space + DATA.arm + space))
    close(risks(f"y ~ {term}", data)(), risks("y ~ arm")())


SOUND = {
    "a flag of imputed values": risks("y ~ x", DATA.assign(imputation=DATA.id < 40)),
    "North America in pandas": risks("y ~ x + strata(region)", REGIONS),
    "subjects numbered within sites": risks(
        "y ~ x", DATA.assign(n=DATA.id % 20), cluster=["site", "n"]
    ),
    "a crosstab with the cases first": typed(
        pd.crosstab(DATA.x, DATA.y.map({1: "case", 0: "control"}))
    ),
    "a study that reports neither count": typed([*BASE, [None, None, None, None]]),
    "a dose that only the treated have": risks(
        "y ~ x + dose + male", DATA.assign(dose=DATA.x * DATA.bmi)
    ),
    "a stepped wedge": risks(
        "y + well ~ treated + strata(period)",
        pd.DataFrame(
            [
                (period, step < number, 20, 30)
                for number, period in enumerate(["May", "June", "July", "August"])
                for step in range(3)
            ],
            columns=["period", "treated", "y", "well"],
        ),
    ),
    "a trial with two doses": lambda: T.from_formula(
        "y + well ~ arm + strata(site)", pd.concat([COUNTS, COUNTS[1:2]])
    ).fit(method="random_effects"),
}


@pytest.mark.parametrize("call", SOUND.values(), ids=SOUND)
def test_sound_data_are_quiet(call):
    assert warnings_from(call) == []


def test_a_path_is_not_a_frame(tmp_path):
    for path in ("people.csv", tmp_path / "people.csv"):
        assert "pd.read_csv(" in refusal_from(risks("y ~ x", path))


def test_a_continuous_exposure_of_ranks_is_refused_at_once():
    message = refusal_from(lambda: StratifiedTableRxC.from_formula("site ~ bmi", DATA))
    assert "rcs(bmi, 3)" in message
    assert len(StratifiedTableRxC.from_formula("site ~ rcs(bmi, 3)", DATA).fit().params) == 4


def test_a_row_of_totals_without_times_is_only_an_incomplete_row():
    total = pd.DataFrame({"y": [DATA.y.sum()]})
    close(followed(pd.concat([DATA, total]))(), followed(DATA)())


def test_a_spreadsheets_error_is_not_one_more_cluster():
    data = DATA.assign(clinic=(DATA.id // 10).astype(str).mask(DATA.id == 0, "#DIV/0!"))
    assert "but for '#DIV/0!'" in refusal_from(risks("y ~ x", data, cluster="clinic"))
