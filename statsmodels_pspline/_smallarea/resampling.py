"""New samples for the conditional bootstrap (Chytrasari et al. 2020)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import warn
from .._design.sample import Sample
from .._solvers.crossproducts import Groups
from .._solvers.fit import Refit
from .._solvers.problem import products
from .._solvers.replicates import batches
from .._solvers.rows import Rows
from .._solvers.simulate import Simulator
from .._typing import Array
from ..exceptions import ConvergenceWarning
from .direct import Direct, direct
from .options import Options
from .survey import Survey


@dataclass(frozen=True)
class FromProducts:
    """Resamples without visiting the rows."""

    survey: Survey

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.survey.data, self.survey.fit.coef, self.survey.fit.scale)

    def __call__(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[Refit, Array | None]:
        """Return the fit, and the response if the rows are the areas."""
        data = self._simulator.draw(rng, effects)
        areas, y = data.areas, None
        if areas is not None and len(areas.root) == data.nobs:
            y = areas.sums[:, 0] @ np.append(self.survey.shift, 1) / areas.root[:, 0, 0]
        return self.survey.refit(data), y


class FromRows:
    """Resamples row by row, for what is not a function of the cross-products."""

    def __init__(self, survey: Survey, sample: Sample) -> None:
        self.survey, self.values = survey, sample.values
        self.codes = sample.sides["groups"].values
        self._z = survey.design.random_columns(sample.values, len(sample.y))
        slopes = None if survey.design.slopes is None else self._z.T[1:]
        self._groups = Groups(self.codes, len(survey.areas.ids), slopes)

    @cached_property
    def _rows(self) -> Rows:
        return self.survey.design.rows(self.values, len(self.codes), keep=True)

    @cached_property
    def _mean(self) -> tuple[Array, Array]:
        """The fitted curves without the survey's shift, and that shift."""
        survey = self.survey
        fitted, shift = (survey.to_local @ c for c in (survey.fit.coef, survey.shift))
        return self._rows.times(fitted), self._rows.times(shift)

    def _expected(self, effects: Array) -> Array:
        return sum(self._mean) + (self._z * effects[self.codes]).sum(axis=1)

    def errors(self, y: Array, effects: Array) -> Array:
        """Return the standardized errors of what `draw` returned."""
        return (y - self._expected(effects)) / np.sqrt(self.survey.fit.scale)

    def draw(self, rng: np.random.Generator, effects: Array) -> Array:
        """Return a response on the model's scale."""
        noise = np.sqrt(self.survey.fit.scale) * rng.standard_normal(len(self.codes))
        return self._expected(effects) + noise

    def refit(self, y: Array) -> Refit:
        """Fit ``y`` as it stands, with no shift."""
        data = products(self._rows, y, self.survey.to_local, None, self._groups)
        return self.survey.refit(data)

    def __call__(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[Refit, Array | None]:
        y = self.draw(rng, effects)
        return self.refit(y - self._mean[1]), y

    def direct(self, values: Array) -> Direct:
        """Return the direct estimates of the areas' means of ``values``."""
        pi = self.survey.design.pi
        weights = None if pi is None else self.values[pi]
        return direct(values, self.codes, self._groups.count, weights)


# From a generator: one replicate's errors, and whether its fit converged.
Replicate = Callable[[np.random.Generator], tuple[Array, bool]]


@dataclass(frozen=True)
class _Batch:
    replicate: Replicate

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        sums, failed = np.zeros(1), 0
        for _ in range(count):
            error, converged = self.replicate(rng)
            sums = sums + np.array([error**2, error, np.abs(error)])
            failed += not converged
        return sums, failed


def bootstrap(replicate: Replicate, options: Options) -> dict[str, Array]:
    """Return the replicates' mean squared, plain and absolute errors."""
    total, failures, reps = np.zeros(1), 0, options.reps
    parts = batches(_Batch(replicate), reps, options.rng, options.n_jobs, "bootstrap")
    for sums, failed in parts:
        total, failures = total + sums, failures + failed
    if failures:
        warn(
            f"{failures} of {reps} bootstrap refits did not converge; each counts "
            "with its last estimate.",
            ConvergenceWarning,
        )
    return dict(zip(("mse", "bias", "mae"), total / reps, strict=True))
