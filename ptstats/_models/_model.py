"""What the estimators share: cells, and the ways to fit them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, Unpack

import pandas as pd

from ptstats._arguments import check_alpha, some_column_names
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._outcomes import EXPECTED, Outcome
from ptstats._data.cells._strata_checks import refuse_broken_sets
from ptstats._data.formula._evaluate import environment
from ptstats._data.read._read import Reader, Request, formula_reader
from ptstats._data.tally._sources import Wanted
from ptstats._errors import InputError, counted, unknown
from ptstats._estimates._endpoints import endpoint_frame
from ptstats._inference._defaults import fit_request, fit_subgroups_of
from ptstats._inference._fit import Fit
from ptstats._inference._method_table import option_names
from ptstats._models._base_results import ResultsT
from ptstats._models._subgroup_results import SubgroupResults
from ptstats._notes import Warner
from ptstats._types import (
    Column,
    Data,
    Environment,
    Label,
    MethodName,
    Missing,
    ModelKeywords,
    Names,
)

MeasureT = TypeVar("MeasureT", bound=str)


class StratifiedModel(Generic[MeasureT]):
    """Sums for each stratum and group. ``MeasureT`` is the names of its measures."""

    _outcome: ClassVar[Outcome]
    # The keywords of from_formula that this model adds to those of every model.
    _keywords: ClassVar[tuple[str, ...]]
    _cells: Cells
    _fitted_names: list[str] | None = None  # of a product's or a curve's comparisons

    @classmethod
    def _request(cls, reference: Any, missing: Missing, **keywords: Any) -> Request:
        """Gather the arguments that say how to read the rows.

        Those left in ``keywords`` each give an amount for every row, such as its time or
        weight.
        """
        others = [
            keywords.pop(name, None) for name in ("event", "cluster", "survey_strata", "scale")
        ]
        outcome = cls._outcome
        if keywords.get("expected") is not None:
            if keywords.get("exposure") is not None:
                raise InputError(
                    "Give exposure= for rates, or expected= for SMRs, and not both."
                )
            outcome = EXPECTED
        return Request(outcome, keywords, reference, missing, *others)

    @classmethod
    def _split_keywords(
        cls, method: Callable[..., Any], keywords: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Split the keywords of a method into this model's own, and a fit's options."""
        if strangers := keywords.keys() - {*cls._keywords, *option_names()}:
            parameters = inspect.signature(method).parameters.values()
            named = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
            raise unknown("keyword", min(strangers), [*named, *cls._keywords, *option_names()])
        own = {name: keywords[name] for name in cls._keywords if name in keywords}
        return own, {name: value for name, value in keywords.items() if name not in own}

    def _hold(self, cells: Cells) -> Self:
        """Keep the cells, and warn of whatever was doubtful in reading them."""
        self._cells = cells
        if cells.reading.notes:
            # A tabulation warned of its own doubts when it was made.
            Warner(already_given=cells.reading.inherited).warn(cells.reading.notes)
        return self

    @classmethod
    def _from_cells(cls, cells: Cells) -> Self:
        # __init__ takes arrays of rows, and these cells are made already.
        return cls.__new__(cls)._hold(cells)

    @classmethod
    def _from_formula(
        cls, formula: str, data: Any, subset: Any, env: Any, request: Request
    ) -> Self:
        reader = formula_reader(formula, data, subset, environment(env), request)
        return cls._from_cells(reader.cells())

    @classmethod
    def _read(
        cls, caller: Callable[..., Any], rows: tuple[Any, ...], keywords: Mapping[str, Any]
    ) -> tuple[Reader, dict[str, Any]]:
        """Prepare to read the rows, for a method that builds a model and fits it at once.

        ``rows`` holds the arguments that are unpacked below. ``keywords`` mixes the model's own
        with the fit's options, and the options are returned beside the reader.
        """
        formula, data, subset, env, reference, missing = rows
        own, options = cls._split_keywords(caller, keywords)
        request = cls._request(reference, missing, **own)
        return formula_reader(formula, data, subset, environment(env), request), options

    @classmethod
    def _fit_subgroups(
        cls,
        results: Callable[[Self, Fit], ResultsT],
        reader: Reader,
        by: Names,
        choice: tuple[Any, Any, dict[str, Any]],
    ) -> SubgroupResults[ResultsT]:
        """Fit all the rows, and then the subgroups of each variable in ``by``.

        ``results`` is the class of the overall result. ``choice`` is the measure, the method
        and the options.
        """
        variables, cells = some_column_names("by", by), reader.cells()
        divided = {Wanted.named(name).name: reader.subgroups(name) for name in variables}
        # A study that spans subgroups has a row in each, and is not two studies under one name.
        if cells.reading.merged_strata is not None and any(
            len(each.sums.merged("endpoint", "stratum")) > len(each.strata)
            for each in divided.values()
        ):
            cells = replace(cells, reading=replace(cells.reading, merged_strata=None))
        fit = fit_request(cells, *choice)
        if fit.choice.points is not None:
            raise InputError(
                "fit_subgroups gives one effect for each subgroup, so it takes no curve "
                "or product. Fit a product with from_formula, or a curve in each "
                "subgroup with fit_many."
            )
        overall, fits = results(cls._from_cells(cells), fit), {}
        for name, each in divided.items():
            refuse_broken_sets(each)
            fits[name] = fit_subgroups_of(fit, each, *choice)
        return SubgroupResults(overall, fits)

    def _deliver(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Warn of a frame's doubts, except those that were given when the model was built."""
        return Warner(already_given=self._cells.reading.notes).deliver(frame)

    def __repr__(self) -> str:
        groups, strata = self._cells.sums.shape("group", "stratum")
        sizes = f"{counted(groups, 'group')}, {counted(strata, 'stratum', 'strata')}"
        return f"<{type(self).__name__}: {self.endog_names}, {sizes}>"

    @property
    def formula(self) -> str | None:
        """The formula, as in statsmodels; None if the model was built without one."""
        return self._cells.reading.formula

    @property
    def cells(self) -> pd.DataFrame:
        """The reduced data, with a row for each stratum and group.

        The last columns are ``events``, and ``person_time``, ``expected`` or ``total``
        (people). An outcome with categories has a row for each, and a ``count``.
        """
        return self._cells.frame()

    @property
    def endog_names(self) -> str:
        """The name of the outcome, as in statsmodels."""
        return self._cells.reading.outcome

    @property
    def exog_names(self) -> list[str]:
        """The names of the comparisons, as in statsmodels."""
        own = self._cells.groups.parameter_names if self._cells.groups else []
        return list(self._fitted_names or own)

    @classmethod
    def fit_many(
        cls,
        formula: str,
        data: Data,
        *,
        by: Names,
        measure: MeasureT | None = None,
        method: MethodName | None = None,
        alpha: float = 0.05,
        adjust: str | None = None,
        subset: Column | None = None,
        reference: Label = None,
        missing: Missing = None,
        eval_env: Environment = 0,
        test: Literal["cmh", "fisher"] | None = None,
        **keywords: Unpack[ModelKeywords],
    ) -> pd.DataFrame:
        """Fit one formula to many endpoints at once, as for a safety table.

        Parameters
        ----------
        formula, data, subset, reference, missing, eval_env
            As for `from_formula`. Each endpoint needs its own rows for everyone at
            risk, those without the event too. `tabulate_events` makes them.
        by : str or list of str
            The columns that name the endpoint.
        measure, method
            As for `fit`.
        alpha : float
            0.05 gives 95% limits.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as ``"holm"`` or
            ``"fdr_bh"``. The family is every row that has a p-value.
        test : {"cmh", "fisher"}, optional
            Take ``pvalue`` from the Cochran-Mantel-Haenszel test, or from the exact
            conditional one, two-sided by likelihood, whatever gives the limits. Without
            strata, that is Fisher's exact test.
        **keywords
            The model's own keywords of `from_formula`, and the options of `fit`.

        Returns
        -------
        DataFrame
            Indexed by ``by``, and by comparison if there are several: the counts,
            the columns of ``summary_frame``, ``note``, ``pvalue_adjusted`` if
            asked for, and ``doubtful``, which marks the rows that should not be trusted
            as they stand. The last column, ``ptstats_analysis``, describes the analysis for
            `endpoint_table`. ``attrs["notes"]`` says how the data were read.

        Examples
        --------
        >>> from ptstats import StratifiedTable2x2
        >>> counts = {"term": ["rash", "rash", "gout", "gout"], "arm": ["A", "B"] * 2,
        ...           "yes": [3, 12, 0, 0], "no": [97, 88, 100, 100]}
        >>> table = StratifiedTable2x2.fit_many(
        ...     "yes + no ~ arm", counts, by="term", measure="risk_difference",
        ...     method="score")
        >>> table[["events", "estimate", "lower", "upper"]].round(3)
              events  estimate  lower  upper
        term
        gout     0.0      0.00 -0.037  0.037
        rash    12.0      0.09  0.019  0.172
        """
        alpha = check_alpha(alpha)
        names = some_column_names("by", by)
        rows = formula, data, subset, eval_env, reference, missing
        reader, options = cls._read(cls.fit_many, rows, keywords)
        refuse_broken_sets(cells := reader.cells(names))
        fit = fit_request(cells, measure, method, options).packed
        warner = Warner(already_given=fit.cells.reading.inherited)
        return warner.deliver(endpoint_frame(fit, alpha, adjust, test))
