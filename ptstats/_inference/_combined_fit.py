"""A fit of many endpoints or subgroups, which the defaults have given different methods.

Each endpoint is judged alone, so one may be overdispersed where the rest are not. The endpoints
that share a method are fitted together, and their numbers are put back in their places.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._inference._analysis import DEFAULT_ALPHA, Analysis
from ptstats._inference._fit import Fit
from ptstats._inference._placed_notes import PlacedNote
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._estimate import Estimate, Tails

Part = tuple[Array, Fit]  # a mask of some endpoints, and the fit of those alone


class CombinedFit(Fit):
    """Several ``parts`` with the interface of one fit. It goes by the first part's method."""

    def __init__(self, cells: Cells, parts: Sequence[Part]) -> None:
        super().__init__(cells, parts[0][1].choice)
        self._parts = parts
        # What one part cannot have, such as an exact test, is refused for all.
        for _, fit in parts:
            if fit.comparison.variance.is_widened:
                self.comparison.variance = fit.comparison.variance

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given_cells, self._parts)

    def _joined(self, each: Sequence[Any]) -> Any:
        """Put each part's array in its places, or give None if any part has none."""
        if any(values is None for values in each):
            return None
        joined = np.zeros((len(self._parts[0][0]), *each[0].shape[1:]), np.result_type(*each))
        for (where, _), values in zip(self._parts, each, strict=True):
            joined[where] = values
        return joined

    def _run(self, **options: Any) -> Estimate:
        each = [fit.estimate(options.get("alpha", DEFAULT_ALPHA)) for _, fit in self._parts]

        def field(name: str) -> Any:
            return self._joined([getattr(estimate, name) for estimate in each])

        def interval(name: str) -> Callable[[float], Any]:
            def ends(alpha: float) -> tuple[Array, ...]:
                parts = [getattr(estimate, name)(alpha) for estimate in each]
                return tuple(map(self._joined, zip(*parts, strict=True)))

            return ends

        def test(value: float) -> Tails:
            parts = [x.test(value).arrays for x in each if x.test]
            return Tails(*map(self._joined, zip(*parts, strict=True)))

        df = [np.full(x.point.shape, np.inf) if x.df is None else x.df for x in each]
        return Estimate(
            field("point"),
            field("used"),
            field("weights"),
            limits=interval("limits"),
            test=test if each[0].test else None,
            df=self._joined(df) if any(x.df is not None for x in each) else None,
            prediction=interval("prediction") if each[0].prediction else None,
            **{name: field(name) for name in ("se", "covariance", "corrected", "tau2")},
        )

    @property
    def has_t_limits(self) -> bool:
        return any(fit.has_t_limits for _, fit in self._parts)

    @cached_property
    def analysis(self) -> Analysis:
        return replace(self._parts[0][1].analysis, reading=self.cells.reading)

    def _placed(self, notes_of: Callable[[Fit], list[PlacedNote]]) -> list[PlacedNote]:
        placed = []
        for where, fit in self._parts:
            for note in notes_of(fit):
                spread = np.zeros((len(where), *note.where.shape[1:]), bool)
                if note.where.any():
                    spread[where] = note.where
                    placed.append(replace(note, where=spread))
        return placed

    @cached_property
    def checked(self) -> list[PlacedNote]:
        return self._placed(lambda fit: fit.checked)

    def placed_notes(self) -> list[PlacedNote]:
        return self._placed(lambda fit: fit.placed_notes())

    def at(self, place: int, whole: Fit) -> Fit:
        where, fit = next(part for part in self._parts if part[0][place])
        return fit.at(int(where[:place].sum()), whole)

    def _on(self, cells: Cells) -> Fit:
        parts = [
            (
                where,
                Fit(
                    replace(
                        fit.given_cells,
                        sums=cells.of_endpoints(where).sums,
                        strata=cells.strata,
                    ),
                    fit.choice,
                ),
            )
            for where, fit in self._parts
        ]
        return CombinedFit(cells, parts)
