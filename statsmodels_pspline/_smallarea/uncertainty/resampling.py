"""New samples for the conditional bootstrap (Chytrasari et al. 2020)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import warn
from ..._design.data.sample import Sample
from ..._design.data.subgroups import groups_of
from ..._engine.core.fit import Refit
from ..._engine.core.problem import products
from ..._engine.core.rows import Rows
from ..._engine.core.simulate import ResponseSimulator
from ..._engine.numerics.replicates import batches
from ..._typing import Array
from ...exceptions import ConvergenceWarning
from ..options import AreaOptions
from ..predictor import AreaPredictor


@dataclass(frozen=True)
class FromProducts:
    """Resamples without visiting the rows."""

    predictor: AreaPredictor

    @cached_property
    def _simulator(self) -> ResponseSimulator:
        fit = self.predictor.fit
        return ResponseSimulator(self.predictor.data, fit.coef, fit.scale)

    def __call__(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[Refit, Array | None]:
        """Return the fit, and the response if the rows are the areas."""
        data = self._simulator.draw(rng, effects)
        y = None
        if data.random.rank == data.nobs == len(self.predictor.areas.ids):
            areas, shift = data.by_area().areas, np.append(self.predictor.shift, 1)
            y = areas.sums[:, 0] @ shift / areas.root[:, 0, 0]
        return self.predictor.refit(data), y


class FromRows:
    """Resamples row by row, for what is not a function of the cross-products."""

    def __init__(self, predictor: AreaPredictor, sample: Sample) -> None:
        self.predictor, self.values = predictor, sample.values
        self.codes = sample.groups.values
        self._groups = groups_of(sample)
        relative = predictor.relative(sample.values, len(sample.y))
        self._sd = np.sqrt(predictor.fit.scale * relative)
        self._weights = 1 / relative if isinstance(relative, np.ndarray) else None

    @cached_property
    def _rows(self) -> Rows:
        return self.predictor.design.rows(self.values, len(self.codes), keep=True)

    @cached_property
    def _mean(self) -> tuple[Array, Array]:
        """The fitted curves without the survey's shift, and that shift."""
        predictor = self.predictor
        fitted = predictor.to_local @ predictor.fit.coef
        shift = predictor.to_local @ predictor.shift
        return self._rows.times(fitted), self._rows.times(shift)

    def _expected(self, effects: Array) -> Array:
        return sum(self._mean) + self._groups.of_rows(effects)

    def errors(self, y: Array, effects: Array) -> Array:
        """Return the standardized errors of what `draw` returned."""
        return (y - self._expected(effects)) / self._sd

    def draw(self, rng: np.random.Generator, effects: Array) -> Array:
        """Return a response on the model's scale."""
        noise = self._sd * rng.standard_normal(len(self.codes))
        return self._expected(effects) + noise

    def _unweighted(self, y: Array) -> Refit:
        to_local = self.predictor.to_local
        data = products(self._rows, y, to_local, self._groups, self._weights)
        return self.predictor.refit(data)

    def refit(self, y: Array) -> Refit:
        """Fit ``y`` as it stands, with no shift."""
        found, pseudo = self._unweighted(y), self.predictor.pseudo
        return found if pseudo is None else pseudo.refit(self._rows, y, found)

    def criterion(self, y: Array) -> float:
        return self._unweighted(y).criterion

    def __call__(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[Refit, Array | None]:
        y = self.draw(rng, effects)
        return self.refit(y - self._mean[1]), y


# From a generator: one replicate's errors, and whether its fit converged.
Replicate = Callable[[np.random.Generator], tuple[Array, bool]]


@dataclass(frozen=True)
class _Replicates:
    replicate: Replicate

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        sums, failed = np.zeros(1), 0
        for _ in range(count):
            error, converged = self.replicate(rng)
            sums = sums + np.array([error**2, error, np.abs(error)])
            failed += not converged
        return sums, failed


def bootstrap(replicate: Replicate, options: AreaOptions) -> dict[str, Array]:
    """Return the replicates' mean squared, plain and absolute errors."""
    total, failures, reps = np.zeros(1), 0, options.reps
    task = _Replicates(replicate)
    parts = batches(task, reps, options.rng, options.n_jobs, "bootstrap")
    for sums, failed in parts:
        total, failures = total + sums, failures + failed
    if failures:
        warn(
            f"{failures} of {reps} bootstrap refits did not converge; each counts "
            "with its last estimate.",
            ConvergenceWarning,
        )
    return dict(zip(("mse", "bias", "mae"), total / reps, strict=True))
