"""What an editor would otherwise retype."""

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2, estimate_table, tabulate_followup
from tests.helpers import adjusted, doubts_allowed, fit, register, text_of
from tests.writers.examples import saved_text


@pytest.mark.parametrize(
    ("figures", "written"),
    [
        ((0.9921, 0.9895, 0.9947), "0.992 (0.990 to 0.995)"),
        ((0.03, 0.0007, 0.17), "0.03 (0.00 to 0.17)"),
        ((0.004, 0.001, 0.02), "0.004 (0.001 to 0.020)"),
        ((-2.0, -4.1, -0.001), "-2.00 (-4.10 to -0.00)"),
        ((1e-17, -3.0, 3.0), "0.00 (-3.00 to 3.00)"),
        ((0.0, 0.0, 0.0), "0.00 (0.00 to 0.00)"),
    ],
)
def test_an_estimate_and_its_limits_share_decimals_that_tell_them_apart(figures, written):
    frame = pd.DataFrame([figures], ["x"], ["estimate", "lower", "upper"])
    assert estimate_table(frame).to_frame().iloc[0, 1] == written


@doubts_allowed
@pytest.mark.parametrize("suffix", ["docx", "html"])
def test_figures_have_true_signs_and_labels_keep_their_hyphens(tmp_path, suffix):
    frame = pd.DataFrame([(-1, -2, np.inf)], ["COVID-19 -1"], ["estimate", "lower", "upper"])
    text = saved_text(estimate_table(frame), tmp_path, suffix)
    assert "\N{MINUS SIGN}1.00 (\N{MINUS SIGN}2.00 to \N{INFINITY})" in text
    assert "COVID-19 -1" in text


def test_computed_bands_are_rounded_and_typed_ones_are_not():
    breaks = [0, 0.999315537303217, 1.16632443531828, 2.125, 30]
    cells = tabulate_followup(
        register(),
        entry="entry",
        exit="exit",
        event="died",
        scales={"since": ("entry", breaks)},
    )
    model = StratifiedPersonTime.from_formula(
        "events ~ C(since)", cells, exposure="person_time"
    )
    shown = estimate_table(model.rates()).to_frame().iloc[:, 0].tolist()
    assert shown == ["0 to <0.999", "0.999 to <1.17", "1.17 to <2.125", "2.125 to <30"]


def test_a_lone_crude_column_keeps_its_name_in_a_frame():
    table = fit([30, 70, 18, 82]).table()
    assert "Crude" not in table.as_text()
    assert table.to_frame().columns[-1] == "Crude: P"


def test_no_column_ignores_the_matching_unless_it_is_asked_for():
    rng, people = np.random.default_rng(0), np.arange(120) // 2
    data = pd.DataFrame(
        {"id": people, "drug": np.arange(120) % 2, "y": rng.integers(0, 2, 120)}
    )
    crossover = StratifiedTable2x2.from_formula("y ~ drug + strata(id)", data).fit()
    series = StratifiedPersonTime.from_formula(
        "y ~ drug + strata(id)", data.assign(y=data.drug ^ (people % 3 == 0)), exposure=1
    ).fit()
    for result in (crossover, series):
        assert set(result.table().data.adjusted_for) == {"id"}
        assert set(result.table(adjust=[[], ["id"]]).data.adjusted_for) == {"", "id"}
    sites = StratifiedTable2x2.from_formula("y ~ arm + strata(site)", adjusted()).fit()
    assert set(sites.table().data.adjusted_for) == {"", "site"}


def test_our_nouns_can_be_relabelled():
    data = adjusted().assign(age=lambda x: x.age.mask(x.index < 2))
    table = StratifiedTable2x2.from_formula("y ~ arm + age", data).fit("risk_ratio").table
    assert "Dropped 2 observations" in text_of(table())
    relabelled = text_of(table(labels={"observations": "women", "People": "Women"}))
    assert "Dropped 2 women" in relabelled
    assert "Events Women %" in relabelled
