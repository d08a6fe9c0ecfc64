"""Stacked and merged tables, and footnotes that the user adds or replaces."""

import io
import pickle

import docx
import pandas as pd
import pytest

from ptstats import (
    InputError,
    PtstatsWarning,
    StratifiedPersonTime,
    StratifiedTable2x2,
    estimate_table,
    merge_tables,
    stack_tables,
)
from tests.helpers import BASE, ROOT, fit, text_of
from tests.writers.examples import SUFFIXES, footnotes, pdflatex, printed_pages, saved_text

MATCHED = pd.read_csv(ROOT / "examples" / "data" / "matched.csv")
COHORT = pd.read_csv(ROOT / "examples" / "data" / "diabetes.csv")
MODELS = {"Crude": [], "Adjusted": ["bmi"]}


def cases(exposure, data=MATCHED, **options):
    model = StratifiedTable2x2.from_formula(f"case ~ {exposure} + bmi + strata(set)", data)
    models = {"Model 1": ["set"], "Model 2": ["set", "bmi"]}
    return model.fit().table(**{"adjust": models, "layout": "case_control", **options})


def deaths(sex="FM", measure="risk_ratio", **options):
    people = COHORT[COHORT.sex.isin(list(sex))]
    model = StratifiedTable2x2.from_formula("died ~ C(smoking) + bmi", people)
    return model.fit(measure).table(adjust=MODELS, **options)


def by_sex(**options):
    return merge_tables({"Women": deaths("F", **options), "Men": deaths("M", **options)})


def estimates(estimate, **columns):
    limits = {"estimate": estimate, "lower": 0.5, "upper": 9.0}
    return estimate_table(pd.DataFrame(limits | columns, index=["a"]))


def test_users_notes_that_look_like_ours_are_all_kept():
    first, second = "CI, cochlear implant.", "CI, cardiac index, in L/min per square metre."
    table = stack_tables(
        [cases("C(alcohol)").with_note(first), cases("education").with_note(second)]
    )
    notes = footnotes(table)
    assert {f"Alcohol: {first}", f"Education: {second}"} <= set(notes)
    assert notes[-1] == "CI, confidence interval."


def test_joined_tables_spell_out_every_abbreviation_once():
    frame = pd.DataFrame({"estimate": [2.0], "lower": [1.0], "upper": [3.0]})
    ratios = estimate_table(frame, heading="SMR")
    gaps = estimate_table(frame * float("nan"))
    for second in (gaps, pickle.loads(pickle.dumps(gaps))):
        assert footnotes(merge_tables([ratios, second])) == [
            "CI, confidence interval; SMR, standardised mortality ratio; NE, not estimable."
        ]


@pytest.mark.parametrize("order", [1, -1])
def test_a_slope_stacks_beside_groups_of_cases_and_controls(order):
    parts = [cases("education"), cases("C(alcohol)")][::order]
    table = stack_tables(parts)
    rows = table.to_frame().to_numpy().tolist()
    assert all(row in rows for part in parts for row in part.to_frame().to_numpy().tolist())
    assert "Cases, n\N{NO-BREAK SPACE}(%)" in table.as_html()


def test_five_blocks_get_one_footnote_each_beside_those_of_all():
    data = MATCHED.assign(**{f"x{i}": MATCHED.pack_years > 5 * i for i in range(5)})
    for i in range(5):
        data[f"x{i}"] = data[f"x{i}"].astype(float).mask(data["set"] <= i + 1)
    parts = [cases(f"x{i}", data) for i in range(5)]
    of_all, *of_each, abbreviations = footnotes(stack_tables(parts))
    assert of_all.startswith("Method: conditional")
    assert abbreviations == "CI, confidence interval."
    for i, paragraph in enumerate(of_each):
        assert paragraph.startswith(f"x{i}: ")
        assert f"Dropped {3 * (i + 1)} observations" in paragraph
    assert len(of_each) == 5


def test_a_note_of_one_unnamed_block_does_not_pass_for_all():
    table = stack_tables([estimates(1.0), estimates(2.0).with_note("Imputed.")])
    assert "Part 2: Imputed." in footnotes(table)


