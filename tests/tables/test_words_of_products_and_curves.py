"""What the summaries, headings and footnotes of products, curves and surveys say."""

import numpy as np
import pandas as pd

from ptstats import (
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
    pool_imputations,
    stack_tables,
)
from tests.helpers import close, doubts_allowed, text_of, varying, warnings_from

binary = StratifiedTable2x2.from_formula
SURVEY = {"cluster": "psu", "survey_strata": "region", "sampling_weights": "w"}


def imputations(terms):
    data, rng = varying(), np.random.default_rng(0)
    drawn = (
        data.assign(
            y=data.y ^ (rng.random(len(data)) < 0.1), bmi=data.bmi + rng.normal(size=len(data))
        )
        for _ in range(8)
    )
    return pool_imputations([binary(f"y ~ {terms}", rows).fit() for rows in drawn])


def test_a_pooled_product_has_one_p_in_every_view():
    pooled = imputations("smoker * sex")
    test = pooled.test_interaction()
    assert "Rubin's rules" in test.name
    for table in (pooled.table(p_digits=6), pooled.table(layout="joint", p_digits=6)):
        assert f"{test.pvalue:.6f}" in text_of(table)
    close(
        test.statistic
        * imputations('smoker * C(sex, levels=["M", "F"])').test_interaction().statistic,
        -(test.statistic**2),
        1e-6,
    )
    assert "Wilson-Hilferty" in imputations("arm * sex").test_interaction().name


def test_a_pooled_curve_says_whose_knots_it_shows():
    assert "first imputation's knots" in text_of(imputations("rcs(bmi, 3)").table())
    assert "first imputation" not in text_of(imputations("rcs(age, 3)").table())


def test_a_marginal_summary_says_what_a_modifiers_row_means():
    said = text_of(
        binary("y ~ smoker * (age + sex)", varying()).fit("risk_difference").summary()
    )
    assert "The model has smoker:age" in said
    assert "a modifier's ratio is that in the reference group" in said


@doubts_allowed
def test_each_test_of_a_summary_names_its_own_f():
    result = binary("y ~ arm * sex", varying(), **SURVEY).fit()
    said = text_of(result.summary())
    assert "Independence, all terms: P is from F(4, 9)" in said
    assert "Interaction: P is from F(2, 11)" in said


def test_stacked_products_keep_their_footnotes_apart():
    data = varying()
    gaps = data.assign(bmi=data.bmi.where(data.index >= 20))
    fits = [
        binary("y ~ smoker * sex + bmi", gaps).fit(),
        binary("y ~ smoker * policy", data).fit(),
    ]
    assert "in subgroups of sex: " in text_of(stack_tables([x.table() for x in fits]))
    same = stack_tables([x.table(title="Smoking") for x in fits])
    assert {"Smoking (1)", "Smoking (2)"} <= set(same.to_frame().iloc[:, 0])
    titled = stack_tables(
        [x.table(title=f"By {name}") for x, name in zip(fits, "ab", strict=True)]
    )
    assert "By" not in [line.strip() for line in str(titled).splitlines()]


@doubts_allowed
def test_a_surveys_first_column_is_unadjusted_and_not_just_weighted():
    result = binary("y ~ smoker + age", varying(), **SURVEY).fit()
    for table in (result.table(), result.table(covariates=True)):
        assert any(name.startswith("Unadjusted") for name in table.to_frame())


@doubts_allowed
def test_a_fraction_is_headed_in_the_users_words():
    result = StratifiedPersonTime.from_formula(
        "events ~ smoker * sex", varying(), exposure="years"
    ).fit()
    assert "Falls/person-years" in text_of(result.table(labels={"Events": "Falls"}))


def test_levels_that_are_not_shown_have_a_footnote():
    model = binary("y ~ smoker * arm", varying())
    assert "levels that are not shown" in text_of(
        model.fit(at={"arm": ["low", "high"]}).table()
    )
    assert "not shown" not in text_of(model.fit().table())


def test_subgroups_of_ranks_warn_if_adding_them_up_confounds():
    # Within each subgroup the arms are alike, but the drug is mostly given where ranks are
    # high.
    counts = {"low": [60, 30, 10], "high": [10, 30, 60]}
    rows = [
        (level, arm, rank, n * (5 if (arm == "drug") == (level == "high") else 1))
        for level, people in counts.items()
        for arm in ("control", "drug")
        for rank, n in enumerate(people)
    ]
    data = pd.DataFrame(rows, columns=["level", "arm", "rank", "n"]).assign(study=1)
    data = pd.concat([data, data.assign(study=2)])
    said = warnings_from(
        lambda: StratifiedTableRxC.fit_subgroups(
            "rank ~ arm + strata(study)", data, by="level", freq_weights="n"
        )
    )
    assert len(said) == 1
    assert "strata(" in said[0]


def test_an_adjustment_names_a_terms_column_unless_the_term_has_a_label():
    result = binary("y ~ smoker + strata(I(age > 55))", varying()).fit()
    assert "Adjusted for age " in text_of(result.table())
    assert "55" not in "".join(result.table().to_frame().columns)
    assert "Adjusted for old age" in text_of(result.table(labels={"I(age > 55)": "old age"}))
