"""The empirical best predictor of any indicator (Molina and Rao 2010)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import choices, integer
from ..._design.data.columns import distinct_rows
from ..._design.data.response import original
from ..._design.data.subgroups import Subgroups
from ..._engine.numerics.linalg import add_by
from ..._engine.numerics.replicates import generator
from ..._survey.direct import Comparison, DirectEstimator, unit_variance
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..adjust.sample_complement import LeftBehind
from ..checks.plausibility import check_figures, check_line
from ..options import AreaOptions
from ..population.aggregation import Tally, reduce_frame
from ..population.cells import CellSummer, cells_of
from ..population.matching import match
from ..population.poverty_lines import FromData
from ..population.request import PopulationRows, Request
from ..predictor import AreaPredictor
from ..uncertainty.comparison import AreaMeans
from ..uncertainty.replicate import DataLine, Replicate
from ..uncertainty.resampling import FromProducts, FromRows, bootstrap
from .additive import NonSampled
from .distribution import UnitDistribution, unit_distribution
from .indicators import Mean, Statistic, Total
from .simulation import PopulationSimulator, Remainder, statistics_of

MAX_DRAWS = 100_000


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
        request: Request,
        indicators: dict[Any, Mean | Statistic],
        options: AreaOptions,
    ) -> None:
        self._predictor, self._indicators = predictor, indicators
        self._options, self._figures = options, _figures(options.benchmark, indicators)
        self._additive = {k: v for k, v in indicators.items() if isinstance(v, Mean)}
        self._others = {k: v for k, v in indicators.items() if isinstance(v, Statistic)}
        self._sample = sample = request.sample()
        self._y, side, areas = original(sample), sample.groups, predictor.areas
        factors, self._line = (
            request.wanted.read_weights(request.column),
            request.wanted.line,
        )
        self._weights = replace(DirectEstimator.of(sample), factors=factors).weights
        request = request.with_line(self._line.from_data(self._y, self._weights))
        self.threshold, self._response = request.wanted.line.given, request.response
        self._lines = request.wanted.line.of_sample(
            request.column, side.values, areas.ids
        )

        fit, design = predictor.fit, predictor.frame_design
        law = unit_distribution(predictor, fit, predictor.shift, predictor.transform)
        summer = self._summer(law, predictor.local_coef)
        if not (options.mse or self._others or self._figures):
            summer = replace(summer, width=np.inf)
        totals = reduce_frame(design, areas, request.population, request.wanted, summer)
        linear = predictor.transform is None and set(
            map(type, indicators.values())
        ) <= {Mean, Total}
        self.population = population = match(predictor, totals, request, linear)
        self._line.check_areas(areas.label, len(population.sampled) + len(areas.ids))
        self._law = law.of_areas(population.sampled)
        self._estimator = population.estimator(sample)
        self._direct = {
            label: self._estimator(indicator.at(self._lines).value(self._y))
            for label, indicator in self._additive.items()
        }
        self._take_sample_from(totals.cells, summer)
        if population.behind is not None and self._additive:
            self._add_left_behind(population.behind, summer)
        self._check_lines(request.response)

    def _summer(self, law: UnitDistribution, local: Array) -> CellSummer:
        y, additive = self._sample.y, list(self._additive.values())
        predictor = self._predictor
        least = np.quantile(predictor.relative(self._sample.values, len(y)), 0.1)
        width = max(np.sqrt(law.scale * least) / 2, y.std() / 1000, 1e-100)
        return CellSummer(
            law,
            local,
            predictor.areas.ids,
            additive,
            y.mean(),
            width,
            predictor.error_scale,
        )

    def _analytic(self, indicator: Mean) -> Array:
        return self._rest.analytic(indicator, self._law, self._predictor)

    def _take_sample_from(self, frame: Tally, summer: CellSummer) -> None:
        """Find the cells, and the indicators' expected parts, of the other units."""
        sample, population, listed = (
            self._sample,
            self.population,
            self.population.clumps.listed,
        )
        piece, subgroup, side = (
            population.pieces_of(sample),
            None,
            sample.groups,
        )
        if listed is not None:
            subgroup = Subgroups.of(sample)[1]
            subgroup = np.where(listed[subgroup], subgroup, -1)
        more = piece, population.weights, subgroup, self._lines
        rows = PopulationRows(sample.values, side.values, side.ids, None, *more)
        keys, own = summer(self._predictor.frame_design, rows)
        keys, own = keys[keys[:, 1] >= 0], own[keys[:, 1] >= 0]
        both = np.append(distinct_rows(list(frame.keys.T[:2]))[1], keys[:, 1])
        subgroup, sums = (
            np.append(frame.keys[:, 2], keys[:, 2]),
            np.vstack([frame.sums, -own]),
        )
        cells = cells_of(self._predictor, population.pieces, both, subgroup, sums)
        self._rest = NonSampled(cells, population)
        at = np.flatnonzero(cells.count > 0)
        whole = cells.taken(at[np.argsort(cells.row[at], kind="stable")])
        row = np.append(population.pieces.row, -1)[piece]
        row = (
            row if population.weights is None else np.where(population.weights, row, -1)
        )
        self._simulation = PopulationSimulator(
            whole, row, list(self._others.values()), population
        )
        parts = add_by(
            both, sums[:, sums.shape[1] - len(self._additive) :], len(population.share)
        )
        self._expected = [population.total(part * population.share) for part in parts.T]

    def _add_left_behind(self, behind: LeftBehind, summer: CellSummer) -> None:
        sample, population = self._sample, self.population
        side, design = sample.groups, self._predictor.frame_design
        rows = PopulationRows(
            sample.values, side.values, side.ids, None, lines=self._lines
        )
        seen = [own.at(self._lines).value(self._y) for own in self._additive.values()]

        def residuals(known: bool) -> Array:
            subgroup = Subgroups.of(sample)[1] if known else None
            return seen - summer.expected(design, replace(rows, subgroup=subgroup))

        gaps = behind.gaps(residuals)
        for k, indicator in enumerate(self._additive.values()):
            found = self._expected[k] + population.left_behind(gaps[k])
            self._expected[k] = found.clip(*self._part_limits(indicator))

    def _part_limits(self, indicator: Mean) -> tuple[Array, Array]:
        """Return the range of the other units' part in each mean."""
        share = self.population.predicted
        low, high = (
            end * share if np.isfinite(end) else np.full(len(share), end)
            for end in indicator.limits(self._law.transform)
        )
        return low, high

    def _check_lines(self, response: str) -> None:
        """Warn if the sample's typical line, or else the population's, is far off."""
        if not np.isnan(self._lines).any():
            typical = np.median(self._lines), np.median(self._simulation.cells.line)
            given = "threshold", self._y, self._law.transform, response
            any(check_line(float(value), *given) for value in typical)

    def _closed_form(
        self, label: Any, expected: Array
    ) -> tuple[Array, Array, Benchmark | None]:
        """Return an additive indicator before benchmarking, and what that adds."""
        indicator, population = self._additive[label], self.population
        low, high = indicator.limits(self._law.transform)
        own = self._direct[label]
        estimate = np.clip(population.observed(own) + expected, low, high)
        direct = population.direct_means(own)[0]
        totals = isinstance(indicator, Total)
        benchmark = population.constraint(self._figures.get(label), direct, totals)
        if benchmark is None:
            return estimate, 0 * estimate, None
        if type(indicator) in (Mean, Total) and not benchmark.direct:
            given = self._y, self._law.transform, self._response
            check_figures(benchmark.figures, *given, " / N" * totals)
        movable = self._rest.predict(indicator.at(self._rest.cells.line), self._law)[1]
        # The sampled units stay as they were observed.
        observed = population.observed(own)
        ends = (observed + end for end in self._part_limits(indicator))
        return estimate, benchmark.bounded(estimate, movable, *ends), benchmark

    def _simulated(self, draws: int, rng: np.random.Generator) -> Array:
        population = self.population
        found = self._simulation(self._law, draws, rng)
        for k in np.flatnonzero(population.complete):  # their values are all known
            at = self._simulation.sampled == k
            weights = None if population.weights is None else population.weights[at]
            found[k] = statistics_of(self._simulation.statistics, self._y[at], weights)
        return found.T

    def _bootstrap(
        self, benchmarks: list[Benchmark | None], draws: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        predictor, transform = self._predictor, self._law.transform
        by_row = any(b is not None and b.direct for b in benchmarks)
        by_row |= bool(self._others) or (transform is not None and transform.free)
        line = None
        if isinstance(self._line, FromData):
            # With so many, their line's error hardly counts.
            most = max(20 * len(self._y), 50_000)
            remainder = Remainder.of(self._simulation.cells, self.population, most)
            line = DataLine(self._line, self._weights, remainder)
        by_row |= line is not None or predictor.pseudo is not None
        additive = list(zip(self._additive.values(), benchmarks, strict=True))
        floor = -np.inf
        if transform is not None and transform.estimated:
            floor = (self._y.min() - transform.shift) / 2
        population = self._law, self._rest, additive, self._simulation, draws
        rows = FromRows(predictor, self._sample) if by_row else None
        own = self._estimator, self._lines, line
        replicate = Replicate(
            predictor, *population, FromProducts(predictor), rows, floor, *own
        )
        return bootstrap(self._varied(replicate), replace(self._options, rng=rng))

    def _varied(self, replicate: Replicate) -> Callable[..., tuple[Array, bool]]:
        return replicate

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
            each = list(map(self._analytic, self._additive.values()))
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

    def _limits(self, table: pd.DataFrame, indicator: Mean | Statistic) -> Array:
        ends = table[["lower", "upper"]].to_numpy()
        return np.clip(ends, *indicator.limits(self._law.transform))

    def tables(self, draws: int = 1, direct: bool = False) -> dict[Any, pd.DataFrame]:
        """Return a table for each indicator, in the user's order."""
        estimates, errors = self._estimates(integer("draws", draws, 1, MAX_DRAWS))
        population, found = self.population, {}
        for k, (label, indicator) in enumerate((self._additive | self._others).items()):
            own = {name: values[k] for name, values in errors.items()}
            compared = self._comparison(label, estimates[k]) if direct else None
            table = population.table(estimates[k], own, self._options.alpha, compared)
            table[["lower", "upper"]] = self._limits(table, indicator)
            if isinstance(indicator, Total):
                table[["estimate", "lower", "upper"]] *= population.weight[:, None]
                table["mse"] *= population.weight**2
            found[label] = table
        return {label: found[label] for label in self._indicators}

    def means(self) -> AreaMeans:
        """Return the table of the indicator "mean"."""
        mean, predictor = (
            self._additive["mean"].at(self._rest.cells.line),
            self._predictor,
        )
        targets = partial(self._rest.linear, mean, self._law, predictor)
        return AreaMeans(
            self.tables(direct=True)["mean"],
            predictor,
            targets,
            mean.limits(self._law.transform),
        )