def test_the_advice_on_columns_that_differ_works():
    def rates(years, **options):
        model = StratifiedPersonTime([30, 50], ["a", "b"], exposure=[years, years])
        return model.fit().table(**options)

    def adjusted(name, **options):
        model = StratifiedTable2x2.from_formula(f"died ~ sex + {name}", COHORT)
        return model.fit().table(**options)

    with pytest.raises(InputError, match="the same per="):
        stack_tables([rates(1e3), rates(1e6)])
    stack = stack_tables([rates(1e3, per=1000), rates(1e6, per=1000)])
    assert {"30.00", "0.03"} <= set(stack.to_frame()["Rate per 1,000"])
    with pytest.raises(InputError, match="adjust= as a dict"):
        stack_tables([adjusted("bmi"), adjusted("hba1c")])
    stack = stack_tables(adjusted(x, adjust={"Full": [x]}) for x in ("bmi", "hba1c"))
    assert "Full: P" in stack.to_frame()
    with pytest.raises(InputError, match=r"It has 'P'.*without\(\)"):
        stack_tables([estimates(1.0), estimates(2.0, pvalue=0.5)])
    assert (
        len(stack_tables([estimates(1.0), estimates(2.0, pvalue=0.5).without("P")]).data) == 2
    )


def test_a_dict_heads_each_table_above_its_own_spanning_headings():
    women, men, table = deaths("F").to_frame(), deaths("M").to_frame(), by_sex()
    parts = [women.iloc[:, 1:].add_prefix("Women: "), men.iloc[:, 1:].add_prefix("Men: ")]
    pd.testing.assert_frame_equal(
        table.to_frame(), pd.concat([women.iloc[:, :1], *parts], axis=1)
    )
    lines = table.as_text().splitlines()
    assert lines[0] == deaths().as_text().splitlines()[0]
    assert [lines[2].split(), lines[4].split()] == [["Women", "Men"], [*MODELS] * 2]
    assert table.as_html().split("</thead>")[0].count("<tr>") == 3
    assert r"\multicolumn{7}{c}{Women} \\\cmidrule(l){2-8}" in table.as_latex()
    assert table.data["table"].unique().tolist() == ["Women", "Men"]
    assert sorted(footnotes(table)) == sorted(footnotes(deaths()))


def test_two_measures_share_their_counts_but_each_keeps_its_p():
    ratio, difference = deaths(), deaths(measure="risk_difference")
    assert ratio.to_frame()["Crude: P"].equals(difference.to_frame()["Crude: P"])
    shown = merge_tables([ratio, difference]).to_frame()
    assert list(shown).count("Events") == list(shown).count("People") == 1
    assert list(shown)[:8] == list(ratio.to_frame())
    assert list(shown)[-2:] == list(difference.to_frame())[-2:]
    assert list(shown).count("Crude: P") == 2


def test_a_list_is_headed_only_if_its_columns_look_alike():
    assert list(merge_tables([deaths("F"), deaths("M")]).to_frame())[1] == "(1): Events"
    titled = merge_tables(deaths(sex, title=sex) for sex in "FM")
    assert list(titled.to_frame())[1] == "F: Events"
    assert str(titled).startswith("F; M\n")
    assert merge_tables([deaths(), deaths()]).to_frame().equals(deaths().to_frame())


def test_shared_columns_keep_their_side_and_no_heading_is_left_empty():
    tables = {name: estimates(x, n=9, pvalue=0.5) for name, x in (("A", 1.0), ("B", 2.0))}
    expected = ["", "n", "A: Estimate (95% CI)", "B: Estimate (95% CI)", "P"]
    assert list(merge_tables(tables).to_frame()) == expected
    same = merge_tables(dict.fromkeys("AB", estimates(1.0, n=9)))
    assert list(same.to_frame()) == expected[:-1]


def test_rows_that_differ_are_named_and_the_advice_works():
    never = {("smoking", 0): "Never"}
    with pytest.raises(InputError, match=r"table 2 .* row 1 it has 'Never', .* has '0'"):
        merge_tables([deaths("F"), deaths("M", labels=never)])
    with pytest.raises(
        InputError, match="row 4 it has nothing, where the first has 'P for trend'"
    ):
        merge_tables([deaths("F", trend=True), deaths("M")])
    shown = by_sex(labels=never, trend=True).to_frame()
    assert shown.iloc[:, 0].tolist() == ["Never", "1", "2", "P for trend"]
    different = [cases("C(alcohol)"), cases("I(pack_years > 20)")]
    with pytest.raises(InputError, match="stack_tables"):
        merge_tables(different)
    assert len(stack_tables(different).to_frame()) == 7


