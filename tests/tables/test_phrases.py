"""Labels go into a note by its pieces, and never by a search of its text."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, StratifiedTable2x2, endpoint_table, estimate_table
from ptstats import _phrases as say
from ptstats._notes import doubt
from ptstats._tables._words import Words
from tests.helpers import doubts_allowed, text_of

LABELS = {"y": "relapse", "x": "dose", ("x", 2): "High", "s": "site", ("s", 1): "Leeds"}


def worded(text):
    return Words(LABELS, {}, {}).sentence(text)


def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.resize([0, 1, 2], 600), "s": np.repeat([1, 2], 300)})
    data["y"] = (rng.random(600) < np.where(data.x == 2, 0.01, 0.3) * data.x.clip(0.1)) * 1.0
    return data.assign(y=data.y.mask(data.index < 5), term="rash", id=data.index // 2)


def test_a_phrase_is_its_message_and_keeps_its_pieces():
    note = doubt("In " + say.column("s") + ", " + say.value("s", 1) + " is odd.", "Drop it.")
    assert note == "In 's', 1 is odd. Drop it."
    for copy in (note, pickle.loads(pickle.dumps(note))):
        assert worded(copy.about("Crude").fact) == "Crude: In site, Leeds is odd."


def test_words_that_only_look_like_a_column_stay():
    assert worded("The letter 'y', and x = 2.0") == "The letter 'y', and x = 2.0"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("C(x, Treatment(1))[T.2]", "dose: High"),
        ("x[T.2.0]:s[1]", "dose: High, site: Leeds"),
        ("band[T.(0, 5]]", "band: >0 to 5"),
        ("flag[T.True]", "flag: Yes"),
        ("bs(age, df=3)[0]", "bs(age, df=3)[0]"),
    ],
)
def test_patsys_names(name, expected):
    assert worded(say.parameter(name)) == expected


@doubts_allowed
def test_a_comparison_and_a_footnote_take_the_labels():
    result = StratifiedTable2x2.from_formula("y ~ C(x) + strata(s)", trial()).fit(method="mh")
    for view in (
        result.table(labels=LABELS),
        estimate_table(result.summary_frame(), labels=LABELS),
    ):
        assert "For High vs dose = 0: " in text_of(view)
        assert "a missing value in relapse." in text_of(view)


@doubts_allowed
@pytest.mark.parametrize(
    "trip",
    [
        lambda rows: pickle.loads(pickle.dumps(rows)),
        lambda rows: pd.read_csv(io.StringIO(rows.to_csv())),
        lambda rows: pd.read_json(io.StringIO(rows.reset_index().to_json(double_precision=15))),
        lambda rows: rows.reset_index().merge(
            pd.DataFrame({"term": trial().term.unique(), "z": 1})
        ),
    ],
    ids=["pickle", "CSV", "JSON", "merge"],
)
def test_a_frame_of_endpoints_makes_the_same_table_after_a_trip(trip):
    rows = StratifiedTable2x2.fit_many("y ~ C(x)", trial(), by="term", cluster="id")
    assert b"ptstats." not in pickle.dumps(rows)  # it opens without our classes
    expected = endpoint_table(rows, labels=LABELS | {"id": "patient"}).as_text()
    assert "Outcome: relapse." in expected
    assert "clusters of patient" in text_of(expected)
    assert endpoint_table(trip(rows), labels=LABELS | {"id": "patient"}).as_text() == expected


@doubts_allowed
def test_a_frame_that_lacks_its_description_or_mixes_two_is_refused():
    ratio, difference = (
        StratifiedTable2x2.fit_many("y ~ C(x)", trial(), by="term", measure=measure)
        for measure in ("risk_ratio", "risk_difference")
    )
    for frame, cause in (
        (ratio.drop(columns="ptstats_analysis"), "Keep that column"),
        (pd.concat([ratio, difference]), "not all from one call"),
        (ratio.assign(ptstats_analysis="{"), "has been changed"),
        (ratio.assign(ptstats_analysis='{"format": 99}'), "a later release"),
    ):
        with pytest.raises(InputError, match=cause):
            endpoint_table(frame)


@doubts_allowed
def test_our_notes_lose_their_remedies_and_a_users_note_is_kept():
    rows = StratifiedTable2x2.fit_many("y ~ C(x)", trial(), by="term", method="mh")
    assert 'method="' in rows.note.iloc[1]
    rows.iloc[0, rows.columns.get_loc("note")] = "From one site (n=12)."
    own, ours = estimate_table(rows).to_frame()["Note"].iloc[1:]
    assert own == "From one site (n=12)."
    assert "Mantel-Fleiss" in ours
    assert "=" not in ours
