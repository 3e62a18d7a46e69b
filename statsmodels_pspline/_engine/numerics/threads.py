"""Sharing a long pass among the cores. NumPy lets go of the interpreter's lock."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
SHARE = 2**17  # rows in a task; with fewer, the threads mostly wait for the lock
_MOST = 4  # beyond this, the lock and the memory's speed leave nothing to gain


def _cores() -> int:
    if threading.current_thread() is not threading.main_thread():
        return 1  # a scheduler's worker, whose siblings have the other cores
    from joblib import cpu_count

    return min(cpu_count(), _MOST)


def shared(function: Callable[[T], R], items: Sequence[T], long: bool) -> list[R]:
    """Return the function's values in order; in threads, if the work is ``long``."""
    if not long or len(items) < 2 or (cores := _cores()) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(cores) as pool:
        tasks = [pool.submit(copy_context().run, function, item) for item in items]
        return [task.result() for task in tasks]
