"""The progress bar of long jobs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ptstats._errors import choose

Advance = Callable[[int], object]  # takes the number of further steps that are done


@contextmanager
def progress_bar(total: int | None, unit: str, *, wanted: bool) -> Iterator[Advance]:
    """Give a function that reports further work done, in a terminal or a notebook."""
    choose("value of progress=", wanted, (False, True))
    if not wanted:
        yield lambda done: None
        return
    from tqdm.auto import tqdm  # only now, to keep `import ptstats` quick

    with tqdm(total=total, unit=f" {unit}") as bar:
        yield bar.update
