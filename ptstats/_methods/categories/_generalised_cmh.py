"""The generalised Cochran-Mantel-Haenszel statistics (Landis, Heyman and Koch 1978).

Tables are shaped (strata, rows, columns). A side's scores are None if its levels are
nominal; otherwise numbers, or the name of scores that come from each stratum's own margin.
"""

import numpy as np

from ptstats._limits import CELLS, CONTRASTS, GROUPS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import multinomial_covariance, quadratic_form
from ptstats._methods.core._estimate import wald_z

RANK_SCORES = ("rank", "ridit", "modridit")
SideScores = Array | str | None


def _centred(scores: Array | str, margin: Array) -> Array:
    """Give scores less their mean in each stratum. ``margin`` is shaped (strata, levels)."""
    n = margin.sum(-1, keepdims=True)
    if isinstance(scores, str):
        ranks = margin.cumsum(-1) - (margin - 1) / 2  # midranks
        scores = ranks / {"rank": 1, "ridit": n, "modridit": n + 1}[scores]
    scores = np.broadcast_to(scores, margin.shape)
    # Measured from an occupied level, scores that do not vary are exactly 0.
    scores = scores - np.take_along_axis(scores, margin.argmax(-1)[:, None], -1)
    return scores - (scores * margin / n).sum(-1, keepdims=True)


def _project(deviations: Array, margin: Array, scores: SideScores) -> tuple[Array, Array]:
    """Reduce the last axis of ``deviations`` to one scored sum, unless its levels are nominal.

    Also returns the covariance of one person's level, or score, in each stratum. It is shaped
    (strata, k, k), where k is the number of levels, or 1 for scores.
    """
    p = margin / margin.sum(-1, keepdims=True)
    if scores is None:
        CELLS.check(p.size * p.shape[-1])
        return deviations, multinomial_covariance(p[..., None], np.ones((len(p), 1)))
    centred = _centred(scores, margin)
    return deviations @ centred[..., None], (p * centred**2).sum(-1)[:, None, None]


def excess_and_covariance(
    tables: Array, rows: SideScores, columns: SideScores
) -> tuple[Array, Array]:
    """Give observed less expected counts, scored and summed, and their null covariance.

    The first is flat, with an entry for each pair of nominal levels; a scored side counts as
    one.
    """
    sizes = [
        levels if scores is None else 1
        for levels, scores in zip(tables.shape[1:], (rows, columns), strict=True)
    ]
    GROUPS.check(sizes[0])
    CONTRASTS.check(np.prod(sizes))
    # A stratum of one person cannot vary.
    tables = tables[tables.sum((1, 2)) >= 2]
    by_row, by_column, n = tables.sum(2), tables.sum(1), tables.sum((1, 2))
    deviations = tables - by_row[:, :, None] * by_column[:, None, :] / n[:, None, None]
    deviations, of_columns = _project(deviations, by_column, columns)
    deviations, of_rows = _project(deviations.swapaxes(1, 2), by_row, rows)
    # Given the margins, it is n^2 / (n - 1) times the Kronecker product of the two sides'.
    covariance = np.einsum(
        "s,sij,skl->ikjl", n**2 / (n - 1), of_columns, of_rows, optimize=True
    )
    excess = deviations.sum(0).ravel()
    return excess, covariance.reshape(len(excess), len(excess))


def chi_squared(tables: Array, rows: SideScores, columns: SideScores) -> tuple[float, int]:
    """Give the statistic and its degrees of freedom, which a singular covariance lowers."""
    return quadratic_form(*excess_and_covariance(tables, rows, columns))


def mean_score_z(first: Array, second: Array, scores: Array) -> Array:
    """Test the mean scores of pairs of groups, each shaped (..., strata, categories)."""
    z = np.empty(first.shape[:-2])
    for place in np.ndindex(z.shape):
        tables = np.stack([second[place], first[place]], 1)
        excess, variance = excess_and_covariance(tables, np.arange(2.0), scores)
        z[place] = wald_z(excess[0], np.sqrt(variance[0, 0]))
    return z
