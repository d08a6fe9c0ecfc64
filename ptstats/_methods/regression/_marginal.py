"""Each group's risk or rate if everyone were in it, from a regression, and contrasts of those.

The risks come from a logistic model, and the rates from a Poisson or negative-binomial one.
Each *entry* (a row of the design matrix, with its events and its people or time) is predicted
in every group, and the predictions are averaged. This is marginal standardisation, or
g-computation. A *run* is the entries of one stratum.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy

from ptstats._limits import DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array, divide_or_zero, exp
from ptstats._methods.core._estimate import wald_limits
from ptstats._methods.regression._covariance import (
    Contrasts,
    Covariance,
    Gradient,
    ModelCovariance,
)
from ptstats._methods.regression._data import Regression
from ptstats._methods.regression._fits import (
    FitSummary,
    FittedModel,
    RegressionEstimate,
    fit_each,
)
from ptstats._methods.regression._linear import (
    logistic_family,
    poisson_family,
    summarise_poisson,
)

# The scale on which each measure is a difference between two groups, and its derivative.
_DIFFERENCE, _RATIO = (lambda p: p, np.ones_like), (np.log, lambda p: 1 / p)
_LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "risk_difference": _DIFFERENCE,
    "risk_ratio": _RATIO,
    "odds_ratio": (lambda p: np.log(p / (1 - p)), lambda p: 1 / (p * (1 - p))),
    "rate_difference": _DIFFERENCE,
    "rate_ratio": _RATIO,
}


class GroupMeans:
    """The groups' marginal risks or rates, and their gradients.

    ``means`` is shaped (groups,). ``gradient`` has their derivatives in the coefficients and
    the intercepts. They are averaged over everyone, or else over the group whose position is
    ``population``.
    """

    def __init__(self, fit: FittedModel, population: int | None = None) -> None:
        assert fit.solved.maximum is not None
        self._data_set = fit.data_set
        self._solved = fit.solved
        self._maximum = fit.solved.maximum
        self._group = fit.data_set.places("group")
        self._totals = fit.data_set.weighted("totals")
        family = fit.solved.family
        columns = fit.data_set.data.columns
        kept = fit.solved.family.kept
        design, groups = family.design, columns.exposure.shape[1]
        is_averaged = (
            np.ones(len(self._group)) if population is None else self._group == population
        )
        per_person = is_averaged / (self._totals @ is_averaged)
        shares = per_person * self._totals

        # Putting an entry in another group changes only the exposure's columns and products.
        # So each group has an effect on the linear predictor for a unit of each `multiplier`:
        # the constant 1, and then every modifier.
        multipliers = np.vstack([np.ones(len(design)), fit.data_set.modifiers()[:, kept]])
        actual = self._group[kept]
        to_working = fit.solved.transform[len(columns.covariates) :]
        coefficients = to_working @ self._maximum.point[: design.width]
        effects = coefficients.reshape(len(multipliers), -1) @ columns.exposure
        without_group = family.linear_predictor(self._maximum.point)
        without_group = without_group - (effects[:, actual] * multipliers).sum(0)
        # An entry that was left out of the fit has an infinite intercept or covariate effect,
        # so its prediction is its observed 0 or 1 in every group.
        observed = divide_or_zero(fit.data_set.weighted("events"), self._totals)
        self._predicted = np.tile(observed, (groups, 1))
        by_coefficient, slopes = (
            np.zeros((groups, design.width)),
            np.empty((groups, len(design))),
        )
        for group in range(groups):
            mean = family.mean(without_group + effects[:, group] @ multipliers)
            self._predicted[group, kept] = mean
            # The mean's derivative in the linear predictor is p (1 - p) for a risk, and the
            # rate itself for a rate.
            slopes[group] = shares[kept] * mean * (1 - mean * family.is_binomial)
            # The entries that move from one group to this all change their columns alike.
            moved = [np.bincount(actual, slopes[group] * x, groups) for x in multipliers]
            change = np.array(moved) @ (columns.exposure[:, [group]] - columns.exposure).T
            by_coefficient[group] = change.ravel() @ to_working
        for chunk in design.chunks():  # the columns as they are, in one pass for all the groups
            by_coefficient += slopes[:, chunk.entries] @ chunk.columns.T
        by_intercept = design.sum(slopes)
        self.means = self._predicted @ shares
        self.gradient = Gradient(by_coefficient, by_intercept)
        self._per_person = per_person

    def gradient_with_sampled_covariates(self) -> Gradient:
        """Add each entry's direct part: people are a sample, so their covariates vary too."""
        direct = self._predicted - self.means[:, None]
        direct *= self._per_person
        return self.gradient._replace(direct_by_total=direct)

    def delta_covariance(self) -> Array:
        """Give the model's own covariance, with the covariates held fixed (Ge et al. 2011)."""
        gradient, by_intercept, *_ = self.gradient
        assert by_intercept is not None
        moments, design = self._maximum.moments, self._solved.family.design
        if moments.intercepts is not None:
            # A parameter that has no column, such as a dispersion, moves the intercepts too.
            further = -by_intercept @ moments.intercepts.means[design.width :].T
            gradient = np.hstack([gradient, further])
        # With centred columns, the intercepts are independent of the coefficients and of each
        # other.
        of_intercepts = by_intercept / design.sum(moments.variance) @ by_intercept.T
        return gradient @ self._maximum.covariance @ gradient.T + of_intercepts

    def ye_covariance(self) -> Array:
        """Give the covariance of risks under simple randomisation (Ye et al. 2023)."""
        people, events, count = self._totals, self._data_set.weighted("events"), len(self.means)
        in_group = partial(np.bincount, self._group, minlength=count)
        sizes, everyone = in_group(people), people.sum()
        observed = in_group(events) / sizes
        deviations = self._predicted - self.means[:, None]
        # The covariance of the predictions over everyone; theirs with the outcome within each
        # group; and the outcome's own variance there.
        of_predictions = (deviations * people) @ deviations.T / (everyone - 1)
        residuals = events - people * observed[self._group]
        with_outcome = divide_or_zero(
            np.array([in_group(residuals * each) for each in deviations]), sizes - 1
        )
        of_outcome = divide_or_zero(sizes * observed * (1 - observed), sizes - 1)
        of_residuals = of_outcome - 2 * np.diagonal(with_outcome) + np.diagonal(of_predictions)
        shared = with_outcome + with_outcome.T - of_predictions
        return (shared + np.diag(of_residuals * everyone / sizes)) / everyone


