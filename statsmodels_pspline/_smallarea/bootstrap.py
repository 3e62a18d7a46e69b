"""The conditional bootstrap of area means (Chytrasari et al. 2020)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import warn
from .._solvers.crossproducts import CrossProducts
from .._solvers.fit import Fit, refit
from .._solvers.likelihood import Likelihood, area_residuals
from .._solvers.prediction_error import Targets
from .._solvers.replicates import batches
from .._solvers.simulate import Simulator, psd_root
from .._typing import Array, Seed
from ..exceptions import ConvergenceWarning


@dataclass(frozen=True)
class Replicates:
    """Holds the curves fixed, draws new area effects and errors, and refits.

    An estimate's error is that of its target plus the mean error of the area's
    other units. That mean is drawn directly, with variance ``scale * noise``.
    """

    data: CrossProducts
    blocks: tuple[slice, ...]
    fit: Fit
    given: Array
    likelihood: Likelihood
    scale: float
    targets: Targets
    noise: Array

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        fit, targets = self.fit, self.targets
        simulator = Simulator(self.data, fit.coef, self.scale)
        root, new = psd_root(self.scale * fit.psi), targets.area < 0
        sums, failed = np.zeros((3, len(self.noise))), 0
        for _ in range(count):
            effects = rng.standard_normal(fit.effects.shape) @ root
            solution, state, _, converged = refit(
                simulator.draw(rng, effects),
                self.blocks,
                self.given,
                self.likelihood,
                fit.theta,
                fit.psi,
            )
            found = area_residuals(solution, state) @ state.psi
            error = targets.value(solution.coef - fit.coef, found - effects)
            unseen = rng.standard_normal(targets.z[new].shape) @ root
            error[new] -= (targets.z[new] * unseen).sum(axis=1)
            error -= np.sqrt(self.scale * self.noise) * rng.standard_normal(len(error))
            sums += [error**2, error, np.abs(error)]
            failed += not converged
        return sums, failed


def errors(
    task: Replicates, reps: int, rng: Seed, n_jobs: int | None
) -> dict[str, Array]:
    """Return the mean squared, mean and mean absolute error over replicates."""
    total, failures = np.zeros(1), 0
    for sums, failed in batches(task, reps, rng, n_jobs, "bootstrap"):
        total, failures = total + sums, failures + failed
    if failures:
        warn(
            f"{failures} of {reps} bootstrap refits did not converge; each counts "
            "with its last estimate.",
            ConvergenceWarning,
        )
    return dict(zip(("mse", "bias", "mae"), total / reps, strict=True))
