"""Efficacy and margins, in tables and forests."""

import pandas as pd
import pytest

from ptstats import InputError, StratifiedPersonTime, StratifiedTable2x2
from tests.helpers import BASE, ROOT

# Polack et al. (2020) report an efficacy of 95.0% from these cases and person-years.
VACCINE = StratifiedPersonTime.from_tables([8, 2214, 162, 2222], groups=["vaccine", "placebo"])


def difference():
    return StratifiedTable2x2.from_tables(BASE).fit("risk_difference")


def test_efficacy_turns_the_limits_round():
    result = VACCINE.fit(method="exact")
    estimate, lower, upper = 100 * result.efficacy().iloc[0]
    table = result.table(efficacy=True, margin=0.7, digits=1)
    assert f"95.0 ({lower:.1f} to {upper:.1f})" in table.to_frame().iloc[-1].tolist()
    assert lower < estimate < upper


@pytest.mark.parametrize(("margin", "side"), [(-0.05, "larger"), (0.4, "smaller")])
def test_a_margins_p_is_that_of_test_effect(margin, side):
    pvalue = difference().test_effect(margin, alternative=side).pvalue
    cells = difference().table(margin=margin, p_digits=4).to_frame().iloc[-1].tolist()
    assert f"{pvalue:.4f}" in cells


def test_subgroups_take_a_margin_in_tables_and_forests():
    data = pd.read_csv(ROOT / "examples/data/adeff.csv")
    data = data.query("PARAMCD == 'CURE' and TRTP != 'Low dose'")
    subgroups = StratifiedTable2x2.fit_subgroups(
        "AVAL ~ TRTP", data, by="SEX", reference="Standard", measure="risk_difference"
    )
    women = StratifiedTable2x2.from_formula(
        "AVAL ~ TRTP", data[data.SEX == "F"], reference="Standard"
    ).fit("risk_difference")
    pvalue = women.test_effect(-0.02, alternative="larger").pvalue
    assert f"{pvalue:.4f}" in str(subgroups.table(margin=-0.02, p_digits=4))

    def dashed(**options):
        axes = subgroups.plot_forest(**options).axes
        return sum(line.get_linestyle() == "--" for ax in axes for line in ax.lines)

    assert dashed(margin=-0.1) == dashed() + 1


@pytest.mark.parametrize("view", ["table", "plot_forest"])
@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (difference, {"margin": -10}, "between -1 and 1"),
        (difference, {"efficacy": True}, "ratio"),
        (difference, {"alternative": "larger"}, "Give margin="),
        (difference, {"margin": -0.1, "alternative": "two-sided"}, "one-sided"),
        (VACCINE.fit, {"margin": -0.1}, "margin"),
        (VACCINE.fit, {"margin": 30, "efficacy": True}, "pass margin=0.7"),
    ],
)
def test_refusals(view, result, options, message):
    with pytest.raises(InputError, match=message):
        getattr(result(), view)(**options)
