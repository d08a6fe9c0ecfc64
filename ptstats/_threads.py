"""Sharing the chunks of a long column between the processor's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")
CHUNK = 2**19  # rows


def usable_cores() -> int:
    """Count the cores that this process may run on, which can be fewer than the machine's.

    ``OMP_NUM_THREADS`` lowers the count. Schedulers and pools of processes set it.
    """
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    # It may be a list, whose first number is for the outermost level.
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(wanted) or cores) if wanted.isdecimal() else cores


def by_chunk(
    function: Callable[[slice], _Result], length: int, *, threads: bool = True
) -> list[_Result]:
    """Call a function on each chunk of rows, and give the results in order.

    The chunks do not depend on the number of threads, so neither do the results. A thread must
    have two chunks to be worth starting, and more than eight would take too much memory.
    The function must be safe to call twice on a chunk.
    """
    chunks = [slice(start, start + CHUNK) for start in range(0, max(length, 1), CHUNK)]
    workers = min(len(chunks) // 2, 8, usable_cores()) if threads else 1
    if workers > 1:
        with ThreadPoolExecutor(workers) as pool:
            try:
                results = pool.map(function, chunks)
            except RuntimeError:
                # No thread can start, as after the main one has ended. An error of the
                # function's own comes later, when the results are read.
                pass
            else:
                return list(results)
    return list(map(function, chunks))
