"""The empirical best predictor of any indicator (Molina and Rao 2010)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import choices, integer, listing
from .._design.response import original
from .._design.sample import Sample
from .._design.transform import best_power
from .._engine.replicates import generator
from .._engine.simulate import psd_root
from .._survey.direct import Comparison, unit_variance
from .._typing import Array
from .additive import NonSampled
from .benchmark import Benchmark, constraint
from .cells import CellSummer, UnitDistribution, cells_of, unit_distribution
from .indicators import Mean, Statistic
from .options import AreaOptions
from .population import Population, match
from .predictor import AreaPredictor
from .resampling import FromProducts, FromRows, bootstrap
from .simulation import PopulationSimulator, statistics_of
from .totals import PopulationRows, add_by, reduce_frame

MAX_DRAWS = 100_000
_TOLERANCE = 5e-3  # of a replicate's Box-Cox power: far below that power's own error


@dataclass(frozen=True)
class _Replicate:
    """Gives the errors of the additive indicators, and then of the others.

    ``rows`` is there if a replicate needs its sample's own values.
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

    def _original(self, y: Array) -> Array:
        transform = self.law.transform
        return y if transform is None else np.maximum(transform.inverse(y), self.floor)

    def _refit(
        self, rng: np.random.Generator, effects: Array
    ) -> tuple[UnitDistribution, Any, bool]:
        predictor, rows = self.predictor, self.rows
        transform, shift = self.law.transform, predictor.shift
        if rows is not None and transform is not None and transform.estimated:
            y: Any = rows.draw(rng, effects)
            values = self._original(y)
            transform = best_power(values, transform.shift, rows.criterion, _TOLERANCE)
            fit, shift = rows.refit(transform.forward(values)), 0 * shift
        else:
            fit, y = (rows or self.products)(rng, effects)
        law = unit_distribution(predictor, fit, shift, transform)
        if predictor.mixture is not None:
            error = predictor.mixture.error * np.sqrt(fit.scale / predictor.fit.scale)
            law = replace(law, offsets=law.offsets + error * rng.standard_normal())
        return law.of_areas(self.rest.population.sampled), y, fit.converged

    def __call__(self, rng: np.random.Generator) -> tuple[Array, bool]:
        fit, population = self.predictor.fit, self.rest.population
        root, sampled = psd_root(fit.scale * fit.psi), population.sampled
        effects = rng.standard_normal(fit.effects.shape) @ root
        law, y, converged = self._refit(rng, effects)
        unseen = rng.standard_normal(law.effects.shape) @ root
        every = np.where(sampled[:, None] < 0, unseen, effects[sampled])
        true = replace(self.law, effects=every, covariances=0 * law.covariances)
        errors = []
        for indicator, benchmark in self.additive:
            truth = self.rest.draw(indicator, true, rng)
            predicted, movable = self.rest.predict(indicator, law)
            errors.append(predicted - truth)
            if benchmark is not None:
                miss = None
                if benchmark.direct and self.rows is not None:
                    direct = self.rows.direct(indicator.value(self._original(y)))
                    miss = population.direct_rest(direct) - truth
                errors[-1] = benchmark.errors(errors[-1], movable, miss)
        if self.simulation.statistics and self.rows is not None:
            truth = self.simulation(true, 1, rng, self.rows.errors(y, effects))
            missed = self.simulation(law, self.draws, rng) - truth
            errors += list(missed.T * (population.left > 0))
        return np.array(errors), converged


def _figures(benchmark: Any, indicators: dict[Any, Mean | Statistic]) -> dict[Any, Any]:
    """Return the benchmark of each indicator that has one."""
    if benchmark is None:
        return {}
    if isinstance(benchmark, Mapping):
        figures = dict(benchmark)
    elif len(indicators) == 1 or isinstance(benchmark, str):
        figures = dict.fromkeys(indicators, benchmark)
    else:
        raise ValueError(
            "With several indicators, benchmark must be 'direct' or a dict by "
            f"indicator, as {{'mean': 650}}; got {benchmark!r}."
        )
    for label in figures:
        if label not in indicators:
            raise ValueError(f"benchmark names {label!r}. {choices(label, indicators)}")
        if isinstance(indicators[label], Statistic):
            raise ValueError(
                f"{label!r} is not a mean over units, so the areas' values do not add "
                "up to an overall one. Give benchmark as a dict of the others."
            )
    return figures