@pytest.mark.parametrize("tables", [[], {}, "table", None, [pd.DataFrame()], {"a": 1}])
def test_only_tables_are_merged(tables):
    with pytest.raises(InputError, match="a list or a dict of tables"):
        merge_tables(tables)


def test_without_reaches_every_row_of_headings_and_their_footnotes():
    men = deaths("M", trend=True).with_note("Conscripts.")
    table = merge_tables({"Women": deaths("F", trend=True), "Men": men})
    assert "Men: Conscripts." in footnotes(table)
    assert "Men" not in text_of(table.without("Men"))
    assert "P is from" not in text_of(table.without("P"))
    assert table.without("P").to_frame().iloc[-1, -1] == "<0.001"
    for heading, count in (("Crude", 4), ("Men: Crude", 2), ("Men: Crude: P", 1), ("%", 2)):
        assert table.without(heading).to_frame().shape[1] == 15 - count


def test_stacking_and_merging_commute():
    parts = {
        sex: [deaths(sex, labels={"smoking": name}) for name in ("Pipe", "Cigar")]
        for sex in "FM"
    }
    parts["M"][1] = parts["M"][1].with_note("Recalled.")
    merged = merge_tables({sex: stack_tables(blocks) for sex, blocks in parts.items()})
    stacked = stack_tables(merge_tables({sex: parts[sex][i] for sex in "FM"}) for i in (0, 1))
    assert merged.to_frame().equals(stacked.to_frame())
    assert "M; Cigar: Recalled." in footnotes(merged)
    assert "Cigar; M: Recalled." in footnotes(stacked)
    assert "Recalled" not in text_of(stacked.without("M"))


def test_with_notes_replaces_every_footnote_and_keeps_the_doubts_in_notes():
    with pytest.warns(PtstatsWarning):
        table = (
            StratifiedTable2x2.from_tables([2, 8, 1, 9])
            .fit(method="mh")
            .table()
            .with_note("Old.")
        )
    assert "Caution" in text_of(merge_tables({"A": table, "B": table}))
    new = table.with_notes(["P, probability.", "CI, credible interval."])
    assert footnotes(new) == footnotes(new.without("P")) == footnotes(stack_tables([new, new]))
    assert footnotes(new) == ["P, probability.", "CI, credible interval."]
    assert new.notes == table.notes != ()
    assert "Old." in footnotes(table)
    assert footnotes(table.with_notes("One.")) == ["One."]
    assert table.with_notes([]).as_text().endswith("=")
    for bad in (None, 3, ["a", 3]):
        with pytest.raises(InputError, match="must be text"):
            table.with_notes(bad)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_merged_tables_pickle_and_keep_text_as_text(suffix, tmp_path):
    name = "=<b>&"
    table = merge_tables({name: deaths("F"), "Men": deaths("M")}).with_notes([f"{name} note"])
    copy = pickle.loads(pickle.dumps(table))
    text = saved_text(copy, tmp_path, suffix)
    assert text == saved_text(table, tmp_path, suffix)
    escaped = {"html": "=&lt;b&gt;&amp;", "tex": r"=\textless{}b\textgreater{}\&"}
    escaped |= {"csv": f"'{name}", "docx": escaped["html"]}
    assert text.count(escaped.get(suffix, name)) >= 2
    assert "Adjusted" in text


def test_word_has_three_rows_of_headings_and_rules_under_the_spans(tmp_path):
    by_sex().without("P", "%").save(tmp_path / "t.docx")
    (table,) = docx.Document(io.BytesIO((tmp_path / "t.docx").read_bytes())).tables
    top, middle = ([cell.text for cell in row.cells] for row in table.rows[:2])
    assert top == ["", *["Women"] * 4, *["Men"] * 4]
    assert middle == ["", *["", "", *MODELS] * 2]
    assert table._tbl.xml.count("<w:pBdr>") == 6


def test_a_wide_merged_table_splits_between_its_tables(tmp_path):
    table = merge_tables({name: deaths(name[0]) for name in ("Females", "Males", "Fourth")})
    assert "Overfull" not in pdflatex(tmp_path, table.as_latex())
    assert table.as_latex().count("Males") == 1
    assert " ".join(printed_pages(tmp_path, table, "rtf")).count("Males") == 1


def test_a_table_whose_footnotes_are_strings_still_works():
    """As they are in one that was pickled before footnotes had a record of their own."""
    table = fit(BASE).table()
    table._footnotes = footnotes(table)
    assert footnotes(stack_tables([table.without("Events").with_note("A.")]))[-1] == "A."
