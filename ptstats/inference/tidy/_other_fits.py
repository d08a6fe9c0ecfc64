"""The same cells and measure, fitted by other methods."""

from typing import Any

import numpy as np

from ptstats._errors import InputError
from ptstats._notes import Note, doubt
from ptstats.inference._choice import find_method
from ptstats.inference._fit import Fit, fit_cells


class OtherFits:
    """Several methods of one measure, and what more they have to say than the first fit.

    When all are wanted, one that refuses the data is None and gets a note.
    """

    def __init__(self, fit: Fit, methods: Any) -> None:
        every = methods is None or (isinstance(methods, str) and methods == "all")
        names = list(fit.methods) if every else methods
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not names:
            raise InputError('methods must be "all", or a list of method names.')
        self.fits: dict[str, Fit | None] = {}
        said: dict[Note, list[str]] = {}
        for method in (find_method(fit.comparison, fit.measure.name, name) for name in names):
            if method.name in self.fits:
                continue
            takes = [option.name for option in method.options]
            options = {name: x for name, x in fit.choice.options.items() if name in takes}
            try:
                other = fit
                if method is not fit.method:
                    other = fit_cells(fit.given_cells, fit.measure.name, method.name, options)
                self.fits[method.name], notes = other, other.notes()
            except InputError as refusal:
                if not every:
                    raise
                self.fits[method.name], notes = None, [doubt(str(refusal))]
            for note in notes:
                said.setdefault(note, []).append(method.name)
        own = fit.notes()
        self.notes = [
            note.about(", ".join(who)) for note, who in said.items() if note not in own
        ]
        self.notes += self._too_narrow(fit)

    def _too_narrow(self, fit: Fit) -> list[Note]:
        """Doubt the Poisson methods beside a fit that finds the counts overdispersed."""
        if not np.any(fit.estimate().further.get("dispersion", 0) > 0):
            return []
        poisson = fit_cells(fit.given_cells, fit.measure.name, "mle", {})
        others = [name for name, other in self.fits.items() if other and other is not fit]
        if not (others and (poisson.se() < 0.9 * fit.se()).any()):
            return []
        fact = (
            "The counts are overdispersed, so limits that take them as Poisson are too narrow."
        )
        return [doubt(fact).about(", ".join(others))]
