"""Write the synthetic files in this folder. No real person is in them.

Two files are real, as the R package metadat gives them. The counts in catheters.csv are
those that Niel-Weise, Stijnen and van den Broek (2007) collected, and those in bcg.csv are
from Colditz et al. (1994).
"""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
# Each adverse event's class, its yearly rate on the standard arm, and its ratio for a dose.
ADVERSE_EVENTS = {
    "Diarrhoea": ("Gastrointestinal disorders", 0.20, 1.2),
    "Nausea": ("Gastrointestinal disorders", 0.15, 2.0),
    "Dizziness": ("Nervous system disorders", 0.10, 1.4),
    "Headache": ("Nervous system disorders", 0.30, 1.0),
    "Pruritus": ("Skin disorders", 0.08, 1.5),
    "Rash": ("Skin disorders", 0.06, 1.0),
}


def days(number):
    return pd.to_timedelta(np.rint(number), "D")


def death_rate(age, is_male):
    return 0.009 * np.exp(0.09 * (age - 60) + 0.4 * is_male)


def cohort(rng, n=3000):
    """Follow people with diabetes. Their death rate is 1.6 times as high once on insulin."""
    age, is_male = rng.uniform(40, 80, n), rng.random(n) < 0.5
    smoking = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    bmi = rng.normal(30 - smoking, 4).round()
    hba1c = rng.normal(7.5 + 0.3 * smoking + 0.05 * (bmi - 30), 1).round(1)
    frailty = np.exp(0.3 * smoking + 0.15 * (hba1c - 7.5) + 0.03 * (bmi - 30))
    diagnosed = pd.Timestamp("2000-01-01") + days(rng.uniform(0, 3650, n))
    to_close = (pd.Timestamp("2019-12-31") - diagnosed).days.to_numpy() / 365.25
    to_insulin, rate = rng.exponential(12, n), frailty * death_rate(age, is_male)
    # Invert the cumulative hazard, which steepens when insulin begins.
    before, hazard = rate * np.expm1(0.09 * to_insulin) / 0.09, rng.exponential(size=n)
    hazard = np.where(hazard < before, hazard, before + (hazard - before) / 1.6)
    to_death = np.log1p(0.09 * hazard / rate) / 0.09
    years = np.minimum(to_death, to_close)
    began = (diagnosed + days(365.25 * np.minimum(to_insulin, 99))).where(to_insulin < years)
    people = {
        "sex": np.where(is_male, "M", "F"),
        "born": diagnosed - days(365.25 * age),
        "diagnosed": diagnosed,
        "insulin_began": began,
        "left": diagnosed + days(365.25 * years),
        "died": (to_death < to_close) * 1,
        "smoking": smoking,
        "hba1c": hba1c,
        "bmi": bmi.astype(int),
    }
    bands = [["F", "M"], range(40, 100, 5), [2000, 2010]]
    rates = pd.MultiIndex.from_product(bands, names=["sex", "age", "period"]).to_frame()
    rates["rate"] = death_rate(rates.age + 2.5, rates.sex == "M") * 0.9 ** (rates.period > 2000)
    return {"diabetes": pd.DataFrame(people), "national_rates": rates.round(5)}


def trial(rng, n=450):
    """Randomise patients to three arms, and write them out in the shape of ADaM."""
    dose, years = np.arange(n) % 3, np.minimum(rng.uniform(0.1, 1.5, n), 0.5)
    arm = np.array(["Standard", "Low dose", "High dose"])[dose]
    start = pd.Timestamp("2024-01-01") + days(rng.uniform(0, 300, n))
    adsl = pd.DataFrame({"USUBJID": [f"S{i:03}" for i in range(n)], "TRT01A": arm})
    adsl["REGION1"] = rng.choice(["Americas", "Asia", "Europe"], n)
    adsl["SEX"], adsl["AGEGR1"] = rng.choice(["F", "M"], n), rng.choice(["18-64", "65+"], n)
    adsl["TRTSDT"], adsl["TRTEDT"] = start, start + days(365.25 * years)

    listings = []
    for term, (organ, rate, ratio) in ADVERSE_EVENTS.items():
        who = np.repeat(np.arange(n), rng.poisson(rate * ratio**dose * years))
        onset = start[who] + days(365.25 * years[who] * rng.random(len(who)))
        listings.append(
            adsl.loc[who, ["USUBJID"]].assign(AEBODSYS=organ, AEDECOD=term, ASTDT=onset)
        )
    adae = pd.concat(listings).assign(TRTEMFL="Y").sort_values(["USUBJID", "ASTDT"])

    values = {
        "CURE": rng.random(n) < 0.72 + 0.04 * dose + 0.08 * (adsl.REGION1 == "Asia"),
        "CGI": 1 + np.digitize(0.3 * dose + rng.logistic(size=n), [-2, -0.7, 0.7, 2]),
        "EXAC": rng.poisson(4 * 0.75**dose * years * rng.exponential(size=n)),
    }
    shared = adsl.iloc[:, :5].rename(columns={"TRT01A": "TRTP"}).assign(YEARS=years.round(3))
    adeff = [shared.assign(PARAMCD=code, AVAL=1 * x) for code, x in values.items()]
    adeff = pd.concat(adeff)
    # A score of severity at baseline, which is lower in those who go on to do well.
    doing_well = 1.0 * values["CURE"] + 0.25 * values["CGI"] - 0.1 * values["EXAC"]
    adeff["BASE"] = (rng.normal(28, 4, n) - 4 * doing_well).round().astype(int)
    adae["AESEV"] = rng.choice(["MILD", "MODERATE", "SEVERE"], len(adae), p=[0.6, 0.3, 0.1])
    return {"adsl": adsl, "adae": adae, "adeff": adeff}


