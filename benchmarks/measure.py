"""Time and peak memory of one piece of work. The memory figure needs Linux."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

PATIENCE = 3.0  # seconds; quicker work is repeated, and its best time is kept


def _megabytes(field: str) -> float:
    found = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[0]) / 1024


def best_time(work: Callable[[], Any], spent: float = 0.0) -> float:
    """Return the least time of as many runs as patience allows."""
    times = [spent] if spent else []
    while sum(times) < PATIENCE:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """Return the result, the best time, and how far resident memory rose."""
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak
    before, start = _megabytes("VmRSS"), time.perf_counter()
    result = work()
    spent, peak = time.perf_counter() - start, _megabytes("VmHWM")
    return result, {
        "seconds": best_time(work, spent),
        "MB": peak - before,
        "peak": peak,
    }


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function where no earlier work has left memory behind."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()
