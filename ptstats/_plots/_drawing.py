"""What happens around every plot: its text is cleaned, and a notebook shows it once."""

import dataclasses
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec
from weakref import WeakSet

from ptstats._formatting import label
from ptstats._plots._figure import pyplot
from ptstats._writers._layout import Stub

_Arguments = ParamSpec("_Arguments")
_FIGURES: WeakSet[Any] = WeakSet()


def _printable(value: Any) -> Any:
    """Take control characters, which SVG forbids, from all the text that a value holds."""
    if isinstance(value, str):
        text = "\n".join(map(label, value.split("\n")))
        return Stub(text, value.indent, bold=value.bold) if isinstance(value, Stub) else text
    if type(value) in (list, tuple):
        return type(value)(map(_printable, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value)]
        return dataclasses.replace(value, **{x: _printable(getattr(value, x)) for x in names})
    return value


def _shell() -> Any:
    """Return the running IPython shell, if any, without importing IPython."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _close_if_shown() -> None:
    """Close a figure that was a cell's value, or the inline backend would show it again."""
    plt, shown = pyplot(), getattr(_shell().last_execution_result, "result", None)
    if any(shown is figure for figure in _FIGURES) and "inline" in plt.get_backend():
        plt.close(shown)


def _show_once(figure: Any) -> None:
    """In a notebook, arrange that a figure which is a cell's value is not shown twice."""
    if (shell := _shell()) is not None:
        _FIGURES.add(figure)
        # The backend shows the open figures from this same list, so ours must come first.
        after_a_cell = shell.events.callbacks["post_execute"]
        if _close_if_shown not in after_a_cell:
            after_a_cell.insert(0, _close_if_shown)


def plot(draw: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Mark a function that takes plain values and gives a Figure. Every plot needs this."""

    @wraps(draw)
    def drawing(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Any:
        figure = draw(*_printable(arguments), **{k: _printable(v) for k, v in options.items()})
        _show_once(figure)
        return figure

    return drawing
