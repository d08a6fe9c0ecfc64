"""Data and shorthand that the tests share."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ptstats import InputError, PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2
from ptstats._inference._analysis import MEASURES
from ptstats._inference._method_table import methods_for

ROOT = Path(__file__).parent.parent
BASE = [[10, 20, 5, 25], [8, 12, 4, 16]]
FITS = [(measure, method) for measure in MEASURES for method in methods_for(measure)]
FORMULA = "y ~ arm + strata(site)"
LIMITS = ["estimate", "lower", "upper"]
# The first five are also valid as events and person-time.
DEGENERATE = [
    [[0, 0, 0, 0]],
    [[0, 5, 0, 7], [0, 3, 0, 2]],
    [[3, 5, 0, 0], [0, 0, 2, 7]],
    [[3, 5, 0, 7], [1, 3, 0, 2]],
    [[0, 5, 4, 7]],
    [[5, 0, 7, 0], [1, 0, 1, 0]],
    [[5, 0, 0, 7], [2, 0, 0, 3]],
    [[1, 0, 0, 1], [0, 1, 1, 0]],
]

# Colditz et al. (1994), as in R's metadat: cases and non-cases, vaccinated and not.
BCG = pd.DataFrame(
    [
        ("Aronson", 4, 119, 11, 128, "random"),
        ("Ferguson & Simes", 6, 300, 29, 274, "random"),
        ("Rosenthal et al", 3, 228, 11, 209, "random"),
        ("Hart & Sutherland", 62, 13536, 248, 12619, "random"),
        ("Frimodt-Moller et al", 33, 5036, 47, 5761, "alternate"),
        ("Stein & Aronson", 180, 1361, 372, 1079, "alternate"),
        ("Vandiviere et al", 8, 2537, 10, 619, "random"),
        ("TPT Madras", 505, 87886, 499, 87892, "random"),
        ("Coetzee & Berjak", 29, 7470, 45, 7232, "random"),
        ("Rosenthal et al", 17, 1699, 65, 1600, "systematic"),
        ("Comstock et al", 186, 50448, 141, 27197, "systematic"),
        ("Comstock & Webster", 5, 2493, 3, 2338, "systematic"),
        ("Comstock et al", 27, 16886, 29, 17825, "systematic"),
    ],
    pd.RangeIndex(1, 14, name="trial"),
    ["author", "a", "b", "c", "d", "alloc"],
).reset_index()

doubts_allowed = pytest.mark.filterwarnings("ignore::ptstats.PtstatsWarning")


def stored(name):
    return pd.read_csv(ROOT / "tests" / "reference" / "r" / name)


def model_for(measure):
    return StratifiedPersonTime if MEASURES[measure].person_time else StratifiedTable2x2


def fit(tables, measure="odds_ratio", method=None, **options):
    return model_for(measure).from_tables(tables).fit(measure, method, **options)


def row(result, alpha=0.05):
    return result.summary_frame(alpha).iloc[0]


def random_tables(rng, measure="odds_ratio", strata=4, low=1, high=30):
    """Draw rows of four, with positive and fractional time for a rate measure."""
    tables = rng.integers(low, high, (strata, 4)).astype(float)
    if MEASURES[measure].person_time:
        tables[:, 1::2] = rng.uniform(20, 200, (strata, 2))
    return tables


def people():
    """Give BASE as one row a person. Each is followed for two years."""
    rows = [
        (site, arm, y)
        for site, table in zip(["north", "south"], BASE, strict=True)
        for (arm, y), count in zip(
            [("drug", 1), ("drug", 0), ("control", 1), ("control", 0)], table, strict=True
        )
        for _ in range(count)
    ]
    return pd.DataFrame(rows, columns=["site", "arm", "y"]).assign(t=2.0)


def close(found, expected, rtol=1e-9, atol=1e-12):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def noted(result, text):
    return any(text in note for note in result.notes)


def warnings_from(call):
    """Give the text of each warning that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtstatsWarning)
        call()
    return [str(warning.message) for warning in caught]


def cases(method):
    """Parametrize a test by the `given` and `expected` of a method's stored cases."""
    path = ROOT / "tests" / "reference" / "methods" / "further.json"
    found = json.loads(path.read_text("utf-8"))[method]
    return pytest.mark.parametrize(
        ("given", "expected"),
        [pytest.param(case["input"], case["expected"], id=case["name"]) for case in found],
    )


def matches(found, expected, rtol=1e-6):
    """Check every figure found against a stored case, in which null is NaN."""
    for name, value in found.items():
        figure = np.array(expected[name], float)
        np.testing.assert_allclose(np.ravel(value), figure.ravel(), rtol, 1e-14, err_msg=name)


def from_rows(rows, measure):
    """Build a model from rows of events and totals."""
    model = model_for(measure)
    return model.from_tables(rows, totals=model is StratifiedTable2x2)


def line_of_text(ax, first):
    """Give the texts on the line that begins with one, from left to right."""
    y = next(text for text in ax.texts if text.get_text() == first).get_position()[1]
    on_line = [text for text in ax.texts if text.get_position()[1] == y]
    return y, [text.get_text() for text in sorted(on_line, key=lambda t: t.get_position()[0])]


def register(seed=0, n=150):
    """Draw dated records of n people, a third of whom have a second spell."""
    rng = np.random.default_rng(seed)

    def after(dates, most):
        return dates + pd.to_timedelta(rng.integers(0, most, len(dates)), "D")

    data = pd.DataFrame({"id": range(n), "sex": rng.choice(["F", "M"], n)})
    data["birth"] = after(pd.Series(pd.Timestamp("1930-01-01"), data.index), 9000)
    data["entry"] = after(pd.Series(pd.Timestamp("1990-01-01"), data.index), 3000)
    data["exit"] = after(data.entry, 3000)
    data["hired"] = after(data.entry - pd.Timedelta(days=5000), 6000)
    data["began"] = after(data.entry - pd.Timedelta(days=300), 3000).where(rng.random(n) < 0.6)
    again = data[: n // 3].assign(entry=lambda d: after(d.exit + pd.Timedelta(days=1), 200))
    data = pd.concat([data, again.assign(exit=after(again.entry, 2000))], ignore_index=True)
    data["cause"] = rng.choice(["heart", "other", "none"], len(data), p=[0.2, 0.2, 0.6])
    return data.assign(died=(data.cause != "none") * 1)


def bcg():
    """Give BCG with a row for each trial and arm."""
    return pd.concat(
        [
            BCG.assign(arm="control", yes=BCG.c, no=BCG.d),
            BCG.assign(arm="vaccine", yes=BCG.a, no=BCG.b),
        ],
        ignore_index=True,
    ).drop(columns=list("abcd"))


def text_of(view):
    """Give all the words of a table, a summary or a figure, on one line."""
    if hasattr(view, "savefig"):
        from matplotlib.text import Text

        view = " ".join(text.get_text() for text in view.findobj(Text))
    return " ".join(str(view).split())


def adjusted():
    """Give a simulated trial with covariates, families, weights and three kinds of outcome."""
    return pd.read_csv(ROOT / "tests" / "reference" / "methods" / "adjusted.csv")


def varying():
    """Give a simulated survey of clinics, with an exposure whose effect is curved."""
    return pd.read_csv(ROOT / "tests" / "reference" / "methods" / "varying.csv")


def refusal_from(call):
    """Give the text of the InputError that a call raises."""
    with pytest.raises(InputError) as caught:
        call()
    return str(caught.value)
