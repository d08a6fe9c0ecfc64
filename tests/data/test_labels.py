"""Labels and headings as keyboards, spreadsheets and wrong separators leave them."""

import io
import unicodedata

import pandas as pd
import pytest

from ptstats import InputError, StratifiedTable2x2, tabulate_followup
from tests.helpers import close, noted, people, row

COMPOSED = "Z\xfcrich"
EQUIVALENTS = [unicodedata.normalize("NFD", COMPOSED), "\uff3a\xfcrich"]


def spelt(other):
    data = people().replace("north", COMPOSED)
    data.loc[:7, "site"] = other
    return data


@pytest.mark.parametrize("other", EQUIVALENTS, ids=["decomposed", "full width"])
def test_unicode_equivalent_labels_are_one(build, other):
    result = build(spelt(other)).fit()
    close(row(result), row(build(people()).fit()))
    assert result.strata_frame().index.tolist() == [COMPOSED, "south"]
    assert noted(result, "joined the Unicode spellings")
    for typed in (COMPOSED, other):
        assert build(spelt(other), "y ~ site", reference=typed).exog_names == ["site[T.south]"]
        assert build(spelt(other), f"y ~ I(site == '{typed}')").cells.events.tolist() == [
            12,
            15,
        ]


@pytest.mark.parametrize("extra", [".", "\u200b", "\x1a", "\ufeff"], ids=ascii)
def test_other_look_alikes_are_refused(build, extra):
    with pytest.raises(InputError, match="stray character"):
        build(spelt(COMPOSED + extra))


def test_labels_that_differ_in_meaning_are_quiet(build):
    assert build(people().replace({"north": "1.5", "south": "15"})).cells.site.nunique() == 2


def test_a_header_in_another_case_or_with_stray_space(build):
    data = people().rename(columns={"y": "\ufeffY", "arm": " Arm ", "site": "SITE", "t": "t "})
    for formula in ("y ~ arm + strata(site)", "I(y > 0) ~ C(arm) + strata(site)"):
        result = build(data, formula).fit()
        close(row(result), row(build(people()).fit()))
        assert noted(result, "Read the column ' Arm ' for 'arm'")
    table = tabulate_followup(data, entry="y", exit="t", event="y", by="site")
    assert "Read the column 'SITE' for 'site'." in table.attrs["notes"]
    with pytest.raises(InputError, match="'SITE', 'Site' each nearly are"):
        build(data.assign(Site=1))


@pytest.mark.parametrize(
    ("text", "advice", "remedy"),
    [
        (people().to_csv(sep=";", index=False), 'sep=";"', {"sep": ";"}),
        (people().to_csv(sep="\t", index=False), r'sep="\\t"', {"sep": "\t"}),
        ("Trial 7,,,\n" + people().to_csv(index=False), "skiprows=", {"skiprows": 1}),
        ("Trial 7\n" + people().to_csv(index=False), "skiprows=", {"skiprows": 1}),
    ],
    ids=["semicolons", "tabs", "a title row", "a title line"],
)
def test_an_unknown_column_names_the_likely_cause(build, text, advice, remedy):
    with pytest.raises(InputError, match=advice):
        build(pd.read_csv(io.StringIO(text)))
    assert build(pd.read_csv(io.StringIO(text), **remedy)).cells.events.sum() == 27


def test_one_spoilt_cell_is_named_with_its_row(build):
    data = people().astype({"y": str})
    data.loc[41, "y"] = "#DIV/0!"
    for read in (
        lambda: build(data),
        lambda: StratifiedTable2x2.from_formula("y + t ~ arm", data),
        lambda: tabulate_followup(data, entry="t", exit="t", event="y"),
    ):
        with pytest.raises(InputError, match=r"'y'.*row 41 has the text '#DIV/0!'"):
            read()