def matched_study(rng, sets=250):
    """Match two controls to each case. The odds rise by 3% with each pack-year."""
    smokes = rng.random((sets, 3)) < 0.85
    pack_years = np.ceil(rng.gamma(2, 11, (sets, 3))).astype(int) * smokes
    alcohol = np.digitize(0.03 * pack_years + rng.logistic(size=(sets, 3)), [0, 1.5])
    bmi, education = rng.normal(26, 4, (sets, 3)).round(1), rng.integers(8, 19, (sets, 3))
    log_odds = 0.03 * pack_years + 0.3 * alcohol + 0.05 * bmi - 0.05 * education
    case = (log_odds + rng.gumbel(size=(sets, 3))).argmax(1)[:, None] == np.arange(3)
    columns = {"case": case * 1, "pack_years": pack_years, "alcohol": alcohol}
    columns |= {"bmi": bmi, "education": education}
    people = {name: values.ravel() for name, values in columns.items()}
    return {"matched": pd.DataFrame({"set": np.repeat(range(1, sets + 1), 3), **people})}


def happens(rng, log_odds):
    return 1 * (log_odds + rng.logistic(size=len(log_odds)) > 0)


def cluster_trial(rng, clinics=16):
    """Randomise clinics of unequal size within two regions. Counselling doubles the odds."""
    clinic = np.repeat(np.arange(clinics), rng.integers(20, 90, clinics))
    is_treated, is_north = clinic % 2 == 1, clinic < clinics // 2
    log_odds = -1.6 + 0.7 * is_treated + 0.3 * is_north + rng.normal(0, 0.4, clinics)[clinic]
    people = {
        "clinic": clinic + 1,
        "region": np.where(is_north, "north", "south"),
        "arm": np.where(is_treated, "counselling", "usual care"),
        "quit": happens(rng, log_odds),
    }
    return {"clinics": pd.DataFrame(people)}


def survey(rng, n=2400, strata=15):
    """Draw two sampling units in each stratum, and oversample the old."""
    unit = np.sort(rng.integers(2 * strata, size=n))
    band, is_male = rng.integers(4, size=n), rng.random(n) < 0.5
    log_odds = -3.4 + band + 0.3 * is_male + rng.normal(0, 0.3, 2 * strata)[unit]
    people = {
        "stratum": unit // 2 + 1,
        "psu": unit % 2 + 1,
        "weight": (np.array([9, 9, 8, 4])[band] * rng.lognormal(7, 0.4, n)).astype(int),
        "sex": np.where(is_male, "M", "F"),
        "age": np.array(["0-19", "20-39", "40-59", "60+"])[band],
        "hypertension": happens(rng, log_odds),
    }
    return {"survey": pd.DataFrame(people)}


def register(rng, n=2000):
    """Give a statin mostly to the old and the diabetic. It lowers their odds of a stroke."""
    age, diabetes = rng.integers(45, 85, n), 1 * (rng.random(n) < 0.25)
    statin = happens(rng, -0.8 + 0.05 * (age - 65) + diabetes)
    stroke = happens(rng, -1.8 + 0.06 * (age - 65) + 0.8 * diabetes - 0.5 * statin)
    people = {"age": age, "diabetes": diabetes, "statin": statin, "stroke": stroke}
    return {"statins": pd.DataFrame(people)}


if __name__ == "__main__":
    for simulate in (cohort, trial, matched_study, cluster_trial, survey, register):
        for name, table in simulate(np.random.default_rng(1)).items():
            table.to_csv(HERE / f"{name}.csv", index=False)
