"""Seeded replicates, in parallel, with the same numbers for any number of jobs."""

import numbers
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ..._checks import integer
from ..._typing import Seed
from .linalg import one_thread

T = TypeVar("T")

_BATCH_SIZE = 25  # replicates that share a random stream and a worker
_BATCHES_AT_ONCE = 64  # whose results are held, if joblib cannot yield them one by one
MAX_REPLICATES = 1_000_000


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that a user's ``rng=`` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative int, a numpy Generator or None; got {rng!r}."
        ) from None


def _run_batch(
    task: Callable[[np.random.Generator, int], T],
    seed: np.random.SeedSequence,
    count: int,
) -> T:
    """Run ``count`` replicates of a task from their own seed, on one BLAS thread."""
    with one_thread():
        return task(np.random.default_rng(seed), count)


def _run_in_parallel(
    task: Callable[[np.random.Generator, int], T],
    jobs: list[tuple[np.random.SeedSequence, int]],
    n_jobs: int | None,
) -> Iterator[T]:
    """Yield a task's result for each (seed, count) in order, without holding all."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    run = delayed(_run_batch)
    if get_active_backend()[0].supports_return_generator:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        yield from parallel(run(task, seed, count) for seed, count in jobs)
        return

    # multiprocessing returns lists only, and its pickle takes no lambda.
    task = wrap_non_picklable_objects(task, keep_wrapper=False)
    with Parallel(n_jobs=n_jobs) as parallel:
        for start in range(0, len(jobs), _BATCHES_AT_ONCE):
            next_jobs = jobs[start : start + _BATCHES_AT_ONCE]
            yield from parallel(run(task, seed, count) for seed, count in next_jobs)


def batches(
    task: Callable[[np.random.Generator, int], T],
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    label: str,
) -> Iterator[T]:
    """Yield ``task(generator, count)`` for batches that add up to ``reps`` replicates.

    Each batch has its own random stream. A long run shows a progress bar of that
    ``label``.
    """
    from tqdm import tqdm

    reps = integer("reps", reps, 2, MAX_REPLICATES)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise ValueError(f"n_jobs must be a non-zero int or None; got {n_jobs!r}.")

    counts = [min(_BATCH_SIZE, reps - start) for start in range(0, reps, _BATCH_SIZE)]
    entropy = generator(rng).integers(2**63, size=4).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(len(counts))
    results = _run_in_parallel(task, list(zip(seeds, counts, strict=True)), n_jobs)

    # With disable=None there is no bar unless stderr is a terminal.
    with tqdm(total=reps, desc=label, delay=3, leave=False, disable=None) as bar:
        for result, count in zip(results, counts, strict=True):
            bar.update(count)
            yield result
