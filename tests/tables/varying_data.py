"""Seeded people with a modifier and a curve, and each kind of results for them."""

import numpy as np
import pandas as pd
import pytest

from ptstats import (
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
)


def _people(size=1200):
    rng = np.random.default_rng(4)
    data = pd.DataFrame(
        {
            "x": rng.choice(["a", "b", "c"], size),
            "t": rng.integers(0, 2, size),
            "sex": rng.choice(["F", "M"], size),
            "age": rng.integers(30, 80, size),
            "bmi": rng.normal(27, 4, size).round(1),
            "site": rng.integers(0, 3, size),
            "years": rng.uniform(1, 5, size),
            "w": rng.uniform(1, 3, size),
            "psu": rng.integers(0, 60, size),
        }
    )
    eta = -1 + 0.6 * data.t * (data.sex == "M") + 0.01 * (data.bmi - 26) ** 2
    return data.assign(
        y=rng.binomial(1, 1 / (1 + np.exp(-eta))),
        count=rng.poisson(np.exp(eta) * data.years * rng.gamma(2, 0.5, size)),
        grade=np.digitize(eta + rng.logistic(size=size), [-1.5, 0]),
        region=data.psu % 6,
    )


PEOPLE = _people()


def risks(terms, data=PEOPLE, **given):
    return StratifiedTable2x2.from_formula(f"y ~ {terms}", data, **given)


def rates(terms, data=PEOPLE, outcome="y", **given):
    formula = f"{outcome} ~ {terms}"
    return StratifiedPersonTime.from_formula(formula, data, exposure="years", **given)


def fitted(kind, terms, **options):
    if kind == "pooled":
        noise = np.random.default_rng(0).normal(size=(3, len(PEOPLE))) * (PEOPLE.index < 300)
        imputed = (PEOPLE.assign(bmi=PEOPLE.bmi + each) for each in noise)
        return pool_imputations([risks(terms, data).fit(**options) for data in imputed])
    if kind == "ranks":
        model = StratifiedTableRxC.from_formula(f"grade ~ {terms}", PEOPLE)
        return model.fit(method="proportional_odds", **options)
    return {"risks": risks, "rates": rates}[kind](terms).fit(**options)


EVERY_KIND = pytest.mark.parametrize("kind", ["risks", "rates", "ranks", "pooled"])


def printed(row):
    return f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})"


def words_of(table):
    return " ".join(str(table).split())
