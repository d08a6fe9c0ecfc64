"""Rows that stand for nobody, or for several people, equal a row for each person."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC
from tests.data.reading import cohort, every_engine
from tests.helpers import close, doubts_allowed, warnings_from

T = StratifiedTable2x2


def with_nobody(data):
    """Add rows of weight 0, with labels of their own, gaps and a wild value."""
    extra = data[:60].assign(w=0.0, k=0, n=0, rest=0, clinic=range(100, 160), region=9, age=500)
    extra = extra.assign(arm=["absent", None, "drug"] * 20, smoking="pipe", y=0, rating=9)
    return pd.concat([extra.assign(events=50), data], ignore_index=True)


@doubts_allowed
@every_engine
@pytest.mark.parametrize(
    ("model", "formula", "keywords"),
    [
        (T, "y ~ arm + strata(region)", {"freq_weights": "k"}),
        (T, "y ~ arm + smoking + age", {"sampling_weights": "w", "cluster": "clinic"}),
        (T, "y ~ arm + strata(region)", {"totals": "n", "cluster": "clinic"}),
        (T, "y + rest ~ arm + smoking", {}),
        (StratifiedTableRxC, "rating ~ arm + strata(region)", {"freq_weights": "k"}),
        (StratifiedPersonTime, "events ~ arm", {"exposure": "years", "sampling_weights": "w"}),
    ],
)
def test_rows_of_weight_0_are_as_if_left_out(engine, model, formula, keywords):
    data = cohort().assign(n=lambda d: d.k + 1, rest=lambda d: d.n - d.y)

    def fit(rows):
        return model.from_formula(formula, engine(rows), missing="raise", **keywords).fit()

    padded, plain = fit(with_nobody(data)), fit(data)
    close(padded.summary_frame(), plain.summary_frame(), 1e-7)
    assert padded.nobs == plain.nobs and str(padded.table()) == str(plain.table())
    assert warnings_from(lambda: fit(with_nobody(data))) == warnings_from(lambda: fit(data))
    (note,) = set(padded.notes) - set(plain.notes)
    assert note.startswith("Left out 60 rows with a ") and note.endswith(" of 0.")


def test_expressions_and_arrays_do_not_see_rows_of_weight_0():
    data, formula = with_nobody(cohort()), "y ~ arm + bs(age, df=4) + I(bmi * own)"
    chosen = data.sex == "F"
    own = data.years[chosen].to_numpy()  # a value for each row of the subset
    weights = data.k[chosen].to_numpy()
    padded = T.from_formula(formula, data, subset=chosen, freq_weights=weights).fit()
    own = own[weights > 0]
    plain = T.from_formula(formula, data[chosen & (data.k > 0)], freq_weights="k").fit()
    close(padded.covariate_frame(), plain.covariate_frame(), 1e-7)


@doubts_allowed
@every_engine
def test_an_empty_cell_of_a_plain_table_keeps_its_place(engine):
    table = {"age": [1, 1, 2, 2], "arm": list("abab"), "y": [0, 0, 20, 30], "n": [0, 0, 90, 90]}
    data = engine(pd.DataFrame(table))
    assert T.from_formula("y ~ arm + strata(age)", data, totals="n").cells.shape == (4, 4)
    estimates = T.fit_many("y ~ arm", data, totals="n", by="age").estimate
    assert estimates.isna().tolist() == [True, False]


@every_engine
def test_nobody_at_all_and_events_among_nobody_are_refused(engine):
    with pytest.raises(InputError, match="every row has a weight or a total of 0"):
        T.from_formula("y ~ arm", engine(cohort().assign(k=0)), freq_weights="k")
    with pytest.raises(InputError, match="exceeds its total"):
        T.from_formula(
            "y ~ arm + sex", engine(cohort().assign(n=lambda d: d.k - 1)), totals="n"
        )


@every_engine
def test_a_subject_is_not_repeated_by_a_row_of_weight_0(engine):
    data = with_nobody(cohort().assign(USUBJID=lambda d: d.index))
    assert not warnings_from(lambda: T.from_formula("y ~ arm", engine(data), freq_weights="k"))


@pytest.mark.parametrize(
    "right",
    [
        "arm + standardize(age)",
        "arm + bs(age, df=5)",
        "arm + cr(age, df=3, constraints='center')",
        "arm + I(age > age.median()) + I((bmi - np.mean(bmi))**2)",
        "standardize(age) + sex",
        "pd.qcut(age, 3, labels=False) + sex",
        "arm + strata(pd.qcut(age, 4))",
    ],
)
def test_terms_that_look_at_other_rows_count_people(right):
    data = cohort().assign(
        k=lambda d: 1 + d.age // 60 * 4, age=lambda d: d.age.mask(d.index == 3)
    )
    data = data.dropna() if "qcut" in right else data
    counts = data.assign(yes=data.y * data.k, no=(1 - data.y) * data.k)
    people = T.from_formula(f"y ~ {right}", data.loc[data.index.repeat(data.k)]).fit()
    for left, keywords in [
        ("y", {"freq_weights": "k"}),
        ("yes", {"totals": "k"}),
        ("yes + no", {}),
    ]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dropped 1 row|.*vary over 4 times")
            result = T.from_formula(f"{left} ~ {right}", counts, **keywords).fit()
        close(result.summary_frame(), people.summary_frame(), 1e-6)
        close(result.covariate_frame(), people.covariate_frame(), 1e-6)


def test_too_many_people_to_repeat_are_doubted_where_that_matters():
    data = cohort().assign(k=lambda d: 10_000 * (1 + d.age // 60 * 4))

    def warned(term):
        return warnings_from(
            lambda: T.from_formula(f"y ~ arm + {term}", data, freq_weights="k")
        )

    for term in ("standardize(age)", "bs(age, df=5)", "I(age > age.median())"):
        (message,) = warned(term)
        assert message.startswith(f"{term} was worked out from the rows")
    for term in ("center(age)", "I((age - 50) / 10)", "bs(age, knots=[50, 60])", "rcs(age)"):
        assert not warned(term)


def test_a_term_that_uses_the_counts_is_left_as_it_is():
    data, formula = cohort(), "y ~ arm + I((age - {})**2)"
    by_hand, typed = (
        T.from_formula(formula.format(mean), data, freq_weights="k").fit()
        for mean in ("np.average(age, weights=k)", data.age.repeat(data.k).mean())
    )
    close(by_hand.covariate_frame(), typed.covariate_frame(), 1e-7)


@pytest.mark.parametrize(
    "term",
    ["bmi.shift(fill_value=25)", "np.cumsum(bmi)", "np.arange(400)", "np.sin(np.arange(400))"],
)
@pytest.mark.parametrize("scale", [1, 100_000])
def test_a_term_that_follows_the_order_of_the_rows_is_about_the_rows(term, scale):
    data = cohort().assign(k=lambda d: d.k * scale)
    made = data.assign(made=eval(term, {"np": np, "bmi": data.bmi}))
    written, stored = (
        T.from_formula(f"y ~ arm + {right}", made, freq_weights="k").fit()
        for right in (term, "made")
    )
    close(written.covariate_frame(), stored.covariate_frame(), 1e-7)


def test_quantiles_that_tie_among_the_people_are_doubted():
    data = cohort().assign(k=lambda d: np.where(d.index == 0, 1000, 1))
    formula = "y ~ arm + pd.qcut(age, 4)"
    (message,) = warnings_from(lambda: T.from_formula(formula, data, freq_weights="k"))
    assert "each counted once" in message
