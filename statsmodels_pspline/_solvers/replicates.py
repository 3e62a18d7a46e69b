"""Seeded replicates, in parallel, with the same numbers for any number of jobs."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._checks import integer
from .._typing import Seed
from .linalg import one_thread

T = TypeVar("T")
_BATCH = 25  # replicates that share a random stream and a worker


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that a user's ``rng=`` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative int, a numpy Generator or None; got {rng!r}."
        ) from None


def _batch(task: Callable[[np.random.Generator, int], T], seed: Any, count: int) -> T:
    with one_thread():
        return task(np.random.default_rng(seed), count)


def batches(
    task: Callable[[np.random.Generator, int], T],
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    label: str,
) -> Iterator[T]:
    """Yield ``task(generator, count)`` for batches that add up to ``reps``."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    reps = integer("reps", reps, 2)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise ValueError(f"n_jobs must be a non-zero int or None; got {n_jobs!r}.")
    counts = [min(_BATCH, reps - first) for first in range(0, reps, _BATCH)]
    entropy = generator(rng).integers(2**63, size=4).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(len(counts))
    results = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(_batch)(task, seed, n) for seed, n in zip(seeds, counts, strict=True)
    )
    with tqdm(total=reps, desc=label, delay=3, leave=False) as bar:
        for result, count in zip(results, counts, strict=True):
            bar.update(count)
            yield result
