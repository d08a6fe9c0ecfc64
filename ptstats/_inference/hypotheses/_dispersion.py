"""The test that rows vary no more than Poisson counts."""

import numpy as np
import scipy

from ptstats._errors import InputError
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import HypothesisTest
from ptstats._methods.regression._linear import dispersion_of
from ptstats._notes import Note, doubt


def dispersion_test(fit: Fit) -> HypothesisTest:
    """Test the rows about a Poisson regression on the fit's terms, whatever method it used."""
    if not fit.cells.outcome.person_time:
        raise InputError("test_dispersion() is for counts of events, in StratifiedPersonTime.")
    cells = fit.given_cells  # before any standard population merged the strata
    if cells.reading.sampling_weights:
        fit.comparison.require("test_dispersion()", "own strata")
    z, ratio = map(float, dispersion_of(comparison_of(cells).regression))
    if np.isnan(z):
        notes = [Note("The test is undefined: the Poisson fit leaves nothing to vary.")]
    else:
        notes = [Note(f"The rows vary {ratio:.2f} times as much as Poisson counts would.")]
    # The squares add up to no more than the counts only if no count is above 1.
    if cells.sums.values["events_squared"].sum() <= cells.sums.values["events"].sum():
        notes.append(
            doubt("No row has more than one event, so the test says nothing about recurrence.")
        )
    return HypothesisTest(
        name="Dean-Lawless test of overdispersion",
        null="the rows are Poisson counts about the fitted rates",
        statistic=z,
        pvalue=float(scipy.special.ndtr(-z)),
        notes=tuple(notes),
        _symbol="z",
    )