def has_group_means(fit: FittedModel, summary: FitSummary) -> bool:
    """Tell whether every entry can be predicted in every group.

    That fails if a group's coefficient, or its product with a modifier, is infinite or
    undefined.
    """
    columns, modifiers = fit.data_set.data.columns, fit.data_set.modifiers()
    if fit.solved.maximum is None or not len(modifiers):
        return bool(np.isfinite(summary.comparisons.point).all())
    # The changes that are needed span each comparison at every value that the modifiers take.
    values = np.vstack([np.ones(modifiers.shape[1]), modifiers])
    sizes, span = np.linalg.eigh(values @ values.T)
    needed = np.kron(span[:, sizes > 1e-10 * sizes.max()].T, np.eye(len(columns.exposure)))
    needed = np.hstack([np.zeros((len(needed), len(columns.covariates))), needed])
    return bool(np.isfinite(summary.coefficients.values(needed)).all())


def _summarise(
    measure: str, variance: str, population: int | None, fit: FittedModel
) -> FitSummary:
    """Summarise one data set, with contrasts of its groups' marginal means as the comparisons.

    ``variance`` is "sandwich", "delta" or "ye". ``population`` is the position of the group to
    average over, or None for everyone.
    """
    data_set, data = fit.data_set, fit.data_set.data
    assert data.sides is not None
    if data.person_time:
        summary = summarise_poisson(fit, is_final=False)
    else:
        summary = fit.summarised(
            intercepts=fit.intercepts, is_robust=data.is_robust, is_final=False
        )
    # Every stratum is in the average, with its share of the people or the time.
    sizes = np.bincount(
        data_set.places("stratum"), data_set.weighted("totals"), data_set.length("stratum")
    )
    count, groups = len(data.comparisons), data_set.length("group")
    summary = replace(summary, used=sizes > 0, weights=np.tile(sizes, (count, 1)))
    if not has_group_means(fit, summary):
        # A comparison whose own coefficient is NaN has its reason already, and needs no second.
        is_explained = np.isnan(summary.comparisons.point) & (not len(data.columns.modifiers))
        return replace(
            summary,
            comparisons=Contrasts.unknown(count),
            means=partial(Contrasts.unknown, groups),
        ).marked(
            no_group_means=~is_explained,
            undefined=summary.conditions.undefined | ~is_explained,
        )

    averaged, (link, derivative) = GroupMeans(fit, population), _LINKS[measure]
    if data.is_robust or (variance == "sandwich" and not data.person_time):
        # The uncorrected sandwich of a rate holds the covariates fixed, as its model does.
        are_fixed = data.person_time and data.small_sample is False
        gradient = (
            averaged.gradient if are_fixed else averaged.gradient_with_sampled_covariates()
        )
        covariance: Covariance = fit.sandwich
    else:
        scale, df = fit.scale
        matrix = averaged.ye_covariance() if variance == "ye" else averaged.delta_covariance()
        covariance, gradient = ModelCovariance(scale * matrix, df), Gradient(np.eye(groups))
    # A row for each comparison, with 1 for its group and -1 for the reference.
    differences = np.subtract(*np.eye(groups)[data.sides])
    comparisons = covariance.contrasts(
        differences @ link(averaged.means),
        gradient.combined(differences * derivative(averaged.means)),
    )
    # One cluster shows nothing of how the clusters of its group vary.
    are_several = fit.units.are_several("group") | (data.person_time and not data.is_robust)
    return replace(
        summary,
        comparisons=comparisons.known_only(are_several[data.sides].all(0)),
        means=lambda: covariance.contrasts(averaged.means, gradient).known_only(are_several),
    )


