"""Rows that stand for nobody, or for several people, equal a row for each person."""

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


@every_engine
def test_nobody_at_all_and_events_among_nobody_are_refused(engine):
    with pytest.raises(InputError, match="every row has a weight or a total of 0"):
        T.from_formula("y ~ arm", engine(cohort().assign(k=0)), freq_weights="k")
    with pytest.raises(InputError, match="exceeds its total"):
        T.from_formula("y ~ arm", engine(cohort().assign(n=lambda d: d.k - 1)), totals="n")


@every_engine
def test_a_subject_is_not_repeated_by_a_row_of_weight_0(engine):
    data = with_nobody(cohort().assign(USUBJID=lambda d: d.index))
    assert not warnings_from(lambda: T.from_formula("y ~ arm", engine(data), freq_weights="k"))