class EmpiricalBest:
    """Passes over a population, and then predicts its areas' indicators."""

    def __init__(
        self,
        predictor: AreaPredictor,
        sample: Sample,
        frame: Any,
        counts: Any,
        indicators: dict[Any, Mean | Statistic],
        options: AreaOptions,
    ) -> None:
        self._predictor, self._indicators = predictor, indicators
        self._options, self._figures = options, _figures(options.benchmark, indicators)
        self._additive = {k: v for k, v in indicators.items() if isinstance(v, Mean)}
        self._others = {k: v for k, v in indicators.items() if isinstance(v, Statistic)}
        self._rows, self._y = FromRows(predictor, sample), original(sample)
        own = {k: indicator.value(self._y) for k, indicator in self._additive.items()}
        self._direct = {k: self._rows.direct(values) for k, values in own.items()}
        fit, design, areas = predictor.fit, predictor.frame_design, predictor.areas
        coef = fit.coef + predictor.shift
        law = unit_distribution(predictor, fit, predictor.shift, predictor.transform)
        width = max(np.sqrt(fit.scale) / 2, sample.y.std() / 1000, 1e-100)
        width = width if options.mse or self._others or self._figures else np.inf
        local = predictor.split_local()[0] @ coef
        additive = list(self._additive.values())
        summer = CellSummer(law, local, areas.ids, additive, sample.y.mean(), width)
        totals = reduce_frame(design, areas.label, frame, counts, summer)
        area = totals.keys[:, 0]
        means_only = set(map(type, indicators.values())) == {Mean}
        linear = predictor.transform is None and means_only
        self.population: Population = match(predictor, totals, linear)
        sampled = self.population.sampled
        self._law = law.of_areas(sampled)

        rows = PopulationRows(sample.values, self._rows.codes, areas.ids, None)
        keys, own_sums = summer(design, rows)
        place = np.full(len(areas.ids), -1)
        place[sampled[sampled >= 0]] = np.flatnonzero(sampled >= 0)
        listed = place[keys[:, 0]] >= 0
        both = np.append(area, place[keys[listed, 0]])
        sums = np.vstack([totals.sums, -own_sums[listed]])
        self._rest = NonSampled(cells_of(predictor, both, sums), self.population)
        frame_cells = self._rest.cells.head(int((totals.sums[:, 0] > 0).sum()))
        self._simulation = PopulationSimulator(
            frame_cells, place[self._rows.codes], list(self._others.values())
        )
        expected = add_by(both, sums[:, sums.shape[1] - len(additive) :], len(sampled))
        self._expected = expected.T * self.population.share

    def _closed_form(
        self, label: Any, expected: Array
    ) -> tuple[Array, Array, Benchmark | None]:
        """Return an additive indicator before benchmarking, and what that adds."""
        indicator, population = self._additive[label], self.population
        low, high = indicator.limits(self._law.transform)
        own = self._direct[label]
        estimate = np.clip(population.observed(own) + expected, low, high)
        direct = population.direct_means(own)[0]
        benchmark = constraint(self._figures.get(label), population.size, direct)
        if benchmark is None:
            return estimate, 0 * estimate, None
        movable = self._rest.predict(indicator, self._law)[1]
        moved = benchmark.adjustment(estimate, movable)
        outside = (estimate + moved < low - 1e-9) | (estimate + moved > high + 1e-9)
        if outside.any():
            raise ValueError(
                f"A benchmark of {benchmark.figure:g} for {label!r} is too far from "
                f"the model's {benchmark.weights @ estimate:g}: it would take areas "
                f"{listing(population.ids[outside], 5)} out of the indicator's range."
            )
        return estimate, moved, benchmark

    def _simulated(self, draws: int, rng: np.random.Generator) -> Array:
        population = self.population
        found = self._simulation(self._law, draws, rng)
        for k in np.flatnonzero(population.left == 0):  # their values are all known
            values = self._y[self._rows.codes == population.sampled[k]]
            found[k] = statistics_of(self._simulation.statistics, values)
        return found.T

    def _bootstrap(
        self, benchmarks: list[Benchmark | None], draws: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        predictor, transform = self._predictor, self._law.transform
        by_row = any(b is not None and b.direct for b in benchmarks)
        by_row |= bool(self._others) or (transform is not None and transform.estimated)
        additive = list(zip(self._additive.values(), benchmarks, strict=True))
        floor = -np.inf
        if transform is not None and transform.estimated:
            floor = (self._y.min() - transform.shift) / 2
        population = self._law, self._rest, additive, self._simulation, draws
        resampling = FromProducts(predictor), self._rows if by_row else None
        replicate = _Replicate(predictor, *population, *resampling, floor)
        return bootstrap(replicate, replace(self._options, rng=rng))

    def _estimates(self, draws: int) -> tuple[Array, dict[str, Array]]:
        """Return estimates and errors, a row per indicator, additive ones first."""
        rng, mse = generator(self._options.rng), self._options.mse
        parts = list(map(self._closed_form, self._additive, self._expected))
        estimates = [estimate + moved for estimate, moved, _ in parts]
        if self._others:
            estimates += list(self._simulated(draws, rng))
        errors = {}
        if mse == "bootstrap":
            errors = self._bootstrap([part[2] for part in parts], draws, rng)
            for (_, moved, benchmark), own in zip(parts, errors["mse"], strict=False):
                if benchmark is not None:
                    benchmark.check(moved, own)
        elif mse == "analytic":
            analytic = partial(
                self._rest.analytic, law=self._law, predictor=self._predictor
            )
            each = list(map(analytic, self._additive.values()))
            errors["mse"] = np.array(each) + [part[1] ** 2 for part in parts]
        return np.array(estimates), errors

    def _comparison(self, label: Any, estimate: Array) -> Comparison:
        own, transform = self._direct[label], self._law.transform

        def level(mean: Array) -> Array | float:
            # A transformed response spreads more where its mean is higher.
            if transform is None:
                return 1.0
            return (mean + transform.shift) ** (1 - transform.power)

        unit = self.population.of_sample(
            unit_variance(own, level(own.estimate)), np.nan
        )
        return self.population.comparison(own, unit * level(estimate) ** 2)

    def tables(self, draws: int = 1, direct: bool = False) -> dict[Any, pd.DataFrame]:
        """Return a table for each indicator, in the user's order."""
        estimates, errors = self._estimates(integer("draws", draws, 1, MAX_DRAWS))
        population, found = self.population, {}
        for k, (label, indicator) in enumerate((self._additive | self._others).items()):
            own = {name: values[k] for name, values in errors.items()}
            compared = self._comparison(label, estimates[k]) if direct else None
            table = population.table(estimates[k], own, self._options.alpha, compared)
            ends = ["lower", "upper"]
            limits = indicator.limits(self._law.transform)
            table[ends] = np.clip(table[ends].to_numpy(), *limits)
            found[label] = table
        return {label: found[label] for label in self._indicators}
