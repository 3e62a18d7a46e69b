"""Sharing a long pass among the cores. NumPy lets go of the interpreter's lock."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

ROWS_PER_TASK = (
    2**17
)  # rows in a task; with fewer, the threads mostly wait for the lock
_MAX_THREADS = 4  # beyond this, the lock and the memory's speed leave nothing to gain


def _thread_count() -> int:
    """Return the number of threads among which to share a long pass over the rows."""
    if threading.current_thread() is not threading.main_thread():
        return 1  # a scheduler's worker, whose siblings have the other cores
    from joblib import cpu_count

    return min(cpu_count(), _MAX_THREADS)


def map_in_threads(
    function: Callable[[T], R], items: Sequence[T], long: bool
) -> list[R]:
    """Return the function's value at each item, in threads if the work is ``long``."""
    thread_count = _thread_count() if long and len(items) > 1 else 1
    if thread_count < 2:
        return [function(item) for item in items]

    with ThreadPoolExecutor(thread_count) as pool:
        tasks = [pool.submit(copy_context().run, function, item) for item in items]
        return [task.result() for task in tasks]
