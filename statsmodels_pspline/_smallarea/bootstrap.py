"""The conditional bootstrap (Chytrasari et al. 2020), and means linear in y."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import warn
from .._solvers.fit import Refit
from .._solvers.prediction_error import Targets
from .._solvers.replicates import batches
from .._solvers.simulate import Simulator, psd_root
from .._typing import Array, Seed
from ..exceptions import ConvergenceWarning
from .benchmark import Benchmark
from .survey import Survey

# From a generator and the true area effects: the fit to a simulated sample, and
# that sample's response on the model's scale, where it was drawn row by row.
Resample = Callable[[np.random.Generator, Array], tuple[Refit, Array | None]]


@dataclass(frozen=True)
class _FromProducts:
    survey: Survey

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.survey.data, self.survey.fit.coef, self.survey.fit.scale)

    def __call__(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[Refit, Array | None]:
        data = self._simulator.draw(rng, effects)
        areas = data.areas
        assert areas is not None
        single = len(areas.root) == data.nobs  # then an area's sum is its row
        shift = np.append(self.survey.shift, 1.0)
        y = areas.sums[:, 0] @ shift / areas.root[:, 0, 0] if single else None
        return self.survey.refit(data), y


def simulator_of(survey: Survey) -> Resample:
    """Return the way to resample that never visits the rows."""
    return _FromProducts(survey)


def warn_failures(failures: int, reps: int) -> None:
    if failures:
        warn(
            f"{failures} of {reps} bootstrap refits did not converge; each counts "
            "with its last estimate.",
            ConvergenceWarning,
        )


def average(parts: Iterable[tuple[Array, int]], reps: int) -> dict[str, Array]:
    """Combine batches' sums of squared, plain and absolute errors."""
    total, failures = np.zeros(1), 0
    for sums, failed in parts:
        total, failures = total + sums, failures + failed
    warn_failures(failures, reps)
    return dict(zip(("mse", "bias", "mae"), total / reps, strict=True))


@dataclass(frozen=True)
class LinearMeans:
    """Means that are an observed part plus a target plus what nothing predicts.

    Attributes
    ----------
    noise : array
        The variance of that last part, over the scale. A replicate draws it
        directly, so its cost does not depend on the population's size.
    movable : array
        The share of each mean that is predicted, and so can be benchmarked.
    direct_error : callable, optional
        Gives the sampled areas' direct estimates less their true means, apart from
        the errors of the other units; the default is for area-level data.
    common : array, optional
        Each mean's share of one more standard normal error, common to all areas.
    """

    survey: Survey
    targets: Targets
    noise: Array
    movable: Array
    benchmark: Benchmark | None
    resample: Resample
    direct_error: Callable[[Array], Array] | None = None
    common: Array | None = None

    def _figure_error(self, y: Array | None, truth: Array) -> float:
        """Return the benchmark figure less the true overall mean."""
        assert self.benchmark is not None
        if not self.benchmark.direct:
            return 0.0
        assert y is not None
        own = y if self.direct_error is None else self.direct_error(y)
        return float(self.benchmark.weights @ (self.targets.of_area(own) - truth))

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        fit, targets, shift = self.survey.fit, self.targets, self.survey.shift
        root, new = psd_root(fit.scale * fit.psi), targets.area < 0
        sums, failed = np.zeros((3, len(self.noise))), 0
        for _ in range(count):
            effects = rng.standard_normal(fit.effects.shape) @ root
            found, y = self.resample(rng, effects)
            unseen = np.sqrt(fit.scale * self.noise) * rng.standard_normal(len(new))
            unseen[new] += (
                targets.z[new] * (rng.standard_normal(targets.z[new].shape) @ root)
            ).sum(axis=1)
            if self.common is not None:
                unseen += self.common * rng.standard_normal()
            error = (
                targets.value(found.coef - fit.coef, found.effects - effects) - unseen
            )
            if self.benchmark is not None:
                truth = targets.value(fit.coef + shift, effects) + unseen
                gap = self._figure_error(y, truth) - self.benchmark.weights @ error
                error += self.benchmark.spread(np.asarray(gap), self.movable)
            sums += [error**2, error, np.abs(error)]
            failed += not found.converged
        return sums, failed

    def estimates(
        self, observed: Array, mse: str | None, reps: int, rng: Seed, n_jobs: int | None
    ) -> tuple[Array, dict[str, Array]]:
        """Return the means, and their errors of the kind ``mse``."""
        survey, moved = self.survey, np.zeros(len(observed))
        estimate = observed + self.targets.value(
            survey.fit.coef + survey.shift, survey.fit.effects
        )
        if self.benchmark is not None:
            moved = self.benchmark.adjustment(estimate, self.movable)
        errors = {}
        if mse == "analytic":
            extra = moved**2 + (0 if self.common is None else self.common**2)
            errors = {"mse": survey.analytic(self.targets, self.noise) + extra}
        elif mse == "bootstrap":
            errors = average(batches(self, reps, rng, n_jobs, "bootstrap"), reps)
        return estimate + moved, errors
