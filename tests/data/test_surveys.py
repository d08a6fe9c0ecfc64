"""The design of a survey, crossed clusters, and the rows that a sandwich needs apart."""

import pickle

import numpy as np
import pytest

from ptstats import InputError
from ptstats._data.read import _read
from tests.data.reading import cells_of, cohort, doubts, every_engine, reader
from tests.helpers import close

OUTCOMES = [("y ~ arm", {}), ("rating ~ arm", {}), ("events ~ arm", {"exposure": "years"})]
every_outcome = pytest.mark.parametrize(("formula", "time"), OUTCOMES)


@every_engine
def test_a_list_of_names_crosses_the_clusters(engine):
    cells = cells_of("y ~ arm", engine(cohort()), cluster=["region", "clinic"])
    assert cells.reading.cluster == "region x clinic"
    close(cells.sums.dense("cluster")["totals"], cohort().groupby(["region", "clinic"]).size())
    with pytest.raises(InputError, match="Did you mean 'clinic'"):
        cells_of("y ~ arm", engine(cohort()), cluster=["region", "clinc"])


def test_a_list_may_still_hold_a_label_for_each_row():
    cells = cells_of("y ~ arm", cohort(), cluster=["region", "clinic"] * 200)
    assert cells.reading.cluster == "cluster" and cells.sums.shape("cluster") == (2,)


@every_engine
@every_outcome
def test_the_design_is_that_of_all_the_rows(engine, formula, time):
    data = cohort()
    data["w"] = data.w.mask(data.region == 1, 0)
    data["arm"] = data.arm.mask((data.region == 2) & (data.clinic == 0))
    design = {"sampling_weights": "w", "survey_strata": "region", **time}
    cells = cells_of(formula, engine(data), cluster="clinic", **design)
    assert cells.reading.survey_strata == "region"
    assert cells.survey.labels.tolist() == [0, 1, 2, 3]
    assert cells.survey.units.tolist() == [3, 3, 3, 3]
    occupied = cells.sums.dense("survey", "cluster")["weighted_totals"] > 0
    assert occupied.sum(1).tolist() == [3, 0, 2, 3] and (occupied.sum(0) == 1).all()
    assert cells_of(formula, engine(data), **design).survey.units.tolist() == [100] * 4


def test_rows_outside_the_subset_are_in_the_design():
    data = cohort()
    cells = cells_of("y ~ arm", data, subset=data.region > 1, survey_strata=data.region)
    assert cells.survey.units.tolist() == [100] * 4
    assert cells.sums.dense("survey")["totals"].tolist() == [0, 0, 100, 100]
    assert pickle.loads(pickle.dumps(cells)).adjusted_for([]).survey.units.sum() == 400


@every_engine
def test_without_clusters_a_unit_is_a_person(engine):
    data = cohort().assign(n=lambda d: d.k + 1, rest=lambda d: d.n - d.y)
    data["gappy"] = data.y.mask(data.index < 8)
    for formula, counts, people in [
        ("y ~ arm", {"freq_weights": "I(k)"}, data.k),
        ("rating ~ arm", {"freq_weights": "I(k)"}, data.k),
        ("gappy ~ arm", {"totals": "n", "missing": "drop"}, data.n),
        ("y + rest ~ arm", {"freq_weights": "I(k)"}, data.n * data.k),
    ]:
        cells = cells_of(formula, engine(data), survey_strata="region", **counts)
        close(cells.survey.units, people.groupby(data.region).sum())


@every_engine
def test_a_missing_design_stratum_or_unit_drops_the_row(engine):
    data = cohort().assign(region=lambda d: d.region.mask(d.index == 0))
    data["clinic"] = data.clinic.mask(data.index == 1)
    cells = cells_of("y ~ arm", engine(data), survey_strata="region", cluster="clinic")
    assert "2 rows with a missing value in 'clinic', 'region'" in cells.reading.dropped
    assert cells.survey.units.tolist() == [3] * 4


def test_many_endpoints_need_the_sampling_unit():
    data = cohort().assign(id=lambda d: d.index // 2, term=lambda d: d.index % 2, region=0)
    with pytest.raises(InputError, match=r"needs cluster=.*person's id"):
        reader("y ~ arm", data, survey_strata="region").cells(["term"])
    cells = reader("y ~ arm", data, survey_strata="region", cluster="id").cells(["term"])
    assert cells.survey.units.tolist() == [200]


def test_a_design_stratum_of_one_unit_is_doubted_until_it_is_merged():
    data = cohort().assign(clinic=lambda d: d.clinic.mask(d.region == 3, 7))
    (note,) = doubts(cells_of("y ~ arm", data, survey_strata="region", cluster="clinic"))
    assert "1 design stratum of 'region': 3." in note.fact and "neighbouring" in note.remedy
    merged = cells_of("y ~ arm", data, survey_strata=data.region.clip(0, 2), cluster="clinic")
    assert not doubts(merged) and merged.survey.units.tolist() == [3, 3, 4]


@every_engine
def test_rates_count_their_rows_and_categories_take_weights(engine):
    data = cohort()
    rates = cells_of("events ~ arm", engine(data), exposure="years", survey_strata="region")
    assert rates.sums.values["rows"].sum() == len(data)
    sums = cells_of("rating ~ arm", engine(data), sampling_weights="w", freq_weights="k").sums
    for name, power in [("totals", 0), ("weighted_totals", 1), ("twice_weighted_totals", 2)]:
        expected = (data.k * data.w**power).groupby(data.rating).sum()
        close(sums.dense("category")[name], expected)


@every_engine
@every_outcome
@pytest.mark.parametrize("most", [400, 399])
def test_each_entry_has_one_weight(engine, formula, time, most, monkeypatch):
    monkeypatch.setattr(_read, "MOST_ROWS_APART", most)
    cells = cells_of(formula, engine(cohort()), sampling_weights="w", **time)
    assert cells.reading.rows_apart == (most == 400)
    if not cells.reading.rows_apart:
        assert len(cells.sums) <= 8
        return
    weights = cells.sums.values["weighted_totals"] / cells.sums.values["totals"]
    assert set(np.round(weights, 9)) == {0.5, 1.0, 2.5}


def test_rows_whose_weights_have_changed_are_not_read_again(monkeypatch):
    monkeypatch.setattr(_read, "MOST_ROWS_APART", 10)
    data = {name: column.to_numpy().copy() for name, column in cohort().items()}
    cells = cells_of("y ~ arm", data, sampling_weights="w")
    data["w"][0] = 50
    with pytest.raises(InputError, match="Build it again"):
        cells.row_by_row("This")
