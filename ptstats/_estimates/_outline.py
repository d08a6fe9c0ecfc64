"""Rows that are named by several labels, as an outline with each under its parents."""

from collections.abc import Callable, Sequence
from typing import Any

from ptstats._data.values._labels import reading_order

# The labels from the top down to a row, each with the number of its level.
Path = tuple[tuple[int, Any], ...]


def outline(paths: Sequence[Path], size: Callable[[Path], float] | None = None) -> list[Path]:
    """Put each path after its parents, and those of one parent as a reader expects them.

    That is the order in which they come, or the largest first by ``size``. Where a parent
    has rows of two levels, those of the lower level divide it, and come first.
    """
    children: dict[Path, dict[Path, None]] = {}
    for path in paths:
        for depth in range(len(path)):
            children.setdefault(path[:depth], {})[path[: depth + 1]] = None

    def under(parent: Path) -> list[Path]:
        """List a parent's descendants, each followed by its own."""
        ordered = []
        for level in sorted({child[-1][0] for child in children.get(parent, ())}, reverse=True):
            siblings = [child for child in children[parent] if child[-1][0] == level]
            siblings = [
                siblings[i] for i in reading_order([child[-1][1] for child in siblings])
            ]
            for child in sorted(siblings, key=size, reverse=True) if size else siblings:
                ordered += [child, *under(child)]
        return ordered

    has_top = any(not path or path[0][0] for path in paths)  # or rows that divide it
    return [()] * has_top + under(())
