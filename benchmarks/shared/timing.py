"""Time and peak memory of one piece of work. The memory figure needs Linux."""

import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
Cost = dict[str, float]  # "seconds", and resident memory's rise "MB" and its "peak"

MIN_SECONDS = 3.0  # quicker work is repeated, and its best time is kept


def _megabytes(field: str) -> float:
    """Return a memory field of Linux's status of this process, in MB."""
    status = Path("/proc/self/status").read_text()
    kilobytes = re.findall(rf"{field}:\s*(\d+)", status)[0]
    return int(kilobytes) / 1024


def best_time(work: Callable[[], object], first_time: float = 0.0) -> float:
    """Return the least time of the work, repeated until ``MIN_SECONDS`` have passed.

    ``first_time`` is that of a run which the caller has already made.
    """
    times = [first_time] if first_time else []
    while sum(times) < MIN_SECONDS:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(work: Callable[[], Result]) -> tuple[Result, Cost]:
    """Return the work's result, with its best time and its first run's memory."""
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak
    memory_before = _megabytes("VmRSS")
    start = time.perf_counter()
    result = work()
    first_time = time.perf_counter() - start
    peak = _megabytes("VmHWM")

    cost = {
        "seconds": best_time(work, first_time),
        "MB": peak - memory_before,
        "peak": peak,
    }
    return result, cost


def in_new_process(function: Callable[..., Result], *args: object) -> Result:
    """Call a function where no earlier work has left memory behind."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()
