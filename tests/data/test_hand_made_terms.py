"""Terms made from the exposure, and bands of a curve's variable, do not pass in silence."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)
from tests.helpers import close, refusal_from, text_of, varying, warnings_from

binary = StratifiedTable2x2.from_formula


def people():
    data = varying().rename(columns={"smoker": "x"})
    return data.assign(
        x_male=data.x * (data.sex == "M"),
        bmi_male=data.bmi * (data.sex == "M"),
        bmi2=((data.bmi - 25) ** 2).astype("float32"),
        log_bmi=np.log(data.bmi),
        smoking=np.where(data.x, "yes", "no"),
    )


@pytest.mark.parametrize(
    ("terms", "advice", "advised"),
    [
        ("x + x_male + strata(sex)", "x * C(sex)", "x * C(sex) + strata(sex)"),
        ("bmi + bmi_male + strata(sex)", "bmi * C(sex)", "bmi * C(sex) + strata(sex)"),
        ("smoking + age + x:age", "smoking * age", "smoking * age"),
        ("I(x == 1) + age + x:age", "I(x == 1) * age", "I(x == 1) * age"),
        ("np.log(bmi) + sex + bmi:sex", "np.log(bmi) * sex", "np.log(bmi) * sex"),
        ("bmi + bmi2", "rcs(bmi, 4)", "rcs(bmi, 4)"),
        ("bmi + log_bmi + age", "rcs(bmi, 4)", "rcs(bmi, 4) + age"),
    ],
)
def test_a_term_made_from_the_exposure_is_refused_and_its_advice_is_quiet(
    terms, advice, advised
):
    said = refusal_from(lambda: binary(f"y ~ {terms}", people()))
    assert "fixed" in said and advice in said
    assert warnings_from(lambda: binary(f"y ~ {advised}", people()).fit()) == []


@pytest.mark.parametrize(
    "terms", ["I(age > 50) + age * sex", "bmi + age + I(age**2) + strata(sex)"]
)
def test_other_terms_are_quiet(terms):
    assert warnings_from(lambda: binary(f"y ~ {terms}", people()).fit()) == []


def test_a_lazy_frame_is_not_advised_to_make_a_square_by_hand():
    with pytest.raises(InputError, match=r"For a curve, use rcs\(\)") as caught:
        binary("y ~ bmi + I(bmi**2)", pl.from_pandas(people()).lazy())
    assert "name that column here" not in str(caught.value)


def stepped():
    """Give the expected events of rates that rise with age only from one decade to the next."""
    data = pd.DataFrame({"age": np.repeat(range(40, 80), 2), "x": [0, 1] * 40})
    data = data.assign(band=data.age // 10, old=data.age >= 60, t=1000)
    return data.assign(y=np.round(50 * 2.0**data.x * 2.0 ** (data.band - 4)))


def rates(terms, **given):
    return StratifiedPersonTime.from_formula(
        f"y ~ {terms}", stepped(), exposure="t", scale=1, **given
    )


@pytest.mark.parametrize("bands", ["strata(band)", "C(band)", "old"])
def test_bands_of_a_curve_or_of_reris_modifier_warn(bands):
    at = {"age": [45, 75]}
    with pytest.warns(PtstatsWarning, match="holds bands of 'age'.*out of the formula"):
        rates(f"rcs(age, 3) + x + {bands}").fit()
    product = rates(f"x * age + {bands}").fit(at=at)  # whose own ratios are sound
    close(np.exp(product.params), 2, 1e-6)
    with pytest.warns(PtstatsWarning, match="holds bands of 'age'.*RERI"):
        product.additive_interaction()
    assert "holds bands of age" in text_of(product.table(layout="joint"))
    assert 5 < rates("x * age").fit(at=at).additive_interaction().estimate.item() < 9  # it is 7


def test_reri_is_against_the_level_that_the_formula_names():
    model = binary('y ~ x * C(sex, Treatment("M"))', people())

    expected = (
        binary('y ~ x * C(sex, levels=["M", "F"])', people()).fit().additive_interaction()
    )
    close(model.fit().additive_interaction(), expected, 1e-7)


@pytest.mark.parametrize(
    ("terms", "given"),
    [
        ("x * age", {"at": {"age": [70]}}),
        ("rcs(age, 3)", {"at": {"age": [50]}, "reference": 70}),
    ],
)
def test_each_of_many_fits_has_its_own_range(terms, given):
    data = people().query("sex == 'F' or age < 60")
    with pytest.warns(PtstatsWarning, match="1 of 2 rows.*extrapolation"):
        many = StratifiedTable2x2.fit_many(f"y ~ {terms}", data, by="sex", **given)
    assert many.doubtful.tolist() == [False, True]


def test_the_test_of_a_number_beside_its_square_does_not_depend_on_its_origin():
    first, second = (
        binary("y ~ x + age + I(age**2)", people().eval(f"age = age - {origin}"))
        .fit()
        .test_terms()
        for origin in (0, 55)
    )
    close(first, second, 1e-6)
    assert first.df.tolist() == [1, 2, 1]


@pytest.mark.parametrize("terms", ["x * sex", "rcs(bmi, 3)"])
def test_a_varying_effect_on_ranks_has_no_test_of_mean_scores(terms):
    result = StratifiedTableRxC.from_formula(f"rating ~ {terms}", people()).fit()
    with pytest.raises(InputError, match="has no form for"):
        result.test_mean_scores()


def test_a_curve_is_advised_to_band_before_it_is_crossed():
    result = binary("y ~ rcs(bmi, 4)", people()).fit()
    for call in (result.test_interaction, result.additive_interaction):
        with pytest.raises(InputError, match=r"bands \* sex"):
            call()
    advised = binary("y ~ bands * sex", people().eval("bands = bmi > 27")).fit()
    assert advised.test_interaction().df == len(advised.additive_interaction()) == 1


def test_a_surveys_prevalence_in_a_few_units_is_corrected():
    data, design = (
        people(),
        {"cluster": "psu", "survey_strata": "region", "sampling_weights": "w"},
    )
    model = binary("y ~ strata(region)", data, **design)
    with pytest.warns(PtstatsWarning, match="too narrow"):
        plain = model.risks(by="region", small_sample=False)
    corrected = model.risks(by="region")
    assert (corrected.upper > plain.upper).all()
    assert "bias-reduced" in " ".join(corrected.attrs["footnotes"])
    assert warnings_from(model.risks) == []