def with_group_means(
    data: Regression, estimate: RegressionEstimate, fits: list[FitSummary]
) -> RegressionEstimate:
    """Attach the groups' marginal means to an estimate of one data set, as ``standardised``.

    That takes alpha, and returns the means and their lower and upper limits, shaped (3,
    groups). The limits are symmetric in the log rate or the log odds, as those of a crude one
    are. With an uncorrected variance, those of a risk are symmetric in the risk, as in SAS and
    R.
    """
    if fits[0].means is None:
        return estimate
    means_of = cache(fits[0].means)

    def standardised(alpha: float) -> Array:
        means = means_of()
        point, se = means.point, np.sqrt(means.variances)
        if data.person_time:
            limits = exp(wald_limits(np.log(point), se / point, alpha, means.df))
        elif means.df is None or data.small_sample is False:
            limits = np.clip(wald_limits(point, se, alpha, means.df), 0, 1)
        else:
            log_odds, se = scipy.special.logit(point), se / (point * (1 - point))
            limits = scipy.special.expit(wald_limits(log_odds, se, alpha, means.df))
        return np.array([point, *limits])

    return replace(estimate, standardised=standardised)


def marginal(
    data: Regression, *, measure: str, variance: str = "sandwich", population: int | None = None
) -> RegressionEstimate:
    """Contrast the groups' marginal risks or rates. A rate has the Poisson fit's variance."""
    # About four arrays shaped (groups, entries) are held at once.
    DESIGN_ENTRIES.check(4 * len(data.sums) * data.columns.exposure.shape[1])
    family = poisson_family if data.person_time else logistic_family
    summarise = partial(_summarise, measure, variance, population)
    has_sandwich = variance == "sandwich" and not data.person_time
    return with_group_means(data, *fit_each(data, family, summarise, has_sandwich=has_sandwich))
