"""Every row of the method table with each of its options, and seeded data to fit it to.

A test that takes `EVERY_FIT` covers a new method without being changed. So does one that takes
`EVERY_PAIR_OF_CHOICES`, which has fewer cases and suits a slow test.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ptstats import StratifiedPersonTime, StratifiedTable2x2
from ptstats._inference._analysis import MEASURES
from ptstats._inference._method_table import METHODS
from tests.covering import covering


class Case(NamedTuple):
    measure: str
    method: str
    options: dict
    term: str
    variance: str
    covariate: bool

    @property
    def is_ratio(self):
        return MEASURES[self.measure].is_ratio

    @property
    def cluster(self):
        return self.variance in ("clusters", "weights")

    @property
    def is_plain(self):
        """Whether it is the method at its defaults, and not a variant."""
        return not self.options and self.variance in ("model", "clusters")

    def __str__(self):
        return " ".join(map(str, filter(None, [*self[:5], "adjusted" * self.covariate])))


def needs_matched_sets(method, measure, variance):
    """Tell a conditional fit with a sandwich, which has tests of its own on such data."""
    return (method.name, measure) == ("mle", "odds_ratio") and variance != "model"


def _cases():
    for method in METHODS:
        terms = [{"groups": "C(g)", "slope": "g"}.get(x) for x in method.compares]
        for measure, term, variance in itertools.product(
            method.functions, terms, method.variances
        ):
            if needs_matched_sets(method, measure, variance):
                continue
            changed = [
                {option.name: value}
                for option in method.options
                for value in list(option.words)[1:]
                if value
                not in (
                    option.needs_robust_sample
                    if variance in ("model", "quasi")
                    else option.needs_plain_sample
                )
            ]
            # A regression with shortcuts is tried with a covariate, and without one too.
            adjusted = [False] * bool(method.shortcuts and variance != "weights") + [
                method.is_regression
            ]
            for options, covariate in itertools.product(
                [{}, *changed] if term else [], adjusted
            ):
                yield Case(measure, method.name, options, term, variance, covariate)


CASES = list(_cases())
EVERY_FIT = pytest.mark.parametrize("case", CASES, ids=str)
# Only plain cases are plotted, so each method keeps a plain one for each kind of formula.
EVERY_PAIR_OF_CHOICES = pytest.mark.parametrize(
    "case", covering(CASES, lambda x: (*x, x.is_plain and (x.term, x.covariate))), ids=str
)
# Each regression again, with a product or a curve. A marginal fit averages those away.
EVERY_VARYING_FIT = pytest.mark.parametrize(
    "case",
    [
        case._replace(term=term)
        for case in CASES
        if case.covariate and case.term == "C(g)" and case.method != "marginal"
        for term in ("C(g) * half", "C(g) * w", "g * half", "rcs(w, 3)")
    ],
    ids=str,
)


class Analysis:
    """Counts in six strata, three groups and two halves, and the calls that fit a case."""

    def __init__(self, case, per_cell, effects=(0.4, 0.1, 0.3, 0.5, 0.2, 0.3), seed=0):
        self.case, rng = case, np.random.default_rng(seed)
        shape = (2, 6, 3, 12 if case.cluster else 1)
        data = pd.DataFrame(np.indices(shape).reshape(4, -1).T, columns=["half", "s", "g", "k"])
        data["n"] = -(-per_cell // shape[-1])
        risk = 0.2 * np.exp(np.array(effects)[data.s] * data.g / 2)
        self.data = data.assign(y=rng.binomial(data.n, risk), id=data.index)
        self.data[["x", "w"]] = rng.integers(1, 5, (len(data), 2))
        self.formula = f"y ~ {case.term} {'+ x' * case.covariate} + strata(s, half)"
        is_rate = MEASURES[case.measure].person_time
        self.model = StratifiedPersonTime if is_rate else StratifiedTable2x2
        self.given = {"exposure" if is_rate else "totals": "n"}
        self.given |= {"cluster": "id"} if case.cluster else {}
        self.given |= {"sampling_weights": "w"} if case.variance == "weights" else {}
        if is_rate and not case.cluster:  # the rows are cells of a table
            self.given["scale"] = "X2" if case.variance == "quasi" else 1
        self.choice = {"measure": case.measure, "method": case.method, **case.options}

    def fit(self, data=None):
        data = self.data if data is None else data
        return self.model.from_formula(self.formula, data, **self.given).fit(**self.choice)

    def subgroups(self):
        given = self.given | self.choice
        return self.model.fit_subgroups(self.formula, self.data, by="half", **given)

    def many(self):
        return self.model.fit_many(
            self.formula, self.data, by="half", **self.given | self.choice
        )
