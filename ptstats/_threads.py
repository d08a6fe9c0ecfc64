"""Sharing the chunks of a long column between the processor's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")
CHUNK = 2**19


def usable_cores() -> int:
    """Count the cores that this process may run on, which can be fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def by_chunk(
    function: Callable[[slice], _Result], length: int, *, threads: bool = True
) -> list[_Result]:
    """Call a function on each chunk of rows, and give the results in order.

    The chunks do not depend on the number of threads, so neither do the results. A thread must
    have two chunks to be worth starting, and more than eight would take too much memory.
    """
    chunks = [slice(start, start + CHUNK) for start in range(0, max(length, 1), CHUNK)]
    workers = min(len(chunks) // 2, 8, usable_cores()) if threads else 1
    if workers < 2:
        return list(map(function, chunks))
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, chunks))
