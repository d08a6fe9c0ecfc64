"""tabulate_events: who is counted, for how long, and what is said about the rest."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, tabulate_events
from tests.helpers import close, warnings_from

SUBJECTS = pd.DataFrame(
    {"id": list("abcd"), "arm": ["A", "A", "B", "B"], "start": 0.0, "end": [4.0, 2.0, 5.0, 1.0]}
)
EVENTS = pd.DataFrame(
    [("a", "skin", "rash", 3.0), ("a", "skin", "rash", 1.0), ("a", "skin", "itch", 0.5),
     ("c", "gut", "nausea", 2.0), ("c", "skin", "rash", 4.0)],
    columns=["id", "organ", "term", "onset"],
)  # fmt: skip
TIMES = {"entry": "start", "exit": "end", "onset": "onset"}


def tabulate(subjects=SUBJECTS, events=EVENTS, **more):
    more = {"id": "id", "terms": ["organ", "term"], "by": "arm"} | more
    return tabulate_events(subjects, events, **more)


def with_note(**arguments):
    """Give the one note of a tabulation, and its table. In so few rows, any loss warns."""
    tables = []
    warnings_from(lambda: tables.append(tabulate(**arguments)))
    (text,) = tables[0].attrs["notes"]
    return text.partition(" That is")[0], tables[0].set_index(["organ", "term", "arm"])


def with_event(*event):
    return pd.concat([EVENTS, pd.DataFrame([event], columns=EVENTS.columns)])


def test_a_listing_worked_by_hand():
    assert tabulate(**TIMES).astype(object).to_numpy().tolist() == [
        ["Any", "Any", "A", 1, 1, 3, 2.5], ["Any", "Any", "B", 1, 1, 2, 3.0],
        ["gut", "Any", "A", 0, 2, 0, 6.0], ["gut", "Any", "B", 1, 1, 1, 3.0],
        ["gut", "nausea", "A", 0, 2, 0, 6.0], ["gut", "nausea", "B", 1, 1, 1, 3.0],
        ["skin", "Any", "A", 1, 1, 3, 2.5], ["skin", "Any", "B", 1, 1, 1, 5.0],
        ["skin", "itch", "A", 1, 1, 1, 2.5], ["skin", "itch", "B", 0, 2, 0, 6.0],
        ["skin", "rash", "A", 1, 1, 2, 3.0], ["skin", "rash", "B", 1, 1, 1, 5.0],
    ]  # fmt: skip
    assert list(tabulate()) == ["organ", "term", "arm", "events", "nonevents", "episodes"]


def random_trial(seed, people=60, events=200, terms=12):
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame({"id": rng.permutation(people), "start": rng.random(people)})
    subjects["end"] = subjects.start + rng.uniform(0.5, 2, people)
    subjects["arm"], subjects["site"] = rng.integers(0, 3, (2, people))
    owners = subjects.sample(events, replace=True, random_state=seed)
    listing = pd.DataFrame({"id": owners.id, "term": rng.integers(0, terms, events)})
    onsets = owners.start + rng.random(events) * (owners.end - owners.start)
    return subjects, listing.assign(organ=listing.term % 3, onset=onsets)


@pytest.mark.parametrize("seed", range(3))
def test_each_cell_is_what_a_join_of_subjects_and_terms_gives(seed):
    subjects, events = random_trial(seed)
    for cell in tabulate(subjects, events, by=["arm", "site"], **TIMES).itertuples():
        own = events
        for name in ("organ", "term"):
            if getattr(cell, name) != "Any":
                own = own[own[name] == getattr(cell, name)]
        at_risk = subjects[(subjects.arm == cell.arm) & (subjects.site == cell.site)]
        first = at_risk.id.map(own.groupby("id").onset.min())
        assert (cell.events, cell.nonevents) == (first.notna().sum(), first.isna().sum())
        assert cell.episodes == own.id.isin(at_risk.id).sum()
        close(cell.person_time, (first.fillna(at_risk.end) - at_risk.start).sum())


def test_the_order_of_rows_changes_nothing():
    subjects, events = random_trial(0)
    pd.testing.assert_frame_equal(
        tabulate(subjects, events, **TIMES), tabulate(subjects[::-1], events[::-1], **TIMES)
    )


def test_memory_is_for_the_listing_and_the_cells():
    subjects, events = random_trial(0, people=20_000, events=20_000, terms=2_000)
    tracemalloc.start()
    tabulate(subjects, events)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2_000 / 2  # half a byte for each subject and term


def test_whole_days_count_the_day_of_onset_and_of_exit():
    first = pd.Timestamp("2020-01-01")

    def dated(data, *names):
        return data.assign(**{n: first + pd.to_timedelta(2 * data[n], "D") for n in names})

    subjects, events = dated(SUBJECTS, "start", "end"), dated(EVENTS, "onset")
    elapsed, whole = (tabulate(subjects, events, **TIMES, calendar=c) for c in (False, True))
    close(elapsed.person_time * 365.25, 2 * tabulate(**TIMES).person_time)
    close(whole.person_time * 365.25, elapsed.person_time * 365.25 + 2)


def test_without_onsets_everyone_is_followed_to_exit():
    close(tabulate(exit="end", unit="days").person_time, 6 / 365.25)


def test_an_empty_listing_gives_the_overall_rows():
    table = tabulate(events=EVENTS[:0])
    assert table[["term", "events", "nonevents"]].to_numpy().tolist() == [["Any", 0, 2]] * 2


def test_ids_match_whether_they_are_floats_or_integers():
    numbers = dict(zip("abcd", range(4), strict=True))
    subjects = SUBJECTS.assign(id=SUBJECTS.id.map(numbers).astype(float))
    events = EVENTS.assign(id=EVENTS.id.map(numbers))
    pd.testing.assert_frame_equal(tabulate(subjects, events), tabulate())


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("z", "skin", "rash", 1.0), "Left out 1 event of no known subject: 'z'."),
        ((None, "skin", "rash", 1.0), "Left out 1 event of no known subject."),
        (("b", "skin", "rash", -1.0), "Left out 1 event with an onset before entry."),
        (("b", "skin", "rash", 2.5), "Left out 1 event with an onset after exit."),
    ],
)
def test_events_that_are_left_out_are_counted(event, message):
    text, table = with_note(events=with_event(*event), **TIMES)
    assert text == message
    close(table, tabulate(**TIMES).iloc[:, 3:])


@pytest.mark.parametrize("blank", ["", "  ", None])
def test_a_blank_term_counts_as_uncoded(blank):
    text, table = with_note(events=with_event("b", "skin", blank, 1.0))
    assert text == "Counted 1 event with a blank 'term' as 'Uncoded'."
    assert table.events["skin", "Uncoded", "A"] == 1
    assert table.events["skin", "Any", "A"] == 2


def test_an_event_without_an_onset_counts_and_takes_no_time():
    text, table = with_note(events=with_event("b", "skin", "rash", np.nan), **TIMES)
    assert text.startswith("Counted 1 event with no 'onset' as if they began at exit")
    assert table.loc[("skin", "rash", "A"), ["events", "person_time"]].tolist() == [2, 3.0]


def test_an_incomplete_subject_goes_with_their_events():
    text, table = with_note(subjects=SUBJECTS.assign(arm=[None, "A", "B", "B"]))
    assert text == "Dropped 1 subject with a missing value in 'arm', and their events."
    assert table.loc[("Any", "Any", "A")].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"subjects": pd.concat([SUBJECTS, SUBJECTS[:1]])}, "repeats 'a'"),
        ({"events": EVENTS.assign(id=1)}, "No event belongs to a subject"),
        ({"events": EVENTS.assign(term="Any")}, "labels the subtotals"),
        ({"onset": "onset"}, "needs exit="),
        ({"terms": []}, "at least one"),
        ({"terms": "arm"}, "two columns named 'arm'"),
        ({"by": "site"}, "'site'"),
        ({"subjects": SUBJECTS.assign(end=-1.0), **TIMES}, "before"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        tabulate(**arguments)


def test_each_grade_is_what_a_maximum_by_subject_gives():
    subjects, events = random_trial(0)
    events["grade"] = np.random.default_rng(0).choice([1, 2, 10], len(events))
    times = {"entry": "start", "exit": "end"}
    table, plain = (tabulate(subjects, events, worst=w, **times) for w in ("grade", None))
    assert list(table)[:4] == ["organ", "term", "grade", "arm"]
    assert table.attrs["terms"] == ("organ", "term", "grade")
    assert table.grade.dtype == pd.CategoricalDtype(["Any", 1, 2, 10], ordered=True)
    overall = table[table.grade == "Any"].drop(columns="grade").reset_index(drop=True)
    pd.testing.assert_frame_equal(overall, plain)
    for cell in table[table.grade != "Any"].itertuples():
        at_risk = subjects[subjects.arm == cell.arm]
        own = events[events.id.isin(at_risk.id)]
        for name in ("organ", "term"):
            if getattr(cell, name) != "Any":
                own = own[own[name] == getattr(cell, name)]
        assert cell.events == (own.groupby("id").grade.max() == cell.grade).sum()
        assert cell.events + cell.nonevents == len(at_risk)
        assert cell.episodes == (own.grade == cell.grade).sum()
        close(cell.person_time, (at_risk.end - at_risk.start).sum())


def test_text_grades_are_refused_and_the_advice_works():
    text = pd.Series(["low", "high", "low", "medium", "low"])
    for grade in (text, text.astype("category")):
        with pytest.raises(InputError, match=r"grades with an order.*set_categories"):
            tabulate(events=EVENTS.assign(grade=grade), worst="grade")
    grade = text.astype("category").cat.set_categories(["low", "medium", "high"], ordered=True)
    table = tabulate(events=EVENTS.assign(grade=grade), worst="grade")
    assert table[:8].query("events > 0").grade.tolist() == ["Any", "Any", "medium", "high"]


def test_numbers_in_an_unordered_categorical_go_by_size():
    grade = pd.Categorical([1, 3, 1, 1, 1], [3, 1])
    table = tabulate(events=EVENTS.assign(grade=grade), worst="grade")
    assert table.grade.cat.categories.tolist() == ["Any", 1, 3]


def test_a_blank_grade_is_not_the_mildest():
    text, table = with_note(events=EVENTS.assign(grade=[None, 1, 2, 2, None]), worst="grade")
    assert text.startswith("'grade' is blank for 2 events")
    assert list(map(str, table.grade.cat.categories)) == ["Any", "1", "2", "Ungraded"]
    rash = table.query("term == 'rash'").sort_index(kind="stable")
    assert rash.events.tolist() == [1, 1, 0, 0, 1, 0, 0, 1]
    assert rash.episodes.tolist() == [2, 1, 0, 1, 1, 0, 0, 1]


def test_grades_of_an_empty_listing():
    table = tabulate(events=EVENTS.assign(grade="mild")[:0], worst="grade")
    assert table[["grade", "nonevents"]].to_numpy().tolist() == [["Any", 2]] * 2


@pytest.mark.parametrize(
    ("grade", "arguments", "message"),
    [
        (1, TIMES, "worst= cannot go with onset="),
        (1, {"worst": "term"}, "two columns named 'term'"),
        (1, {"worst": ["grade"]}, "one column"),
        (pd.Categorical(["Any"] * 5, ordered=True), {}, "Rename it"),
    ],
)
def test_refusals_of_grades(grade, arguments, message):
    with pytest.raises(InputError, match=message):
        tabulate(events=EVENTS.assign(grade=grade), **{"worst": "grade"} | arguments)
