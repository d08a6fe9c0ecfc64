"""Fisher's test over many endpoints, and their table and plot."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    endpoint_table,
    plot_endpoints,
    tabulate_events,
)
from tests.helpers import (
    FORMULA,
    LIMITS,
    close,
    doubts_allowed,
    fit,
    from_rows,
    people,
    row,
    warnings_from,
)

ARMS = {"Placebo": 86, "High": 84, "Low": 84}
# The counts of rash are those of CDISC's pilot trial; the other terms are made up.
COUNTS = {
    ("Skin", "Rash"): [5, 9, 13],
    ("Skin", "Itch"): [8, 26, 21],
    ("Gut", "Nausea"): [3, 6, 3],
}


def cells(**times):
    subjects = pd.DataFrame(
        [(f"{arm}{i}", arm, 0.5) for arm, size in ARMS.items() for i in range(size)],
        columns=["id", "arm", "years"],
    )
    events = pd.DataFrame(
        [
            (f"{arm}{i}", *names)
            for names, counts in COUNTS.items()
            for arm, count in zip(ARMS, counts, strict=True)
            for i in range(count)
        ],
        columns=["id", "organ", "term"],
    )
    return tabulate_events(
        subjects, events, id="id", terms=["organ", "term"], by="arm", **times
    )


def rows(**more):
    more = {"measure": "risk_difference", "method": "score", "reference": "Placebo"} | more
    formula = "events + nonevents ~ arm"
    return StratifiedTable2x2.fit_many(formula, cells(), by=["organ", "term"], **more)


def test_fishers_p_values_are_those_of_the_pilots_report():
    own, fisher = rows(), rows(test="fisher")
    assert fisher.pvalue["Skin", "Rash"].round(3).tolist() == [0.277, 0.048]
    close(fisher[LIMITS], own[LIMITS])
    assert fisher.statistic.isna().all()


def as_frame(events, totals):
    """Give arrays shaped (terms, strata, arms) as a long frame."""
    index = np.indices(events.shape).reshape(3, -1).T
    data = pd.DataFrame(index, columns=["term", "site", "arm"])
    return data.assign(y=events.ravel(), n=totals.ravel())


def many(data, measure, **fit):
    formula, fit = "y ~ arm + strata(site)", {"by": "term", "measure": measure} | fit
    if measure == "rate_ratio":
        return StratifiedPersonTime.fit_many(formula, data, exposure="n", **fit)
    return StratifiedTable2x2.fit_many(formula, data, totals="n", **fit)


@doubts_allowed
def test_one_stratum_gives_scipys_fisher_test_and_adjustment_follows_it():
    rng = np.random.default_rng(0)
    totals = np.repeat(rng.integers(1, 40, (150, 1, 1)), 2, -1) + rng.integers(
        0, 2, (150, 1, 2)
    )
    events = rng.binomial(totals, rng.random((150, 1, 2)) ** 2)
    found = many(as_frame(events, totals), "odds_ratio", test="fisher", adjust="bonferroni")
    tables = np.stack([events, totals - events], -1)[:, 0]
    expected = np.array([stats.fisher_exact(table).pvalue for table in tables])
    close(found.pvalue, expected, 1e-8, 0)
    close(found.pvalue_adjusted, np.minimum(150 * expected, 1), 1e-8)


@doubts_allowed
@pytest.mark.parametrize("measure", ["odds_ratio", "rate_ratio"])
@pytest.mark.parametrize("method", ["exact", "midp"])
def test_a_batch_equals_its_endpoints_one_by_one_far_into_the_tails(measure, method):
    rng = np.random.default_rng(1)
    totals = rng.integers(20, 120, (40, 4, 2))
    risks = rng.choice([0, 0.004, 0.02, 0.1], (40, 1, 2))
    risks[:3, 0] = [[0.5, 0.5], [0.02, 0.9], [0.97, 0]]
    events = rng.binomial(totals, risks)
    data = as_frame(events, totals)
    found = many(data, measure, method=method)
    fisher = many(data, measure, test="fisher").pvalue
    assert found.pvalue.min() < 1e-50
    for term, counts in enumerate(np.stack([events, totals], -1)[:, :, ::-1]):
        alone = from_rows(counts.reshape(-1, 4), measure).fit(measure, method)
        columns = [*LIMITS, "pvalue"]
        close(found[columns].iloc[term], row(alone)[columns], 1e-8, 0)
        exact = alone.test_exact()
        close(fisher.iloc[term], exact.pvalue_minlike, 1e-8, 0)


def test_the_table_has_each_arm_and_then_each_comparison():
    table = endpoint_table(rows(test="fisher"))
    frame = table.to_frame()
    assert frame.iloc[:, 0].str.strip().tolist() == [
        "Any event", "Gut", "Nausea", "Skin", "Itch", "Rash",
    ]  # fmt: skip
    assert frame.iloc[-1, 1:].tolist() == [
        "5 (5.8)", "9 (10.7)", "13 (15.5)",
        "4.9 (-3.7 to 14.1)", "0.277", "9.7 (0.4 to 19.7)", "0.048",
    ]  # fmt: skip
    heading = table.as_csv()
    for text in ("Placebo (N=86)", "Low (N=84)", "High vs Placebo", "% points (95% CI)"):
        assert text in heading
    assert heading.index("Placebo (N") < heading.index("High (N") < heading.index("Low (N")
    text = table.as_text()
    assert text.startswith("Risk difference for each endpoint")
    assert "\nSkin " in text
    assert "\n  Rash " in text
    assert "Method: score, crude. P is from Fisher's exact test." in text
    assert "Fisher" not in endpoint_table(rows()).as_text()
    close(table.data[LIMITS], rows()[LIMITS])


def test_a_filtered_and_sorted_frame_keeps_its_terms_under_their_classes():
    frame = rows().drop("Any", level="term").sort_values("estimate", ascending=False)
    shown = endpoint_table(frame).to_frame()
    assert shown.iloc[:, 0].str.strip().tolist() == ["Skin", "Itch", "Rash", "Gut", "Nausea"]
    assert shown.iloc[0, 1:].tolist() == [""] * 7
    low = endpoint_table(frame[frame.index.get_level_values(-1) == "arm[T.Low]"])
    assert "High" not in low.as_text()
    assert low.to_frame().iloc[2, 1:3].tolist() == ["5 (5.8)", "13 (15.5)"]


def test_the_table_follows_the_level_the_base_and_the_adjustment():
    frame = rows(alpha=0.1, adjust="holm")
    table = endpoint_table(frame, per=1000, digits=0, title="Table 3")
    text = " ".join(table.as_csv().split())
    assert "Risk difference per 1,000 (90% CI)" in text
    assert "Adjusted P is by Holm's method" in text
    assert table.as_text().startswith("Table 3")
    assert table.to_frame().iloc[-1, 1] == "5 (58)"
    assert table.to_frame().iloc[-1, -1] == f"{frame.pvalue_adjusted.iloc[-1]:.3f}"


def test_rates_say_their_unit_and_have_no_n():
    frame = StratifiedPersonTime.fit_many(
        "events ~ arm",
        cells(exit="years"),
        by=["organ", "term"],
        exposure="person_time",
        reference="Placebo",
        method="exact",
    )
    table = endpoint_table(frame)
    assert table.to_frame().iloc[-1, 1] == "5 (11.6)"
    assert table.to_frame().iloc[-1, 4].startswith("1.84 (")
    assert "Rates are per 100 person-years." in table.as_text()
    assert "N=" not in table.as_text()


def test_denominators_that_differ_are_shown_in_each_cell():
    events, totals = np.array([[[4, 9]], [[6, 5]]]), np.array([[[40, 50]], [[30, 50]]])
    table = endpoint_table(many(as_frame(events, totals), "risk_ratio", method="score"))
    assert table.to_frame().iloc[:, 1].tolist() == ["4/40 (10.0)", "6/30 (20.0)"]
    assert table.to_frame().iloc[:, 2].tolist() == ["9 (18.0)", "5 (10.0)"]


@doubts_allowed
def test_a_doubtful_row_is_marked_in_the_table_and_the_plot():
    frame = rows(method="mh")
    doubtful = frame.note != ""
    table = endpoint_table(frame)
    marked = table.to_frame().iloc[:, [4, 6]].stack().str.startswith("[a]")
    assert 0 < doubtful.sum() < len(frame)
    assert marked.tolist() == doubtful.tolist()
    assert "[a] Caution: " in table.as_text()
    assert not warnings_from(lambda: endpoint_table(frame))  # fit_many has warned
    left = plot_endpoints(frame).axes[0]
    assert "Nausea [a]" in [text.get_text() for text in left.get_yticklabels()]
    assert any("[a] Caution" in text.get_text() for text in left.texts)


def test_the_word_table_indents_terms(tmp_path):
    docx = pytest.importorskip("docx")
    endpoint_table(rows()).save(tmp_path / "safety.docx")
    (table,) = docx.Document(tmp_path / "safety.docx").tables
    stubs = {cell.text: cell.paragraphs[0] for cell in table.column_cells(0)}
    assert stubs["Rash"].paragraph_format.left_indent > 0
    assert not stubs["Skin"].paragraph_format.left_indent
    assert stubs["Skin"].runs[0].bold


def test_the_plot_draws_the_frames_numbers():
    frame = rows(alpha=0.1)
    figure = plot_endpoints(frame)
    left, right = figure.axes
    assert [text.get_text() for text in left.get_legend().get_texts()] == list(ARMS)
    assert left.get_yticklabels()[-1].get_text() == "Rash"
    close([line.get_xdata()[-1] for line in left.lines], [500 / 86, 900 / 84, 1300 / 84])
    assert right.get_xlabel() == "Risk difference, % points (90% CI)"
    for number, name in enumerate(["arm[T.High]", "arm[T.Low]"]):
        own = 100 * frame.xs(name, level="comparison")[LIMITS]
        points = right.lines[1 + 3 * number]
        close(points.get_xdata(), own.estimate)
        close(np.array(right.collections[number].get_segments())[:, :, 0], own[LIMITS[1:]])
        assert points.get_color() == left.lines[1 + number].get_color()
    close(right.lines[0].get_xdata(), 0)
    assert plot_endpoints(rows(measure="risk_ratio")).axes[1].get_xscale() == "log"


def test_long_labels_leave_room_for_both_panels():
    frame = rows().rename({"Skin": "GENERAL DISORDERS AND ADMINISTRATION SITE CONDITIONS"})
    figure = plot_endpoints(frame)
    figure.canvas.draw()
    assert all(ax.bbox.width > figure.bbox.width / 4 for ax in figure.axes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: endpoint_table(pd.DataFrame({"estimate": [1]})), "frame from fit_many"),
        (lambda: endpoint_table(fit([1, 2, 3, 4], method="exact")), "frame from fit_many"),
        (lambda: endpoint_table(rows().drop(columns="lower")), "lacks 'lower'"),
        (lambda: plot_endpoints(rows()[:0]), "no rows"),
        (lambda: endpoint_table(pd.concat([rows(), rows()])), "twice"),
        (lambda: rows(test="chi2"), "'fisher'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_footnotes_name_the_event_the_dropped_rows_and_the_test():
    data = people().replace({"site": {"north": "Any"}})
    data.loc[0, "arm"] = None
    frame = StratifiedTable2x2.fit_many("y ~ arm", data, by="site", event=0, method="exact")
    table = endpoint_table(frame)
    assert "Outcome: y = 0." in table.as_text()
    assert "Dropped 1 observation with a missing value in" in table.as_text()
    assert table.to_frame().iloc[:, 0].tolist() == ["Any", "south"]
    given = {"by": "site", "method": "exact", "test": "fisher"}
    smrs = StratifiedPersonTime.fit_many("y ~ arm", data, expected=0.3, **given)
    assert "n (SMR per 100)" in endpoint_table(smrs).as_csv()
    assert "P is from the exact conditional test." in endpoint_table(smrs).as_csv()


def test_adding_up_terms_is_refused_with_remedies_that_work():
    formula, data = "events + nonevents ~ arm", cells()
    for call in (
        lambda: StratifiedTable2x2.fit_many(formula, data, by="organ"),
        lambda: StratifiedTable2x2.fit_many(formula, data[data.term != "Any"], by="organ"),
        lambda: StratifiedTable2x2.fit_many(formula, data, by="term"),
        lambda: StratifiedTable2x2.from_formula(formula, data),
    ):
        with pytest.raises(InputError, match=r"count subjects again.*by=\['organ', 'term'\]"):
            call()
    given = {"subset": data.term == "Any", "by": "organ", "method": "exact"}
    assert set(StratifiedTable2x2.fit_many(formula, data, **given).total) == {84, 86}
    rash = StratifiedTable2x2.from_formula(formula, data[data.term == "Rash"])
    assert rash.cells.total.sum() == 254


def test_a_slope_is_labelled_as_one():
    data = {"term": ["x"] * 3, "dose": [0, 10, 20], "y": [20, 40, 80]}
    frame = StratifiedPersonTime.fit_many("y ~ dose", data, by="term", exposure=500)
    assert "Rate ratio per unit of dose (95% CI)" in endpoint_table(frame).as_csv()
    assert "Rates are per 100 units of " in endpoint_table(frame).as_csv()
    assert plot_endpoints(frame).axes[1].get_xlabel().startswith("Rate ratio per unit of dose")


def test_a_stratified_fisher_test_and_a_doubt_about_the_data_are_footnotes():
    data = people().assign(term="rash")
    data["y"] = data.y.mask(data.index % 5 == 0)
    with pytest.warns(PtstatsWarning, match="20% of the rows"):
        frame = StratifiedTable2x2.fit_many(FORMULA, data, by="term", test="fisher")
    text = endpoint_table(frame).as_csv()
    assert "P is from Fisher's exact test, within strata." in text
    assert "Caution: Dropped 20 observations" in text


def test_the_plot_reads_downwards_and_its_arrows_point_off_the_scale():
    events, totals = np.array([[[9, 0]], [[5, 6]], [[0, 9]]]), np.full((3, 1, 2), 50)
    left, right = plot_endpoints(
        many(as_frame(events, totals), "odds_ratio", method="exact")
    ).axes
    assert left.yaxis_inverted()
    assert right.yaxis_inverted()
    no_effect, _, below, above = right.lines
    close(no_effect.get_xdata(), 1)
    assert (below.get_marker(), above.get_marker()) == ("<", ">")
    close([*below.get_xdata(), *above.get_xdata()], right.get_xlim())
    close([*below.get_ydata(), *above.get_ydata()], left.get_yticks()[[0, 2]])
