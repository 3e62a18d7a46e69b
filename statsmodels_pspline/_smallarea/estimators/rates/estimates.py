"""The empirical best predictor of a proportion or a mean count."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...._design.data.sample import Sample
from ...._engine.core.fit import Refit
from ...._inference.efficiency import ratio
from ...._survey.direct import Comparison, DirectEstimator, unit_variance
from ...._typing import Array
from ...options import AreaOptions
from ...population.cells import CellSummer, cells_of
from ...population.domains import Clumps, Pieces, Population
from ...population.request import PopulationRows, Request
from ...predictor import AreaPredictor
from ...uncertainty.replicate import Replicate
from ...uncertainty.resampling import FromRows
from ...uncertainty.targets import NO_LOADINGS
from ..distribution import UnitDistribution, unit_distribution
from ..empirical_best import EmpiricalBest
from ..indicators import Mean, Statistic
from .errors import NonSampledRates, Posterior, Prospects, refit_of
from .units import Rate, RateSummer

_WIDTH = 0.5  # of a cell, on the link scale

# From a generator, coefficients and effects: a new response's fit, and that response.
Refitter = Callable[[np.random.Generator, Array, Array], tuple[Refit, Array]]


class _FromFamily(FromRows):
    def __init__(
        self, predictor: AreaPredictor, sample: Sample, refit: Refitter
    ) -> None:
        super().__init__(predictor, sample)
        self._refit = refit

    def __call__(self, rng: np.random.Generator, effects: Array) -> tuple[Refit, Array]:
        return self._refit(rng, self.predictor.fit.coef + self.predictor.shift, effects)


def _one_of(
    shares: Array, replicates: list[Replicate], rng: np.random.Generator
) -> tuple[Array, bool]:
    return replicates[rng.choice(len(shares), p=shares / shares.sum())](rng)


def _levels(rate: Rate, estimate: Array, n: Array) -> Array:
    """Return the factor that takes a pooled variance to each area's own rate."""
    level = rate.movable(estimate, None)
    pooled = np.maximum(n - 1, 0)
    return ratio(level * pooled.sum(), np.full(len(level), pooled @ level))


class EmpiricalRates(EmpiricalBest):
    """``predictor`` has the effects' means at the estimated variances."""

    def __init__(
        self,
        predictor: AreaPredictor,
        request: Request,
        rate: Rate,
        options: AreaOptions,
        posterior: Callable[[], Posterior],
        refit: Refitter,
    ) -> None:
        self._rate, self._posterior, self._refit = rate, posterior, refit
        super().__init__(predictor, request, {"mean": rate}, options)

    def _summer(self, law: UnitDistribution, local: Array) -> CellSummer:
        return RateSummer(
            law, local, self._predictor.areas.ids, [self._rate], 0, _WIDTH
        )

    def _varied(self, replicate: Replicate) -> Callable[..., tuple[Array, bool]]:
        """Draw among the likely variances, each with its own coefficients."""
        (shares, states), each = zip(*self._posterior().likely, strict=True), []
        for state in states:
            fit = refit_of(state, self._predictor.shift)
            true = replace(self._predictor, fit=fit, likely=None)
            law = unit_distribution(true, fit, true.shift, None).of_areas(
                self.population.sampled
            )
            rows = _FromFamily(true, self._sample, self._refit)
            each.append(replace(replicate, predictor=true, law=law, rows=rows))
        return partial(_one_of, np.array(shares), each)

    def _check_lines(self, response: str) -> None:
        """They are offsets, of any size."""

    @cached_property
    def _prospects(self) -> Prospects:
        rest = NonSampledRates(self._rest.cells, self.population)
        found = rest.prospects(self._rate, self._predictor, self._posterior())
        # The estimate is summed unit by unit, and these are of cells.
        grouped = rest.predict(self._rate.at(rest.cells.line), self._law)[0]
        return replace(found, expected=found.expected + self._expected[0] - grouped)

    def _analytic(self, indicator: Mean) -> Array:
        return self._prospects.mse(self._expected[0])

    def _comparison(self, label: str, estimate: Array) -> Comparison:
        own, population = self._direct[label], self.population
        n = population.total(population.pieces.n)
        unit = population.of_sample(unit_variance(own), np.nan)
        return population.comparison(own, unit * _levels(self._rate, estimate, n))

    def _limits(self, table: pd.DataFrame, indicator: Mean | Statistic) -> Array:
        """Return quantiles, which follow a benchmark or a bootstrap MSE."""
        estimate, mse = table[["estimate", "mse"]].to_numpy().T
        if self._options.mse is None:
            return np.column_stack([mse, mse])
        population, found = self.population, self._prospects
        observed = population.observed(self._direct["mean"])
        part = estimate - observed
        if self._options.mse == "bootstrap":
            variance = np.maximum(mse - found.noise, 0)
            found = Prospects(np.ones(1), part[None], variance[None], found.noise)
        else:
            moved = part - self._expected[0]
            found = replace(
                found,
                expected=found.expected + moved,
                variance=found.variance + moved**2,
            )
        ends = found.limits(
            self._rate.bounded, population.predicted, self._options.alpha
        )
        lower, upper = np.clip(observed + ends.T, *indicator.limits(None))
        return np.column_stack(
            [np.minimum(lower, estimate), np.maximum(upper, estimate)]
        )


def efficiencies(
    predictor: AreaPredictor,
    sample: Sample,
    offset: Array,
    rate: Rate,
    posterior: Posterior,
) -> Array:
    """Return direct variance over MSE, plain and pooled; the sample stands for all."""
    areas, codes = predictor.areas, sample.groups.values
    direct, weights = areas.direct, DirectEstimator.of(sample).weights
    known, each = np.isfinite(direct.size).all(), np.arange(len(direct.n))
    size = direct.size if known else 1e6 * direct.n
    counts = (
        weights - 1 if known else weights * (size / np.bincount(codes, weights))[codes]
    )
    rest = np.bincount(codes, np.maximum(counts, 0))
    pieces = Pieces(each, each, direct.n + rest, direct.n, direct.n, rest, rest)
    typical = areas.subgroups.typical if areas.subgroups else 0.0
    clumps = Clumps(NO_LOADINGS, np.minimum(typical / np.maximum(rest, 1e-9), 1))
    population = Population(areas.ids, each, pieces, clumps)
    law = unit_distribution(predictor, predictor.fit, predictor.shift, None)
    summer = RateSummer(law, predictor.local_coef, areas.ids, [], 0, _WIDTH)
    rows = PopulationRows(
        sample.values, codes, areas.ids, np.maximum(counts, 0), lines=offset
    )
    keys, sums = summer(predictor.design, rows)
    others = NonSampledRates(
        cells_of(predictor, pieces, keys[:, 0], keys[:, 2], sums), population
    )
    part = others.predict(rate.at(others.cells.line), law)[0]
    mse = others.prospects(rate, predictor, posterior).mse(part)
    factor = _levels(rate, part + population.observed(direct), direct.n)
    pooled = unit_variance(direct) * factor * rest / pieces.size / direct.n
    return ratio(np.array([direct.variance, pooled]), mse)
