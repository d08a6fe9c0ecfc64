"""What a systematic review adds: studies within subgroups, each left out, and t limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    StratifiedTableRxC,
)
from tests.helpers import (
    BASE,
    FITS,
    LIMITS,
    adjusted,
    bcg,
    close,
    doubts_allowed,
    fit,
    random_tables,
    text_of,
)

T = StratifiedTable2x2
FORMULA = "yes + no ~ arm + strata(trial)"
REML = {"measure": "risk_ratio", "method": "random_effects"}


def by_allocation(data=None, **options):
    return T.fit_subgroups(FORMULA, bcg() if data is None else data, by="alloc", **options)


def lines(figure):
    """Give the text of a plot, a line at a time from the top."""
    found = {}
    for text in figure.axes[0].texts:
        found.setdefault(round(text.get_position()[1], 3), []).append(text.get_text().strip())
    return [" | ".join(found[y]) for y in sorted(found)]


def test_bcg_without_its_first_trial_against_metafor():
    found = T.from_formula(FORMULA, bcg()).fit(**REML, hartung_knapp=False)
    frame = found.leave_one_out()
    close(frame[LIMITS].loc[1], [0.493080, 0.339799, 0.715505], 2e-6)
    assert frame.index.equals(found.strata_frame().index)
    assert frame.columns.equals(found.summary_frame().columns)


@doubts_allowed
@pytest.mark.parametrize(("measure", "method"), FITS)
def test_each_row_is_the_fit_without_its_stratum(measure, method):
    tables = np.array(random_tables(np.random.default_rng(3), measure)).reshape(4, 4)
    frame = fit(tables, measure, method).leave_one_out(0.1)
    for place in (0, 2, 3):
        alone = fit(np.delete(tables, place, 0), measure, method).summary_frame(0.1)
        close(frame.iloc[place], alone.iloc[0], 1e-7)


@doubts_allowed
@pytest.mark.parametrize(
    ("formula", "keywords", "request_"),
    [
        ("y ~ arm", {}, ("risk_ratio",)),
        ("y ~ age", {}, ()),
        ("y ~ arm + age", {}, ()),
        ("y ~ arm + age", {"cluster": "family"}, ("risk_difference",)),
        ("y ~ arm", {"sampling_weights": "w"}, ("risk_ratio",)),
        ("events ~ arm", {"exposure": "years", "cluster": "family"}, ()),
        ("events ~ arm + age", {"exposure": "years"}, ("rate_ratio", "negative_binomial")),
        ("rating ~ arm", {}, ()),
        ("rating ~ arm + age", {}, ()),
    ],
)
def test_so_it_is_with_several_groups_covariates_and_clusters(formula, keywords, request_):
    models = {"y": T, "events": StratifiedPersonTime, "rating": StratifiedTableRxC}
    model, data = models[formula.split()[0]], adjusted()

    def fitted(rows):
        return model.from_formula(f"{formula} + strata(site)", rows, **keywords).fit(*request_)

    frame = fitted(data).leave_one_out()
    close(
        frame[frame.index.get_level_values("site") == "B"],
        fitted(data[data.site != "B"]).summary_frame(),
        1e-6,
    )


@doubts_allowed
def test_the_other_strata_keep_their_weights_in_a_standard():
    tables, weights = [*BASE, [30, 10, 10, 30]], {1: 5, 2: 1, 3: 2}
    frame = fit(tables, "risk_ratio", "standardized", weights=weights).leave_one_out()
    alone = fit(tables[1:], "risk_ratio", "standardized", weights={1: 1, 2: 2})
    close(frame.iloc[0], alone.summary_frame().iloc[0])


def test_a_huge_stratum_does_not_swamp_the_sums_without_it():
    frame = fit([[1e15, 1e15, 1e15, 1e15], *BASE]).leave_one_out()
    close(frame.iloc[0], fit(BASE).summary_frame().iloc[0], 1e-12)


@pytest.mark.parametrize("method", ["mh", "mle"])
def test_a_row_that_rests_on_too_little_warns(method):
    found = fit([[30, 20, 15, 35], [2, 8, 1, 9], [1, 9, 1, 9]], method=method)
    with pytest.warns(PtstatsWarning, match="Without 1: .* doubtful"):
        found.leave_one_out()


def test_only_one_pass_takes_any_number_of_strata():
    tables = BASE * 251
    assert len(fit(tables).leave_one_out()) == 502
    with pytest.raises(InputError, match=r'limited to 500 strata.*method="mh"'):
        fit(tables, method="mle").leave_one_out()
    with pytest.raises(InputError, match="two strata or more"):
        fit([30, 20, 15, 35]).leave_one_out()


@doubts_allowed
def test_the_figure_of_bcg_by_allocation_against_metafor():
    shown = lines(by_allocation(**REML, hartung_knapp=False).plot_forest(strata=True))
    start = shown.index("Alloc: alternate")
    assert shown[start + 1].startswith("5 | 33/5,069 | 47/5,808 | 0.80 (0.52 to 1.25) | 8.9%")
    assert shown[start + 3] == "Subtotal | 213/6,610 | 419/7,259 | 0.58 (0.34 to 1.01) | 19.0%"
    assert "tau-squared 0.13; I-squared 82.0%" in shown[start + 4]
    assert shown[start + 5] == "Test of no effect: z = \N{MINUS SIGN}1.92, P = 0.055"
    assert any(x.startswith("Overall") and "0.49 (0.34 to 0.70) | 100.0%" in x for x in shown)
    assert "Test between subgroups: Q = 1.86 on 2 df, P = 0.394" in shown


@doubts_allowed
@pytest.mark.parametrize("method", ["mh", "exact", "peto", "mixed", "inverse_variance"])
def test_each_diamond_is_the_subgroups_own_estimate(method):
    found = by_allocation(method=method)
    ax = found.plot_forest(strata=True, alpha=0.1).axes[0]
    expected = pd.concat([found.summary_frame(0.1), found.overall.summary_frame(0.1)])
    close([diamond.get_xy()[[1, 0, 2], 0] for diamond in ax.patches], expected[LIMITS], 1e-6)
    assert len([x for x in ax.lines if x.get_marker() == "s"]) == 13


def test_a_subgroup_of_one_study_has_no_test_of_homogeneity():
    data = bcg().assign(alloc=lambda x: x.alloc.where(x.trial != 4, "alone"))
    shown = lines(by_allocation(data).plot_forest(strata=True))
    assert shown[shown.index("Alloc: alone") + 3].startswith("Test of no effect")


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ arm", "strata()"), ("y ~ arm + age + strata(site)", "covariates")],
)
def test_the_figure_needs_strata_with_estimates_of_their_own(formula, message):
    with pytest.raises(InputError, match=message):
        T.fit_subgroups(formula, adjusted(), by="smoking").plot_forest(strata=True)


def test_the_mixed_model_warns_of_few_strata_that_vary_until_it_has_t_limits():
    data = bcg().query("trial <= 6")
    model = T.from_formula(
        FORMULA, pd.concat([data, data.query("trial == 1").assign(trial=99, yes=0)])
    )
    with pytest.warns(PtstatsWarning, match="under ten strata .* use_t=False"):
        normal = model.fit("odds_ratio", "mixed", use_t=False)
    found = model.fit("odds_ratio", "mixed")
    point, se = normal.params.iloc[0], normal.bse.iloc[0]
    close(found.conf_int(0.1).iloc[0], stats.t.interval(0.9, 5, point, se))
    close(found.pvalues.iloc[0], 2 * stats.t.sf(abs(point) / se, 5))
    assert (found.use_t, normal.use_t, found.test_effect().df) == (True, False, 5)
    assert "mixed model (t limits)" in text_of(found.table())


def test_the_mixed_model_is_quiet_with_ten_strata_or_no_variation():
    assert (
        not T.from_formula(FORMULA, bcg().query("trial <= 10"))
        .fit(method="mixed", use_t=False)
        .notes
    )
    assert not fit(BASE, method="mixed", use_t=False).notes


def test_the_figure_of_an_ordinal_outcome():
    data = adjusted().assign(half=lambda x: x.site.isin(["A", "B"]))
    found = StratifiedTableRxC.fit_subgroups("rating ~ arm + strata(site)", data, by="half")
    ax = found.plot_forest(strata=True, level="dose1").axes[0]
    close([x.get_xy()[1, 0] for x in ax.patches[:2]], found.summary_frame().estimate[::2])


@doubts_allowed
def test_a_doubt_of_one_comparison_does_not_hide_that_of_another():
    data = pd.DataFrame({"s": np.repeat(list("abc"), 3), "g": list("xyz") * 3, "n": 200})
    data["y"] = [4, 40, 1, 1, 1, 1, 1, 1, 1]  # z has few events, and so has y without stratum a
    model = StratifiedTable2x2.from_formula("y ~ g + strata(s)", data, totals="n")
    notes = model.fit(method="mh").leave_one_out().attrs["notes"]
    assert any(note.startswith("Without") and "Mantel-Fleiss" in note for note in notes)
