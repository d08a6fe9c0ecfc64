"""The same cells and measure, fitted by other methods."""

from dataclasses import replace
from typing import Any

from ptstats._errors import InputError
from ptstats._inference._choice import find_method
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._defaults import fit_request
from ptstats._inference._fit import Fit
from ptstats._notes import Note, doubt


class OtherFits:
    """Several methods of one measure, and what more they have to say than the first ``fit``.

    ``methods`` is a list of names, or None or "all" for those that these cells usually get.

    Attributes
    ----------
    fits : dict
        Each method's fit, by name. When all were asked for, one that refuses the data is None.
    notes : list of Note
        Those that the first fit lacks, each headed by the methods that gave it.
    """

    def __init__(self, fit: Fit, methods: Any) -> None:
        every = methods is None or (isinstance(methods, str) and methods == "all")
        # With products, a marginal effect is an average, and not one of the others'
        # comparisons.
        alike = [
            name
            for name in fit.methods
            if fit.cells.products is None
            or (name == "marginal") == (fit.method.name == "marginal")
        ]
        names = alike if every else methods
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple) or not names:
            raise InputError('methods must be "all", or a list of method names.')
        cells, at = (
            fit.given_cells,
            fit.choice.points.as_option(fit.cells) if fit.choice.points else {},
        )
        if cells.is_overdispersed:  # each method allows for that if it can, and otherwise warns
            cells = replace(cells, is_overdispersed=False, scale=None)
        self.fits: dict[str, Fit | None] = {}
        methods_by_note: dict[Note, list[str]] = {}
        for method in (
            find_method(comparison_of(cells), fit.measure.name, name) for name in names
        ):
            # An alias and its method may both have been named.
            if method.name in self.fits:
                continue
            if fit.cells.products and method.name not in alike:
                raise InputError(
                    f"With products, methods {method.name!r} and {fit.method.name!r} "
                    "estimate different things: "
                    '"marginal" averages the effects that the others give apart. Fit '
                    "each alone."
                )
            # The user's options carry over to the other methods that have them.
            takes = [option.name for option in method.options]
            options = {name: x for name, x in fit.choice.options.items() if name in takes}
            try:
                other = fit
                if method is not fit.method:
                    other = fit_request(cells, fit.measure.name, method.name, options | at)
                self.fits[method.name], notes = other, other.notes()
            except InputError as refusal:
                if not every:
                    raise
                self.fits[method.name], notes = None, [doubt(str(refusal))]
            for note in notes:
                methods_by_note.setdefault(note, []).append(method.name)
        own = fit.notes()
        self.notes = [
            note.about(", ".join(who))
            for note, who in methods_by_note.items()
            if note not in own
        ]
