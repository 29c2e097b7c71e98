"""Work shared among the processor's cores, with results that do not depend on their number."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")
# Beyond this, threads mostly wait for Python's lock.
_MOST_THREADS = 8


def thread_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is set."""
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(asked):
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_parallel(work: Callable[[_Task], _Outcome], tasks: Sequence[_Task]) -> Iterator[_Outcome]:
    """The outcomes in the order of the tasks. NumPy lets go of Python's lock while it computes."""
    if (threads := min(thread_count(), len(tasks))) <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads, "bluesky_tomo")
    try:
        try:
            outcomes = pool.map(work, tasks)
        except RuntimeError:
            # No thread can start once Python is exiting, when a last scan may still be analysed.
            outcomes = map(work, tasks)
        yield from outcomes
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
