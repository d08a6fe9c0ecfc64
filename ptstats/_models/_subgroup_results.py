"""The public face of a subgroup analysis."""

from typing import TYPE_CHECKING, Generic, Literal

import pandas as pd

from ptstats._arguments import check_alpha, known_keywords
from ptstats._errors import InputError, choose, listing
from ptstats._estimates._divided_strata import divided_strata_doubts
from ptstats._estimates._rows import Estimates
from ptstats._estimates._strata import review_estimates
from ptstats._estimates._subgroups import subgroup_estimates, subgroup_frame, subgroup_notes
from ptstats._inference._fit import Fit
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._effect import Margin, checked_margin
from ptstats._inference.hypotheses._interaction import interaction_test
from ptstats._models._base_results import Immutable, ResultsT
from ptstats._notes import Note, Warner
from ptstats._plots._forests import plot_strata, plot_subgroups
from ptstats._tables._captions import Options
from ptstats._tables._report_table import ReportTable
from ptstats._tables._subgroups import subgroup_table
from ptstats._types import Alternative, InteractionMethod, Label, Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SubgroupResults(Immutable, Generic[ResultsT]):
    """The effect within each level of some variables. It is immutable.

    Examples
    --------
    >>> from ptstats import StratifiedPersonTime, datasets
    >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
    >>> subgroups = StratifiedPersonTime.fit_subgroups(
    ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
    >>> subgroups
    <SubgroupResults: rate ratio, Mantel-Haenszel, by 'older'>
    """

    _overall: ResultsT
    _fits: dict[str, Fit]
    _labelled: dict[str, Fit]  # the same fits, whose strata have kept their labels
    _notes: tuple[Note, ...]
    _warner: Warner

    def __init__(self, overall: ResultsT, fits: dict[str, Fit]) -> None:
        """``fits`` has a fit for each variable, with a leading axis of its subgroups."""
        vars(self).update(_labelled=fits)
        divided = [divided_strata_doubts(overall._fit, fit) for fit in fits.values()]
        # Subgroups that share few strata, as of matched sets, are fitted without the gaps.
        fits = {name: fit.packed for name, fit in fits.items()}
        notes = sum(map(tuple, divided), subgroup_notes(overall._fit, fits))
        warner = Warner(already_given=overall.notes)
        vars(self).update(_overall=overall, _fits=fits, _notes=notes, _warner=warner)
        warner.warn(notes)

    def __repr__(self) -> str:
        fit = self._overall._fit
        what = f"{fit.analysis.measure_label}, {fit.analysis.method}"
        return f"<SubgroupResults: {what}, by {listing(self._fits)}>"

    def _estimates(self, alpha: float, margin: Margin | None) -> Estimates:
        overall = self._overall._fit
        return subgroup_estimates(overall, self._fits, check_alpha(alpha), self._notes, margin)

    @property
    def overall(self) -> ResultsT:
        """The fit to all the rows."""
        return self._overall

    @property
    def notes(self) -> tuple[Note, ...]:
        """Sentences on what was dropped, undefined or doubtful, overall or in subgroups."""
        return self._notes

    @known_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each level of each variable, on the natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            Indexed by variable and level, and by comparison if there are several: the
            counts, ``estimate``, ``lower``, ``upper``, ``statistic``, ``pvalue`` and
            ``note``. An empty or one-armed level has NaN, and a note. With sampling
            weights, the weighted sums follow, as in ``weighted_events``.

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> subgroups = StratifiedPersonTime.fit_subgroups(
        ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
        >>> subgroups.summary_frame().estimate.round(2).tolist()
        [1.84, 1.13]
        """
        return subgroup_frame(self._fits, check_alpha(alpha))

    @known_keywords
    def test_interaction(
        self, by: str | None = None, method: InteractionMethod = "wald", *, level: Label = None
    ) -> HypothesisTest:
        """Test that the levels of one variable share an effect.

        Parameters
        ----------
        by : str, optional
            The variable. It may be left out if there is only one.
        method : {"wald", "gail_simon", "lr"}
            ``"wald"`` tests for any difference, and ``"gail_simon"`` for effects in
            opposite directions. Both use the fit's own estimates, or Mantel-Haenszel's if
            the method has no standard errors. ``"lr"`` is the conditional likelihood-ratio
            test, for odds and rate ratios. It assumes one ratio within a subgroup, and
            also serves when a subgroup's ratio is 0 or infinite. If the fit has t limits, the
            Wald statistic is referred to F, with degrees of freedom from the subgroups'.
        level : label, optional
            The comparison, if there are more than two groups. Without it, the Wald test is
            the joint test of them all. That needs their covariance, and takes it from
            ``method="mle"`` if the fit has none.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Welch (1951); Cochran (1954); Johansen (1980); Gail and Simon (1985).

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> subgroups = StratifiedPersonTime.fit_subgroups(
        ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
        >>> subgroups.test_interaction()
        Wald test of interaction
          Null: the rate ratio, smoker vs nonsmoker, is the same in the levels of older
          chi2 = 5.1183, df = 1, p = 0.0237
        """
        if by is None and len(self._fits) > 1:
            raise InputError(f"Name the variable to test with by=: {listing(self._fits)}.")
        name = next(iter(self._fits)) if by is None else by
        choose("variable", name, self._fits)
        return self._warner.deliver(interaction_test(self._fits[name], method, level))

    @known_keywords
    def table(
        self,
        alpha: float = 0.05,
        *,
        per: float | None = None,
        digits: int = 2,
        title: str | None = None,
        labels: Labels | None = None,
        layout: Literal["case_control"] | None = None,
        p_digits: int = 3,
        efficacy: bool = False,
        margin: float | None = None,
        alternative: Alternative | None = None,
    ) -> ReportTable:
        """Tabulate the overall effect and the subgroups, with Wald tests of interaction.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% limits.
        per : float, optional
            The base of rates, risks and their differences, such as 1000. By default
            risks are percentages, and rates take a power of ten that suits them.
        digits : int
            The decimals of the estimates.
        title : str, optional
            Replaces the heading.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        layout : {"case_control"}, optional
            For an odds ratio: count the cases and the controls in each group.
        p_digits : int
            The decimals of P.
        efficacy : bool
            Show 100 (1 - ratio) in place of a ratio, as in a vaccine trial.
        margin : float, optional
            A margin to test, on the scale of `test_effect`: -0.1 for a risk difference of 10
            points, or 0.7 for an efficacy of 30%.
        alternative : {"larger", "smaller"}, optional
            What the measure is, against the margin, if the null is false. By default it is on
            the side of no effect, which is non-inferiority; with ``efficacy``, the ratio is
            smaller.

        Returns
        -------
        ReportTable

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> subgroups = StratifiedPersonTime.fit_subgroups(
        ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
        >>> subgroups.table().to_frame().iloc[:, -1].tolist()
        ['', '0.024', '', '']
        """
        tested = checked_margin(
            self._overall._fit.measure, margin, alternative, efficacy=efficacy
        )
        options = Options(per, digits, p_digits, labels, title, layout, efficacy, tested)
        return self._warner.deliver(subgroup_table(self._estimates(alpha, tested), options))

    @known_keywords
    def plot_forest(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        level: Label = None,
        per: float | None = None,
        labels: Labels | None = None,
        favours: tuple[str, str] | None = None,
        strata: bool = False,
        xlim: tuple[float, float] | None = None,
        p_digits: int = 3,
        efficacy: bool = False,
        margin: float | None = None,
        alternative: Alternative | None = None,
    ) -> "Figure":
        """Draw the overall effect and the subgroups, in a panel for each comparison.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here, stacking the panels, and not in a new figure.
        alpha : float
            0.05 gives 95% limits.
        level : label, optional
            Draw this comparison alone.
        per : float, optional
            The base of rates, risks and their differences, such as 1000. By default
            risks are percentages, and rates take a power of ten that suits them.
        labels : dict, optional
            Words for a column's name, a ``(column, value)`` pair or one of our headings.
        favours : pair of str, optional
            Words for the left side and the right, such as ``("drug", "placebo")``.
        strata : bool
            Draw the strata within each subgroup, as a systematic review draws its studies:
            with weights, subtotals, heterogeneity, and the test between the subgroups.
            "Overall" then pools the rows that are drawn.
        xlim : pair of float, optional
            The ends of the axis, in its own units, such as ``(0.1, 10)``. Arrows mark limits
            that run past them.
        p_digits : int
            The decimals of P.
        efficacy, margin, alternative
            As for `table`. The margin is drawn as a dashed line.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from ptstats import StratifiedPersonTime, datasets
        >>> doctors = datasets.load("british_doctors").eval("older = age >= '65'")
        >>> subgroups = StratifiedPersonTime.fit_subgroups(
        ...     "deaths ~ smoking + strata(age)", doctors, by="older", exposure="person_years")
        >>> subgroups.plot_forest().axes[0].get_xlabel()
        'Rate ratio'
        """
        choose("value of strata=", strata, (False, True))
        tested = checked_margin(
            self._overall._fit.measure, margin, alternative, efficacy=efficacy
        )
        options = Options(
            per, p_digits=p_digits, labels=labels, efficacy=efficacy, margin=tested
        )
        overall = self._overall._fit
        if not strata:
            estimates = self._warner.deliver(self._estimates(alpha, tested))
            return plot_subgroups(estimates, options, ax, level, favours, xlim)
        if len(overall.cells.strata) < 2:
            raise InputError("strata=True draws studies. Name them in the formula's strata().")
        panels = [
            self._warner.deliver(
                review_estimates(overall, fit, check_alpha(alpha), i, self._notes, tested)
            )
            for fit in self._labelled.values()
            for i in overall.groups.positions(level)
        ]
        return plot_strata(panels, options, ax, favours, xlim)
