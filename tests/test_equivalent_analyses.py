"""One analysis has one answer, however it is written.

Every row of the method table is written in each of the equivalent `FORMS`. Each must give the
same estimates, limits, table and warnings. Where two forms rightly differ, the form says why.
"""

import functools
import itertools
import pickle
import re
import warnings
from dataclasses import dataclass, field, replace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest

from ptstats import PtstatsWarning, StratifiedPersonTime, StratifiedTable2x2, StratifiedTableRxC
from ptstats._inference._method_table import METHODS
from tests.covering import covering
from tests.every_method import needs_matched_sets

ARMS, RANKS = ["control", "high", "low"], [1, 2, 3]
SAMPLINGS = {
    "model": {},
    "rows": {},  # of rates, which are left to show that they are overdispersed
    "quasi": {"scale": "X2"},
    "clusters": {"cluster": "clinic"},
    "weights": {"sampling_weights": "w"},
    "survey": {"sampling_weights": "w", "cluster": "clinic", "survey_strata": "region"},
}


@functools.cache
def people(size):
    """Draw a row for each person. Many are alike, so that counting them merges rows."""
    rng = np.random.default_rng(size)
    data = pd.DataFrame({"clinic": rng.integers(0, size // 12, size)})
    data["site"] = np.array(["north", "south", "west"])[rng.integers(0, 3, size)]
    data["dose"], data["sex"] = rng.integers(0, 5, size), rng.choice(["F", "M"], size)
    data["age"], data["w"] = rng.choice([40.0, 50, 70], size), rng.choice([1, 2.5], size)
    data["arm"], data["region"] = np.array(ARMS)[data.dose % 3], data.clinic % 3
    level = 0.15 * data.dose + 0.02 * data.age + rng.logistic(size=size) - 2.5
    data["time"], data["ill"] = rng.choice([1.0, 2.0], size), 1 * (level > 0)
    data["visits"] = rng.poisson(0.15 * data.time * (1 + data.ill) * rng.gamma(2, 0.5, size))
    data["rank"] = 1 + np.digitize(level, [-1.5, 0])
    return data


@dataclass(frozen=True)
class Written:
    """One way to write an analysis."""

    method: object  # its row of the method table
    measure: str
    exposure: str  # the first term
    sampling: str
    others: str = "strata(site)"
    options: dict = field(default_factory=dict)
    data: object = None
    outcome: str = ""
    given: dict = field(default_factory=dict)
    time_unit: float = 1  # in years
    is_named: bool = True
    is_pickled: bool = False

    def __str__(self):
        parts = [self.method.name, self.measure, self.exposure, self.others, self.sampling]
        return " ".join(
            [
                *parts,
                *self.options,
                *["ranks"] * self.is_ranked,
                *["by default"] * (not self.is_named),
            ]
        )

    @property
    def choices(self):
        method = self.method.name, self.is_named
        return method, self.measure, self.exposure, self.others, (self.sampling, self.options)

    @property
    def is_rate(self):
        return self.measure.startswith("rate")

    @property
    def is_ranked(self):
        return "categories" in self.method.compares

    @property
    def has_sandwich(self):
        return self.sampling != "model" or self.method.name in ("modified_poisson", "marginal")

    def with_columns(self, **columns):
        return replace(self, data=self.data.assign(**columns))

    def fit(self):
        model, outcome, given = StratifiedTable2x2, "ill", SAMPLINGS[self.sampling] | self.given
        if self.is_rate:
            model, outcome, given = StratifiedPersonTime, "visits", given | {"exposure": "time"}
            given |= {"scale": 1} if self.sampling == "model" else {}
        elif self.is_ranked:
            model, outcome = StratifiedTableRxC, "rank"
        formula = f"{self.outcome or outcome} ~ {self.exposure} + {self.others}"
        built = model.from_formula(formula, self.data, **given)
        return built.fit(
            self.measure, self.method.name if self.is_named else None, **self.options
        )

    def answer(self):
        """Give the estimates, the table, the tests of terms, and the warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PtstatsWarning)
            result = pickle.loads(pickle.dumps(self.fit())) if self.is_pickled else self.fit()
            frame = result.summary_frame().sort_index()
            per = {"per": 1000 / self.time_unit} if self.is_rate else {}
            table = result.table(**per)
            tests = result.test_terms() if self.method.is_regression else pd.DataFrame()
        if self.measure == "rate_difference":
            frame[["estimate", "lower", "upper"]] /= self.time_unit
        said = sorted(str(warning.message) for warning in caught)
        return frame[["estimate", "lower", "upper", "pvalue"]], table, tests, said


def analyses():
    for method in METHODS:
        exposures = [{"slope": "dose"}.get(kind, "arm") for kind in method.compares]
        others = ["strata(site)"] * bool(method.shortcuts or not method.is_regression)
        samplings = [*method.variances, *["survey"] * ("weights" in method.variances)]
        samplings += ["rows"] * ("quasi" in method.variances)
        if method.is_regression:
            exposures += ["arm * sex"] + ["rcs(dose, 3)"] * ("slope" in method.compares)
            others += ["age + strata(site)"]
        for parts in itertools.product(method.functions, exposures, samplings):
            if needs_matched_sets(method, parts[0], parts[2]):
                continue
            for terms in others if parts[1] in ("arm", "dose") else others[-1:]:
                yield (written := Written(method, *parts, terms))
                if method.as_default:
                    yield replace(written, is_named=False)
                if method.is_regression and written.sampling == "clusters":
                    yield replace(written, options={"small_sample": False})


# ---- The forms. Each gives the analysis written another way, or else the reason that it is not
# the same analysis.


def another_unit_of_time(written):
    if not written.is_rate:
        return "Only rates have time."
    return replace(written.with_columns(time=written.data.time * 1e5), time_unit=1e-5)


def covariate_shifted_and_scaled(written):
    if "age" not in written.others:
        return "There is no covariate."
    return written.with_columns(age=2000 + written.data.age / 365.25)


def levels_in_another_order(written):
    def ordered(name, levels):
        return pd.Categorical(written.data[name], levels)

    changed = written.with_columns(
        arm=ordered("arm", ["low", "control", "high"]),
        site=ordered("site", ["west", "north", "south"]),
        sex=ordered("sex", ["M", "F"]),
    )
    return replace(changed, given={"reference": "control"} if "arm" in written.exposure else {})


def rows_in_another_order(written):
    return replace(written, data=written.data.sample(frac=1, random_state=0))


def frequency_weights(written):
    if written.is_rate:
        return "Rates take no frequency weights, since a row of events and time is a count."
    counted = written.data.value_counts().reset_index()
    return replace(written, data=counted, given={"freq_weights": "count"})


def counts_of_people(written):
    if written.is_ranked:
        return "Ranks are counted by frequency weights."
    if written.method.name == "negative_binomial":
        return "The negative binomial describes how the rows vary, so they must be people."
    if written.is_rate and written.sampling in ("weights", "quasi", "rows"):
        return "Without clusters, the variance comes from how the rows of rates vary."
    keys = ["clinic", "region", "site", "dose", "arm", "sex", "age", "w"]
    cells = written.data.assign(well=1 - written.data.ill).groupby(keys)
    summed = cells[["ill", "well", "visits", "time"]].sum().reset_index()
    return replace(written, data=summed, outcome="" if written.is_rate else "ill + well")


def rows_split_in_two(written):
    if not written.is_rate:
        return "A person's row cannot be split. Counts of people are another form."
    if isinstance(reason := counts_of_people(written), str):
        return reason
    data = written.data
    first = data.assign(time=data.time / 4, visits=data.visits // 2)
    second = data.assign(time=data.time * 3 / 4, visits=data.visits - first.visits)
    return replace(written, data=pd.concat([first, second], ignore_index=True))


def rows_of_weight_zero(written):
    if written.sampling == "survey":
        extra = written.data[5:45]  # a new clinic would be a new unit of the survey's design
    else:
        extra = written.data[5:45].assign(clinic=range(-40, 0), site="east")
    if "sampling_weights" in SAMPLINGS[written.sampling]:
        return replace(written, data=pd.concat([written.data, extra.assign(w=0.0)]))
    if written.is_rate:
        return "Unweighted rates have no column of weights."
    data = pd.concat([written.data.assign(count=1), extra.assign(count=0)])
    return replace(written, data=data, given={"freq_weights": "count"})


def stratifier_as_a_covariate(written):
    if not written.method.is_regression:
        return "A stratified method takes no covariates."
    if written.method.name == "mle" and not written.is_rate:
        return "The likelihood is conditional on strata(), and not on covariates."
    return replace(written, others=written.others.replace("strata(", "C("))


def redundant_covariate(written):
    if not written.method.is_regression:
        return "A stratified method takes no covariates."
    changed = written.with_columns(is_north=1.0 * (written.data.site == "north"))
    return replace(changed, others=f"{written.others} + is_north")


def terms_in_another_order(written):
    if len(terms := written.others.split(" + ")[::-1]) == 1:
        return "There is only one term after the exposure."
    if written.exposure == "arm * sex":
        return replace(written, exposure="arm", others=" + ".join([*terms, "sex:arm", "sex"]))
    return replace(written, others=" + ".join(terms))


def another_coding_or_basis(written):
    if written.exposure == "arm * sex":
        return replace(written, exposure="arm * C(sex, Sum)")
    if written.exposure == "rcs(dose, 3)":
        knots = np.percentile(written.data.dose, [10, 50, 90])
        basis = f"cr(dose, knots=[{knots[1]}], lower_bound={knots[0]}, upper_bound={knots[2]})"
        return replace(written, exposure=basis)
    return "There is no product or curve."


def a_trip_through_pickle(written):
    return replace(written, is_pickled=True)


FORMS = [
    a_trip_through_pickle,
    another_unit_of_time,
    covariate_shifted_and_scaled,
    levels_in_another_order,
    rows_in_another_order,
    frequency_weights,
    counts_of_people,
    rows_split_in_two,
    rows_of_weight_zero,
    stratifier_as_a_covariate,
    redundant_covariate,
    terms_in_another_order,
    another_coding_or_basis,
]
READERS = {
    "Polars": pl.read_csv,
    "lazy Polars": pl.scan_csv,
    "DuckDB": lambda path: duckdb.read_csv(str(path)),
    "Arrow": lambda path: pyarrow.csv.read_csv(
        path, convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True)
    ),
}


def cells_of(table, form):
    """Give a table's cells in any order, but for those that the form must change."""
    if form is a_trip_through_pickle or form in READERS.values():
        return table.as_text()
    table = table.to_frame()
    if form is another_unit_of_time:
        table = table.loc[:, ["time" not in str(name).lower() for name in table.columns]]
    if form in (stratifier_as_a_covariate, redundant_covariate):
        table = table.iloc[:, -2:]  # the crude fit and the headings name the terms
    return sorted(table.astype(str).to_numpy().ravel())


def wording(said, form):
    """Give the warnings' words, in any order, since they may list the comparisons."""
    if form is stratifier_as_a_covariate:  # the remedy is to merge strata, or else levels
        said = [text.split(". ")[0] for text in said]
    if form in (stratifier_as_a_covariate, redundant_covariate):
        # Without covariates there are better methods for small counts, so `mle` warns sooner.
        said = [text for text in said if not re.search("large-sample|very little", text)]
    return sorted(sorted(re.findall(r"\w+", text)) for text in said)


def check(found, expected, form):
    (frame, table, tests, said), (first_frame, first_table, first_tests, first_said) = (
        found,
        expected,
    )
    np.testing.assert_allclose(frame, first_frame, 2e-6, 1e-9, err_msg=form.__name__)
    assert cells_of(table, form) == cells_of(first_table, form), form.__name__
    # A form may add a term, or spell one in another way, but each of the first keeps its test.
    for test in first_tests.to_numpy():
        assert np.isclose(tests, test, 1e-5, 1e-9, equal_nan=True).all(1).any(), form.__name__
    assert wording(said, form) == wording(first_said, form), form.__name__


ANALYSES = covering(analyses(), lambda written: written.choices)
SIZES = (96, 720)  # the small sample draws many warnings, and the large one few


def with_data(number):
    """Give an analysis one of the samples, and a generator for whatever else it must draw."""
    rng = np.random.default_rng(list(str(ANALYSES[number]).encode()))
    return replace(ANALYSES[number], data=people(int(rng.choice(SIZES)))), rng


EVERY_ANALYSIS = pytest.mark.parametrize(
    "number", range(len(ANALYSES)), ids=lambda number: str(ANALYSES[number])
)


@EVERY_ANALYSIS
def test_equivalent_forms_give_one_answer(number):
    written, _ = with_data(number)
    expected = written.answer()
    for form in FORMS:
        if not isinstance(other := form(written), str):
            check(other.answer(), expected, form)


@EVERY_ANALYSIS
def test_each_engine_reads_one_answer_from_a_file_with_gaps(number, tmp_path):
    written, rng = with_data(number)
    data, path = written.data.copy(), tmp_path / "people.csv"
    data.loc[:2, "site"], data.loc[3:4, "age"] = None, np.nan
    data.to_csv(path, index=False)
    reader = READERS[rng.choice(list(READERS))]
    expected = replace(written, data=pd.read_csv(path)).answer()
    check(replace(written, data=reader(path)).answer(), expected, reader)
