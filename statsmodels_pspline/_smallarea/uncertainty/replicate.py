"""One bootstrap replicate of the empirical best predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._engine.control import REPLICATE_TRANSFORM_TOL
from ..._engine.numerics.linalg import psd_root
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..estimators.additive import NonSampled
from ..estimators.distribution import (
    AdditiveIndicator,
    UnitDistribution,
    unit_distribution,
)
from ..estimators.nonsampled_units import NonSampledUnits
from ..estimators.simulation import PopulationSimulator
from ..population.poverty_lines import Line
from ..predictor import AreaPredictor
from .bootstrap import ReplicateErrors
from .resampler import DrawnEffects, Resampler
from .resampling import FromRows

# Populations behind a replicate's estimate. They are stratified in the area effects, so
# only the part of an MSE that is the units' own noise rises, by a twelfth at most.
_REPLICATE_DRAWS = 12

# New samples that stand for a sampled area which the population lacks, in a true line.
_ABSENT_AREA_DRAWS = 12


@dataclass(frozen=True, kw_only=True)
class DataLine:
    """A poverty ``line`` that comes from the data: a sample's, or a population's."""

    line: Line
    sample_weights: Array
    nonsampled: NonSampledUnits

    def estimated_and_true(
        self,
        y: Array,
        nonsampled_y: Array,
        estimator: DirectEstimator,
        redraw_sample: Callable[[], Array],
    ) -> tuple[float, float]:
        """Return the line of a replicate's sample ``y``, and that of its population.

        For areas that the population lacks, their sample is redrawn several times.
        """
        listed = estimator.codes >= 0
        pop_weights = estimator.factors
        if pop_weights is None:
            pop_weights = np.ones(len(y))
        values = [y[listed], nonsampled_y]
        weights = [pop_weights[listed], self.nonsampled.weights]

        if not listed.all():
            expansion = sum(map(np.sum, weights)) / self.sample_weights[listed].sum()
            per_draw = expansion / _ABSENT_AREA_DRAWS * self.sample_weights[~listed]
            for _ in range(_ABSENT_AREA_DRAWS):
                values.append(redraw_sample()[~listed])
                weights.append(per_draw)

        true = self.line.from_data(np.concatenate(values), np.concatenate(weights))
        estimated = self.line.from_data(y, self.sample_weights)
        return estimated.threshold, true.threshold


@dataclass(frozen=True, kw_only=True)
class _ReplicateSample:
    """A replicate's sample, with the true and the estimated distribution of a unit.

    Attributes
    ----------
    response, y : arrays, optional
        On the model's scale and on that of the data, if it was drawn row by row.
    """

    effects: Array
    response: Array | None
    y: Array | None
    true: UnitDistribution
    estimated: UnitDistribution
    converged: bool


@dataclass(frozen=True, kw_only=True)
class _ReplicateLines:
    """The poverty lines of one replicate.

    Attributes
    ----------
    estimated, true : arrays or floats
        Those of the cells, in the estimate and in the truth.
    sample : array or float
        Those of the sample's rows, in its direct estimates.
    nonsampled_y : array, optional
        The other units' responses, if the true line came from them.
    """

    estimated: Array | float
    true: Array | float
    sample: Array | float
    nonsampled_y: Array | None = None


@dataclass(frozen=True, kw_only=True)
class BestReplicate:
    """Gives the errors of the additive indicators, and then of the simulated ones.

    Attributes
    ----------
    distribution : UnitDistribution
        The fitted one, in the order of the population's areas.
    additive : list
        Each additive indicator, with its benchmark.
    resampler : Resampler
        It must be `FromRows` for a free transform, a ``data_line`` or a ``simulator``,
        and must give a response for a direct benchmark.
    sample_lines : array or float
        The poverty lines of the sample's rows.
    draws : int
        The number of populations behind the estimates of the simulated indicators.
    response_floor : float
        The least value that a drawn response may have, on the scale of the data.
    """

    predictor: AreaPredictor
    distribution: UnitDistribution
    nonsampled: NonSampled
    additive: list[tuple[AdditiveIndicator, Benchmark | None]]
    resampler: Resampler
    direct_estimator: DirectEstimator
    sample_lines: Array | float = np.nan
    data_line: DataLine | None = None
    simulator: PopulationSimulator | None = None
    draws: int = 1
    response_floor: float = -np.inf

    def __call__(self, rng: np.random.Generator) -> ReplicateErrors:
        """Draw a sample and its population, and return the estimates less the truth."""
        sample = self._draw_sample(rng)
        lines = self._poverty_lines(sample, rng)
        errors = [
            self._additive_errors(indicator, benchmark, sample, lines, rng)
            for indicator, benchmark in self.additive
        ]
        if self.simulator is not None:
            errors += list(self._simulated_errors(self.simulator, sample, rng))
        return ReplicateErrors(errors=np.array(errors), converged=sample.converged)

    @property
    def _row_resampler(self) -> FromRows:
        assert isinstance(self.resampler, FromRows)
        return self.resampler

    def _to_data_scale(self, response: Array) -> Array:
        """Undo the fitted model's transform of a response, and keep it off the edge."""
        transform = self.distribution.transform
        if transform is None:
            return response
        return np.maximum(transform.inverse(response), self.response_floor)

    def _redraw_sample(self, rng: np.random.Generator, effects: Array) -> Array:
        """Draw one more response at the same random effects, on the data's scale."""
        return self._to_data_scale(self._row_resampler.draw_response(rng, effects))

    def _draw_sample(self, rng: np.random.Generator) -> _ReplicateSample:
        """Draw effects and a response, and refit the model and any free transform."""
        drawn = self.resampler.draw_effects(rng)
        transform = self.distribution.transform
        preliminary_coef = self.predictor.model.preliminary_coef

        response: Array | None
        if transform is not None and transform.has_estimated_parameter:
            rows = self._row_resampler
            response = rows.draw_response(rng, drawn.effects)
            y = self._to_data_scale(response)
            transform = transform.reestimated(
                y, rows.criterion, REPLICATE_TRANSFORM_TOL
            )
            fit = rows.fit_response(transform.forward(y))
            preliminary_coef = 0 * preliminary_coef
        else:
            fit, response = self.resampler.refit(rng, drawn.effects)

        estimated = unit_distribution(
            self.predictor,
            fit,
            preliminary_coef,
            transform,
            normal_errors=self.distribution.normal_errors,
        )
        estimated = self._with_errors_not_refitted(estimated, rng)
        return _ReplicateSample(
            effects=drawn.effects,
            response=response,
            y=None if response is None else self._to_data_scale(response),
            true=self._true_distribution(drawn, rng),
            estimated=estimated.for_areas(self.nonsampled.population.sample_position),
            converged=fit.converged,
        )

    def _with_errors_not_refitted(
        self, estimated: UnitDistribution, rng: np.random.Generator
    ) -> UnitDistribution:
        """Add normal errors to the parts of a model that a replicate does not refit.

        They are the model of unequal variances, and the mean spline in an unknown pi.
        """
        predictor = self.predictor
        error_scale = predictor.variances.error_scale
        if error_scale is not None:
            error = rng.standard_normal(error_scale.root.shape[1:])
            estimated = replace(estimated, variance_model_error=error)
        if predictor.pi.is_unknown:
            scale_ratio = estimated.scale / predictor.model.fit.scale
            sd = predictor.pi.error * np.sqrt(scale_ratio)
            bin_means = estimated.bin_means + sd * rng.standard_normal()
            estimated = replace(estimated, bin_means=bin_means)
        return estimated

    def _true_distribution(
        self, drawn: DrawnEffects, rng: np.random.Generator
    ) -> UnitDistribution:
        """Return a unit's distribution at a replicate's true random effects.

        Areas without a sample get theirs here.
        """
        position = self.nonsampled.population.sample_position
        effects = self.predictor.model.data.random.named_effects(drawn.effects)
        root = psd_root(drawn.variances.area_covariance)
        new_effects = (
            rng.standard_normal((len(position), effects.areas.shape[1])) @ root
        )
        areas = np.where(position[:, None] < 0, new_effects, effects.areas[position])
        return self.distribution.at_known_effects(
            replace(effects, areas=areas), drawn.variances.subgroup_variance
        )

    def _poverty_lines(
        self, sample: _ReplicateSample, rng: np.random.Generator
    ) -> _ReplicateLines:
        """Return a replicate's poverty lines: the fixed ones, or those of its data."""
        if self.data_line is None:
            fixed = self.nonsampled.cells.line
            return _ReplicateLines(
                estimated=fixed, true=fixed, sample=self.sample_lines
            )

        assert sample.y is not None
        nonsampled_y = self.data_line.nonsampled.draw(sample.true, rng)
        estimated, true = self.data_line.estimated_and_true(
            sample.y,
            nonsampled_y,
            self.direct_estimator,
            partial(self._redraw_sample, rng, sample.effects),
        )
        return _ReplicateLines(
            estimated=estimated, true=true, sample=estimated, nonsampled_y=nonsampled_y
        )

    def _true_part(
        self,
        indicator: AdditiveIndicator,
        sample: _ReplicateSample,
        lines: _ReplicateLines,
        rng: np.random.Generator,
    ) -> Array:
        """Draw a replicate's true means of an indicator, less the observed parts."""
        at_true_line = indicator.at(lines.true)
        if self.data_line is None:
            return self.nonsampled.draw(at_true_line, sample.true, rng)

        # The true line moves with the units' errors, so the same errors must serve.
        assert sample.y is not None and lines.nonsampled_y is not None
        population = self.nonsampled.population
        noise = self.data_line.nonsampled.noise(
            at_true_line, sample.true, lines.nonsampled_y, population
        )
        truth = self.nonsampled.draw(at_true_line, sample.true, rng, noise)

        # The sampled units were counted at the estimated line.
        at_estimated_line = indicator.at(lines.estimated)
        miscount = at_true_line.value(sample.y) - at_estimated_line.value(sample.y)
        truth += population.observed(self.direct_estimator.means(miscount))
        return truth

    def _additive_errors(
        self,
        indicator: AdditiveIndicator,
        benchmark: Benchmark | None,
        sample: _ReplicateSample,
        lines: _ReplicateLines,
        rng: np.random.Generator,
    ) -> Array:
        """Return a replicate's errors in an additive indicator, after benchmarking."""
        truth = self._true_part(indicator, sample, lines, rng)
        predicted, movable = self.nonsampled.predict(
            indicator.at(lines.estimated), sample.estimated
        )
        errors = predicted - truth
        if benchmark is None:
            return errors

        direct_errors = None
        if benchmark.direct:
            assert sample.y is not None
            values = indicator.at(lines.sample).value(sample.y)
            direct = self.direct_estimator.means(values)
            direct_errors = self.nonsampled.population.direct_nonsampled(direct) - truth
        return benchmark.adjusted_errors(errors, movable, direct_errors)

    def _simulated_errors(
        self,
        simulator: PopulationSimulator,
        sample: _ReplicateSample,
        rng: np.random.Generator,
    ) -> Array:
        """Return a replicate's errors in the simulated indicators, a row for each.

        They are zero in the domains that were sampled whole.
        """
        assert sample.response is not None
        sample_errors = self._row_resampler.standardized_errors(
            sample.response, sample.effects
        )
        truth = simulator.simulate(sample.true, 1, rng, sample_errors)
        draws = min(self.draws, _REPLICATE_DRAWS)
        errors = simulator.simulate(sample.estimated, draws, rng) - truth
        return errors.T * ~self.nonsampled.population.complete
