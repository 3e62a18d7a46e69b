"""One bootstrap replicate of the empirical best predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._engine.numerics.linalg import psd_root
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..estimators.additive import NonSampled
from ..estimators.distribution import UnitDistribution, unit_distribution
from ..estimators.indicators import Mean
from ..estimators.simulation import PopulationSimulator, Remainder
from ..population.poverty_lines import Line
from ..predictor import AreaPredictor
from .resampling import FromProducts, FromRows

# Populations behind a replicate's estimate. They are stratified in the area effects, so
# only the part of an MSE that is the units' own noise rises, by a twelfth at most.
_DRAWS = 12
_TOLERANCE = 5e-3  # of a replicate's Box-Cox power: far below that power's own error


@dataclass(frozen=True)
class DataLine:
    """A ``line`` that comes from the data: the sample's, or the whole population's."""

    line: Line
    weights: Array  # of the sample
    remainder: Remainder

    def both(
        self,
        y: Array,
        others: Array,
        estimator: DirectEstimator,
        redrawn: Callable[[], Array],
    ) -> tuple[float, float]:
        """Return a replicate's estimated line, and the true one of the others too.

        For areas that the population lacks, their sample is ``redrawn`` several times.
        """
        own = np.ones(len(y)) if estimator.factors is None else estimator.factors
        listed = estimator.codes >= 0
        values, weights = [y[listed], others], [own[listed], self.remainder.weights]
        if not listed.all():
            unit = sum(map(np.sum, weights)) / self.weights[listed].sum() / _DRAWS
            values += [redrawn()[~listed] for _ in range(_DRAWS)]
            weights += [unit * self.weights[~listed]] * _DRAWS
        whole = self.line.from_data(np.concatenate(values), np.concatenate(weights))
        return self.line.from_data(y, self.weights).given, whole.given


@dataclass(frozen=True)
class Replicate:
    """Gives the errors of the additive indicators, and then of the others.

    ``rows`` is there if a replicate needs its sample's own values, and ``lines`` are
    those of the sample's rows.
    """

    predictor: AreaPredictor
    law: UnitDistribution
    rest: NonSampled
    additive: list[tuple[Mean, Benchmark | None]]
    simulation: PopulationSimulator
    draws: int
    products: FromProducts
    rows: FromRows | None
    floor: float  # Box-Cox cannot be refitted to a response at the end of its range
    estimator: DirectEstimator
    lines: Array | float
    data_line: DataLine | None

    def _original(self, y: Array) -> Array:
        transform = self.law.transform
        return y if transform is None else np.maximum(transform.inverse(y), self.floor)

    def _redrawn(self, rng: np.random.Generator, effects: Array) -> Array:
        assert self.rows is not None
        return self._original(self.rows.draw(rng, effects))

    def _refit(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[UnitDistribution, Any, bool]:
        predictor, rows = self.predictor, self.rows
        transform, shift = self.law.transform, predictor.shift
        if rows is not None and transform is not None and transform.free:
            y: Any = rows.draw(rng, effects)
            values = self._original(y)
            transform = transform.best(values, rows.criterion, _TOLERANCE)
            fit, shift = rows.refit(transform.forward(values)), 0 * shift
        else:
            fit, y = (rows or self.products)(rng, effects)
        law = unit_distribution(predictor, fit, shift, transform)
        if (scale := predictor.error_scale) is not None:
            law = replace(law, tilt=rng.standard_normal(scale.root.shape[1:]))
        if predictor.mixture is not None:
            error = predictor.mixture.error * np.sqrt(fit.scale / predictor.fit.scale)
            law = replace(law, offsets=law.offsets + error * rng.standard_normal())
        return law.of_areas(self.rest.population.sampled), y, fit.converged

    def _true(
        self, effects: Array, covariance: Array, rng: np.random.Generator
    ) -> UnitDistribution:
        q, sampled = effects.shape[1], self.rest.population.sampled
        unseen = rng.standard_normal((len(sampled), q)) @ psd_root(covariance[:q, :q])
        areas = np.where(sampled[:, None] < 0, unseen, effects[sampled])
        subgroups = effects[len(self.predictor.areas.ids) :, 0]
        return self.law.knowing(areas, subgroups, covariance[q:, q:].sum())

    def __call__(self, rng: np.random.Generator) -> tuple[Array, bool]:
        population, means = self.rest.population, self.estimator.means
        effects, covariance = self.predictor.draw_effects(rng)
        law, y, converged = self._refit(rng, effects)
        true = self._true(effects, covariance, rng)
        values: Any = None if self.rows is None else self._original(y)
        used: Array | float = self.rest.cells.line
        right, own, errors = used, self.lines, []
        if (line := self.data_line) is not None:
            others = line.remainder.draw(true, rng)
            used, right = line.both(
                values, others, self.estimator, partial(self._redrawn, rng, effects)
            )
            own = used
        for indicator, benchmark in self.additive:
            real, seen = indicator.at(right), indicator.at(used)
            if line is None:
                truth = self.rest.draw(real, true, rng)
            else:  # the true line moves with the errors, and the sampled values differ
                noise = line.remainder.noise(real, true, others, population)
                truth = self.rest.draw(real, true, rng, noise)
                gap = real.value(values) - seen.value(values)
                truth += population.observed(means(gap))
            predicted, movable = self.rest.predict(seen, law)
            errors.append(predicted - truth)
            if benchmark is not None:
                miss = None
                if benchmark.direct:
                    direct = means(indicator.at(own).value(values))
                    miss = population.direct_rest(direct) - truth
                errors[-1] = benchmark.errors(errors[-1], movable, miss)
        if self.simulation.statistics and self.rows is not None:
            truth = self.simulation(true, 1, rng, self.rows.errors(y, effects))
            missed = self.simulation(law, min(self.draws, _DRAWS), rng) - truth
            errors += list(missed.T * ~population.complete)
        return np.array(errors), converged
