"""Thresholds, order and worst grades in a table of adverse events."""

import pandas as pd
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedTable2x2,
    endpoint_table,
    plot_endpoints,
    tabulate_events,
)
from tests.helpers import text_of

COUNTS = {
    ("Eye", "Blur"): [1, 2],
    ("Gut", "Colic"): [0, 4],
    ("Gut", "Nausea"): [5, 1],
    ("Skin", "Itch"): [3, 9],
    ("Skin", "Rash"): [20, 2],
}


def rows(counts=COUNTS, **options):
    subjects = pd.DataFrame({"id": range(200), "arm": ["a"] * 100 + ["b"] * 100})
    listing = [
        (100 * arm + i, *names, 1 + i % 2)
        for names, both in counts.items()
        for arm, count in enumerate(both)
        for i in range(count)
    ]
    events, terms = (
        pd.DataFrame(listing, columns=["id", "soc", "term", "grade"]),
        ["soc", "term"],
    )
    cells = tabulate_events(subjects, events, id="id", terms=terms, by="arm", **options)
    return StratifiedTable2x2.fit_many(
        "events + nonevents ~ arm",
        cells,
        by=[*terms, *options.values()],
        measure="risk_difference",
        method="score",
    )


def stubs(table):
    return table.to_frame().iloc[:, 0].str.strip().tolist()


def test_a_term_is_kept_with_all_its_arms_if_one_reaches_the_threshold():
    table = endpoint_table(rows(), at_least=5)
    assert stubs(table) == ["Any event", "Gut", "Nausea", "Skin", "Itch", "Rash"]
    assert table.to_frame().iloc[1:3, 1:3].to_numpy().tolist() == [
        ["5 (5.0)", "4 (4.0)"],
        ["5 (5.0)", "1 (1.0)"],
    ]
    assert "if they reach 5% in any arm" in text_of(table)
    assert len(table.data) == 6
    assert stubs(endpoint_table(rows(), at_least=50, per=1000)) == stubs(table)


def test_the_commonest_come_first_within_each_class():
    assert stubs(endpoint_table(rows(), sort="risk")) == [
        *("Any event", "Skin", "Rash", "Itch", "Gut", "Nausea", "Colic", "Eye", "Blur")
    ]


def test_a_frame_without_its_classes_is_a_flat_list():
    flat = rows().drop("Any", level="term").droplevel("soc")
    table = endpoint_table(flat, sort="risk", at_least=4)
    assert table.to_frame().iloc[:, 0].tolist() == ["Rash", "Itch", "Nausea", "Colic"]


def test_grades_stand_under_their_term_whatever_their_size():
    table = endpoint_table(rows(worst="grade"), at_least=15, sort="risk")
    assert stubs(table)[-3:] == ["Rash", "1", "2"]
    assert table.to_frame().iloc[-3:, 2].tolist() == ["2 (2.0)", "1 (1.0)", "1 (1.0)"]
    assert "Itch" not in stubs(table)
    assert "under their worst grade" in text_of(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_least": 50}, "No endpoint reaches"),
        ({"at_least": -1}, "at_least"),
        ({"sort": "p"}, "risk"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        endpoint_table(rows(), **options)


def test_a_long_plot_says_how_to_shorten_it():
    many = rows({("Skin", f"Term {i}"): [1 + 8 * (i < 3), 2] for i in range(90)})
    with pytest.warns(PtstatsWarning, match="at_least="):
        plot_endpoints(many)
    assert "Term 3" not in text_of(plot_endpoints(many, at_least=5))


def test_one_grade_alone_can_have_a_threshold():
    graded = rows(worst="grade")
    table = endpoint_table(graded[graded.index.get_level_values("grade") == 2], at_least=10)
    assert stubs(table) == ["Any event", "2", "Skin", "2", "Rash", "2"]


def test_the_subtotal_of_one_class_is_not_called_any_event():
    assert stubs(endpoint_table(rows().xs("Skin", level="soc"))) == ["Any", "Itch", "Rash"]
