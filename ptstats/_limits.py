"""Every limit on the size of a job, each checked before the memory is taken.

Each message says what was counted, and what to do in its place.
"""

from dataclasses import dataclass

from ptstats._errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most that we take on, and what to tell a user who asks for more."""

    most: int
    message: str

    def check(self, size: float) -> None:
        """Refuse a job of this size, if it is past the limit."""
        if size > self.most:
            raise InputError(self.message.format(most=f"{self.most:,}"))


CELLS = Limit(
    20_000_000,
    "The data make more than the limit of {most} cells (strata x groups x "
    "endpoints, or bands x `by` values). Check for an identifier or a continuous "
    "variable among the terms; band it, or analyse the data in parts.",
)
GROUPS = Limit(
    1_000,
    "Joint fits and tests are limited to {most} groups. Compare each group with "
    'the reference by method="mh", or pass level= to the test.',
)
COVARIANCES = Limit(
    25_000_000,
    "The covariances would pass the limit of {most} entries (groups x groups, for each "
    "endpoint or subgroup). Merge groups, or fit the endpoints in parts. Without covariates, "
    'weights or clusters, use method="mh" and its bse.',
)
POINTS = Limit(
    1_000, "at= is limited to {most} values. To see a whole curve, use plot_curve()."
)
PLOTTED_GROUPS = Limit(
    1_000, "plot_groups is limited to {most} groups. Band them, or draw from summary_frame()."
)
COLUMNS = Limit(
    1_000,
    "A regression is limited to {most} columns, for the covariates, the groups or the "
    "categories. Put a covariate with many levels in strata(), and band an exposure or "
    "outcome with many.",
)
DESIGN_ENTRIES = Limit(
    150_000_000,
    "The design matrix would pass the limit of {most} entries (patterns of covariates x "
    "columns). Put a covariate with many levels in strata(), or band the continuous ones, so "
    "that rows share their patterns.",
)
EVENTS_IN_A_ROW = Limit(
    10_000_000,
    'The negative binomial is limited to {most} events in a row. Use method="mle", with '
    "cluster= naming each row.",
)
PLOTTED_CATEGORIES = Limit(
    50, "plot_categories is limited to {most} categories, and as many groups. Band them first."
)
REFITS = Limit(
    500,
    "leave_one_out fits this method again for each stratum, and is limited to {most} strata. "
    'For risks or rates without covariates or clusters, method="mh" takes any number.',
)
SUPPORT = Limit(
    100_000,
    "The conditional distribution of these counts spans more than the limit of "
    '{most} values. With counts this large, method="mh" is accurate.',
)
ZELEN_STATES = Limit(
    10_000_000,
    "Zelen's exact test would need more than the limit of {most} states. Pass "
    "n_resamples=10_000 for a conditional Monte Carlo p-value.",
)
_WITHOUT_A_GLM = (
    " The fit itself needs no GLM, and its figures are in summary_frame(). For the GLM's own "
    'estimates at any size, use method="mle" for rate ratios, or "unconditional" for odds '
    "ratios."
)
GLM_COLUMNS = Limit(
    2_000,
    "The GLM needs a column for each stratum and comparison, and is limited to "
    "{most} columns." + _WITHOUT_A_GLM,
)
GLM_ENTRIES = Limit(
    20_000_000,
    "The GLM's design matrix would pass the limit of {most} entries." + _WITHOUT_A_GLM,
)
FOREST_LINES = Limit(
    1_000,
    "The forest plot would pass the limit of {most} lines. Draw one comparison at a "
    "time with level=, or fewer strata or subgroups.",
)
ENDPOINT_LINES = Limit(
    1_000,
    "The plot would pass the limit of {most} lines. Keep the common endpoints with at_least=, "
    "or filter the frame.",
)
DRAWS = Limit(
    1_000_000_000,
    "The Monte Carlo test would pass the limit of {most} draws (n_resamples x strata). "
    "Pass a smaller n_resamples.",
)
BREAKS = Limit(
    100_000, "A time scale is limited to {most} breaks. Use wider bands, such as years."
)
SUBGROUPS = Limit(
    1_000,
    "A variable in by= is limited to {most} levels. Band a continuous one first, as with "
    "pd.cut, or use fit_many.",
)
CONTRASTS = Limit(
    1_000,
    "A test that treats levels as nominal is limited to {most} groups x categories. For "
    "an ordered outcome with many values, use test_mean_scores(); otherwise merge categories.",
)
TREND_STEPS = Limit(
    2_000_000_000,
    "The exact trend test would take more than the limit of {most} steps, as it does with "
    "many events, or with scores that share no coarse unit. Round the scores, or use "
    'method="score".',
)
TABLE_ENTRIES = Limit(
    100_000_000,
    "The table of follow-up would pass the limit of {most} entries (occupied cells x "
    "columns). Use wider bands, or fewer by= columns, switches, scales or kinds of event.",
)
