"""Every note is in the summary, and every doubt is in each table and plot."""

import re

import numpy as np
import pandas as pd
import pytest

from ptstats import (
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    endpoint_table,
    plot_endpoints,
    tabulate_followup,
)
from ptstats._notes import notes_of
from ptstats._tables._words import Words
from tests.every_method import EVERY_FIT, EVERY_PAIR_OF_CHOICES, Analysis
from tests.helpers import (
    doubts_allowed,
    fit,
    noted,
    register,
    text_of,
    warnings_from,
)


def awkward(case):
    """Small counts, with a doubt and a note on the data, and both from a tabulation."""
    analysis = Analysis(case, per_cell=3)
    data = analysis.data.assign(s=lambda d: d.s.map(dict(enumerate("abcdef"))))
    data.loc[data.s == "c", "y"] = 0
    gaps = data[::5].assign(s=None), data[:1].assign(half=np.nan)
    data = pd.concat([data, *gaps], ignore_index=True)
    data.attrs = {
        "breaks": {},
        "notes": ("A tabulated note.", "A tabulated doubt. Its remedy."),
        "cautions": ("A tabulated doubt.",),
    }
    analysis.data = data.rename(columns={"s": "S"})
    analysis.data.attrs = data.attrs
    return analysis


def facts(notes):
    """A view drops quotes, and a panel of one comparison need not say which it is."""
    texts = (Words(None, {}, {}).sentence(note.fact) for note in notes if note.doubt)
    return [re.sub(r"^For \S+ = \d vs [^:]*: ", "", text) for text in texts]


@doubts_allowed
@EVERY_PAIR_OF_CHOICES
def test_every_note_reaches_every_view(case):
    analysis = awkward(case)
    result, subgroups, many = analysis.fit(), analysis.subgroups(), analysis.many()
    for text in (
        "A tabulated note",
        "A tabulated doubt",
        "Read the column",
        "Dropped",
    ):
        assert noted(result, text)
    assert all(note in text_of(result.summary()) for note in result.notes)
    views = [result.table(), result.table(adjust=[[]])]
    if case.is_plain:  # a variant changes no view's way with notes, and plots are slow
        views += [] if case.covariate else [result.plot_forest(), result.plot_trend()]
        views += [result.plot_groups()] if case.term == "C(g)" else []
    for view in views:
        assert all(fact in text_of(view) for fact in facts(result.notes))
    assert set(facts(result.notes)) <= set(facts(subgroups.notes))
    for view in [subgroups.table(), *([subgroups.plot_forest()] if case.is_plain else [])]:
        assert all(fact in text_of(view) for fact in facts(subgroups.notes))
    own = [fact for fact in facts(notes_of(many.attrs)) if "should not be trusted" not in fact]
    for view in [endpoint_table(many), *([plot_endpoints(many)] if case.is_plain else [])]:
        assert all(fact in text_of(view) for fact in own)
        assert ("[a] Caution" in text_of(view)) == many.doubtful.any()


@EVERY_FIT
def test_each_doubt_of_a_result_has_warned_once(case):
    found = []
    said = warnings_from(lambda: found.append(awkward(case).fit()))
    doubts = [str(x) for x in found[0].notes if x.doubt and "tabulated" not in x]
    assert sorted(said) == sorted(doubts)


def test_a_warning_from_tabulation_reaches_the_table_and_does_not_warn_again():
    people = register(n=600).assign(sex=lambda d: d.sex.mask(d.index % 5 == 0))
    with pytest.warns(PtstatsWarning, match="20% of the rows"):
        cells = tabulate_followup(people, entry="entry", exit="exit", event="died", by="sex")
    result = StratifiedPersonTime.from_formula(
        "events ~ sex", cells, exposure="person_time"
    ).fit()
    assert noted(result, "20% of the rows")
    assert "Caution: Dropped 160 observations" in text_of(result.table())


def test_the_table_says_how_many_people_counted():
    result = fit([[30, 70, 18, 82], [0, 20, 0, 25], [9, 41, 0, 0]])
    assert "rests on 200 of 295 observations and 48 of 57 cases" in text_of(result.table())
    assert "rests on" not in text_of(fit([[30, 70, 18, 82]] * 2).table())


def many_with_a_rare_term():
    data = {
        "term": list("aaabbb"),
        "arm": list("xyz") * 2,
        "yes": [30, 40, 35, 1, 9, 2],
        "n": 99,
    }
    formula = "yes ~ arm"
    with pytest.warns(PtstatsWarning, match="should not be trusted"):
        return StratifiedTable2x2.fit_many(
            formula, pd.DataFrame(data), by="term", totals="n", method="mh"
        )


def test_a_caution_outlives_an_edit_of_the_note():
    rows = many_with_a_rare_term()
    assert rows.doubtful.tolist() == [False, False, False, True]
    assert rows.columns[-2] == "doubtful"
    for edited in (
        rows.assign(note=""),
        rows.drop(columns="note"),
        rows.drop(columns="doubtful"),
    ):
        assert endpoint_table(edited).as_text() == endpoint_table(rows).as_text()


@pytest.mark.parametrize("view", [endpoint_table, plot_endpoints])
def test_an_arm_that_was_filtered_out_is_never_blank(view):
    rows = many_with_a_rare_term()
    with pytest.warns(PtstatsWarning, match="Some arms of 'b' were filtered out"):
        shown = view(rows[rows.events / rows.total >= 0.05])
    assert "Caution: Some arms of 'b' were filtered out" in text_of(shown)
    if view is endpoint_table:
        assert shown.to_frame().iloc[1, [3, 6]].tolist() == ["filtered out"] * 2


def test_each_endpoint_and_subgroup_is_held_to_the_share_of_missing_values():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"k": np.repeat(range(4), 200), "g": [0, 1] * 400})
    data["y"] = np.where(data.index < 34, np.nan, rng.random(800) < 0.4)
    with pytest.warns(PtstatsWarning, match="1 of 4 rows.*Over a tenth"):
        rows = StratifiedTable2x2.fit_many("y ~ g", data, by="k")
    assert rows.doubtful.tolist() == [True, False, False, False]
    with pytest.warns(PtstatsWarning, match="For k = 0: Over a tenth"):
        StratifiedTable2x2.fit_subgroups("y ~ g", data, by="k")


@doubts_allowed
def test_halves_go_away_from_zero():
    cells = fit([1, 79, 3, 1997], "risk_difference", "score").table(per=100).to_frame()
    assert cells["%"].tolist() == ["0.2", "1.3"]
    assert "1.13 (" in str(fit([45, 55, 40, 60], "risk_ratio").table())
    assert "-12.5 (" in str(fit([30, 50, 40, 40], "risk_difference").table(digits=1))
    assert "-13 (" in str(fit([30, 50, 40, 40], "risk_difference").table(digits=0))
