"""The bootstrap MSE: the errors of many replicates, averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._checks import warn
from ..._engine.numerics.replicates import batches
from ..._typing import Array
from ...exceptions import ConvergenceWarning
from ..arguments import AreaArguments


class ReplicateErrors(NamedTuple):
    """A replicate's estimates less its true values, a row for each indicator."""

    errors: Array
    converged: bool


Replicate = Callable[[np.random.Generator], ReplicateErrors]


@dataclass(frozen=True, kw_only=True)
class ErrorMeasures:
    """One indicator's MSEs; a bootstrap also gives its mean and absolute errors."""

    mse: Array
    bias: Array | None = None
    mae: Array | None = None


def _sum_errors(
    replicate: Replicate, rng: np.random.Generator, count: int
) -> tuple[Array, int]:
    """Sum the squared, plain and absolute errors of ``count`` bootstrap replicates.

    Also return the number of replicates whose fit did not converge.
    """
    sums = np.zeros(1)
    failures = 0
    for _ in range(count):
        errors, converged = replicate(rng)
        sums = sums + np.array([errors**2, errors, np.abs(errors)])
        if not converged:
            failures += 1
    return sums, failures


def bootstrap(replicate: Replicate, arguments: AreaArguments) -> list[ErrorMeasures]:
    """Return each indicator's mean squared, plain and absolute bootstrap errors."""
    task = partial(_sum_errors, replicate)
    results = batches(
        task, arguments.reps, arguments.rng, arguments.n_jobs, "bootstrap"
    )

    sums = np.zeros(1)
    failures = 0
    for batch_sums, batch_failures in results:
        sums = sums + batch_sums
        failures += batch_failures
    if failures:
        warn(
            f"{failures} of {arguments.reps} bootstrap refits did not converge; each "
            "counts with its last estimate.",
            ConvergenceWarning,
        )

    return [
        ErrorMeasures(mse=mse, bias=bias, mae=mae)
        for mse, bias, mae in zip(*(sums / arguments.reps), strict=True)
    ]
