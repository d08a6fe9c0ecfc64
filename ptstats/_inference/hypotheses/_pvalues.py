"""The p-values of a table, when they are to come from another test than the method's own."""

from typing import Any, NamedTuple

import numpy as np

from ptstats._errors import choose
from ptstats._inference._checks import small_total
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._whole_counts import whole_counts
from ptstats._inference.hypotheses._borrowed import stricter_than_each
from ptstats._inference.hypotheses._scores import scores_of
from ptstats._methods.categories._generalised_cmh import mean_score_z
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import pairwise_z
from ptstats._methods.core._estimate import z_tails
from ptstats._methods.exact._exact import Comparisons


class PValues(NamedTuple):
    """A test of each comparison: its name for a footnote, its figures and its doubts.

    ``statistic`` and ``pvalue`` are shaped (..., comparisons). An exact test's statistic is
    NaN.
    """

    name: str
    statistic: Array
    pvalue: Array
    placed: list[PlacedNote]


def _fisher(fit: Fit) -> PValues:
    purpose, cells = "Fisher's test", fit.cells
    fit.comparison.require(purpose, "groups", "plain counts")
    pvalue = Comparisons(whole_counts(cells, cells.counts, purpose)).fisher()
    name = "the exact conditional test" if cells.outcome.person_time else "Fisher's exact test"
    name += ", within strata" if cells.stratifiers else ""
    return PValues(name, np.full(pvalue.shape, np.nan), pvalue, [])


def _cochran_mantel_haenszel(fit: Fit) -> PValues:
    """Give what the tests of independence, or of mean scores, give for each comparison."""
    purpose, cells = "The Cochran-Mantel-Haenszel test", fit.cells
    name = "the Cochran-Mantel-Haenszel test"
    placed: list[PlacedNote] = []
    if cells.categories is None:
        fit.comparison.require(purpose, "groups", "plain counts")
        z = pairwise_z(cells.counts.pairs, correction=cells.outcome.corrects_continuity)
        name += (
            " for person-time, with a continuity correction"
            if cells.outcome.person_time
            else ""
        )
        placed += small_total(fit.check_context, ~np.isnan(z))
    else:
        fit.comparison.require(purpose, "plain counts")
        rankings = fit.comparison.arrays
        z = mean_score_z(
            rankings.first, rankings.second, scores_of(cells.categories.labels, None)
        )
        # A mean score means nothing for categories that have no order.
        z, name = np.where(rankings.ordered, z, np.nan), f"{name} of mean scores"
    return PValues(name, z, z_tails(z).two_sided, placed)


def pvalues_by(fit: Fit, test: Any) -> PValues:
    """Test each comparison by the test that the user named in ``test=``."""
    choose("value of test=", test, ["cmh", "fisher"], "Leave it out for the method's own test.")
    tested = _fisher(fit) if test == "fisher" else _cochran_mantel_haenszel(fit)
    return tested._replace(placed=[*tested.placed, *stricter_than_each(fit, tested.pvalue)])
