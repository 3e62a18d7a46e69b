"""What the records of the two models with a random effect for each area share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ...._design.data.transform import Transform
from ...._engine.core.fit import Fit
from ...._engine.core.likelihood import Likelihood, likelihood_of
from ...._engine.core.problem import fixed_count
from ...._engine.core.spectrum import Spectrum
from ...._engine.core.system import Solution
from ...._engine.core.term_selection import with_unselected_covariance
from ...._engine.core.variance_posterior import PosteriorNode, posterior_nodes
from ...._engine.irls.glm.area_fitter import AveragedEffects
from ...._engine.numerics.linalg import one_thread
from ...._engine.random.components import Effects, VarianceComponents
from ...._inference.hypotheses.hypothesis import Hypothesis
from ...._inference.hypotheses.score_test import score_test
from ...._smallarea.parts.pi import KNOWN_PI, PopulationPi
from ...._smallarea.parts.weights import NO_WEIGHTS, FitWeights
from ...._smallarea.predictor import NO_RESAMPLING, AreaPredictor
from ...._smallarea.uncertainty.analytic_mse import MseInputs, standardized_effects
from ...._typing import Array
from ..linear_predictor import CompleteRows
from ..record import FitRecord, NullHypothesis
from .error_model import ErrorModel
from .random_effects import RandomEffects
from .setup import AreaSetup
from .survey_weighting import SurveyWeighting

S = TypeVar("S", bound=AreaSetup, covariant=True)
R = TypeVar("R", bound="AreaRecord[Any]")

# With this many more areas than unpenalized columns, a flat prior leaves the posterior
# of the area variance two finite moments.
_SPARE_AREAS_FOR_FLAT_PRIOR = 7


@dataclass(frozen=True, kw_only=True)
class AreaRecord(FitRecord, Generic[S]):
    """A fit with area effects, which holds the model of its errors as a part."""

    setup: S
    error_model: ErrorModel[Any]

    @classmethod
    def of_fit(
        cls: type[R],
        setup: AreaSetup,
        method: str,
        fit: Fit,
        error_model: ErrorModel[Any],
    ) -> R:
        """Return the record of a solution of the setup's problem."""
        problem = setup.problem
        likelihood = likelihood_of(problem.coordinates, method, setup.known_scale)
        scale = likelihood.estimate_scale(problem, fit.theta, fit.prss)
        return cls(
            setup=setup,
            problem=problem,
            fit=fit,
            scale=scale,
            covariance_root=np.sqrt(scale)
            * with_unselected_covariance(problem, fit).root,
            df=problem.data.nobs - float(fit.edf.sum() + fit.area_edf),
            method=method,
            cov_type="bayes",
            error_model=error_model,
        )

    # The likelihood.

    @cached_property
    def likelihood(self) -> Likelihood:
        """The criterion that the variances were estimated by."""
        return likelihood_of(self.coordinates, self.method, self.setup.known_scale)

    @property
    def llf(self) -> float:
        """The log-likelihood, with the curves and the effects integrated out."""
        return self.error_model.log_likelihood(self)

    @abstractmethod
    def on_data_scale(self, llf: float) -> float:
        """Turn the log-likelihood of the working response into that of the data."""

    @property
    def parameter_count(self) -> int:
        """The number of estimates that information criteria count."""
        unpenalized = fixed_count(self.problem, self.fit.theta)
        smoothing = len(self.fit.estimated)
        variances = len(self.problem.data.random.parameters().start)
        scale = 1 if self.setup.known_scale is None else 0
        of_errors = self.error_model.parameter_count
        return unpenalized + smoothing + variances + scale + of_errors

    @property
    def lack_of_fit(self) -> float:
        return self.error_model.lack_of_fit(self)

    # The errors.

    @property
    def working_scale(self) -> float:
        return self.scale * self.error_model.scale_factor

    @cached_property
    def relative_variances(self) -> Array | float:
        """The sampled rows' error variances, over the scale."""
        sample = self.setup.sample
        variances = self.error_model.unit_variances(self)
        return variances.relative(self.design, sample.values, len(sample.y))

    @cached_property
    def raw_residuals(self) -> Array:
        """The response less the fitted values, area effects included."""
        return self.setup.sample.y - self.fitted()

    def error_variances(self, rows: CompleteRows) -> Array:
        """Return some rows' error variances; zero if the model estimates none."""
        if self.setup.known_scale is not None:
            return np.zeros(rows.count)
        variances = self.error_model.unit_variances(self)
        relative = variances.relative(self.design, rows.values, rows.count)
        return np.full(rows.count, self.scale * relative)

    def observation_variances(self, rows: CompleteRows) -> Array:
        """Return the variance of a new observation about each row's predicted mean.

        It includes that of any effects which the prediction leaves out.
        """
        components = self.variance_ratios
        variances = self.error_variances(rows)
        if len(rows.levels) < 2:
            variances += self.scale * components.subgroup_variance
        if not rows.levels:
            z = self.row_effects.random_columns(rows)
            variances += self.scale * (z @ components.area_covariance * z).sum(axis=1)
        return rows.padded(variances)

    def outlier_residuals(self) -> list[Array]:
        return [self.residuals] if self.error_model.screens_outliers else []

    # The random effects.

    @property
    def variance_ratios(self) -> VarianceComponents:
        """The random effects' variances, over the scale."""
        return self.problem.data.random.components(self.fit.psi)

    @property
    def effects(self) -> Effects:
        """The predicted effects; those of random slopes are of standardized columns."""
        return self.problem.data.random.named_effects(self.fit.effects)

    @cached_property
    def row_effects(self) -> RandomEffects:
        return RandomEffects(
            setup=self.setup,
            products=self.problem.data,
            fit=self.fit,
            scale=self.working_scale,
        )

    @property
    def _to_data_units(self) -> Array:
        """The matrix that takes an area's standardized effects to the data's units."""
        slopes = self.design.slopes
        if slopes is None:
            return np.eye(len(self.variance_ratios.area_covariance))
        return slopes.to_units

    @property
    def area_effects(self) -> Array:
        """Each area's intercept and any slopes, in the data's units."""
        return self.effects.areas @ self._to_data_units.T

    @property
    def area_covariance(self) -> Array:
        """The covariance of an area's effects, in the data's units."""
        matrix = self._to_data_units
        return self.scale * matrix @ self.variance_ratios.area_covariance @ matrix.T

    @property
    def subgroup_variance(self) -> float:
        """The variance of a subgroup's intercept; zero without subgroups."""
        return self.scale * float(self.variance_ratios.subgroup_variance)

    @cached_property
    def effect_edfs(self) -> Array:
        """The effective degrees of freedom of the areas, and of any subgroups."""
        state = self.row_effects.errors.state
        return state.edfs(Solution(state.gram, self.problem.blocks, self.fit.theta))

    def standardized_effects(self) -> Array:
        """Return the areas' predicted intercepts over their standard deviations."""
        state = self.row_effects.errors.state
        return standardized_effects(state, self.fit) / np.sqrt(self.scale)

    @cached_property
    def posterior_effects(self) -> AveragedEffects | None:
        """The effects' distribution given the sample, unless that is normal."""
        return self.error_model.posterior_effects(self)

    @cached_property
    def variance_nodes(self) -> list[PosteriorNode] | None:
        """The variance components that MSEs average over, if they do."""
        return self.error_model.variance_nodes(self)

    def variance_posterior(self, reml: Likelihood) -> list[PosteriorNode]:
        """Return a few values of the variance components, with their probabilities."""
        problem = self.error_model.variance_problem(self)
        fit = self.fit
        spare_areas = len(self.setup.areas.ids) - fixed_count(problem, fit.theta)
        with one_thread():
            return posterior_nodes(
                problem.data,
                problem.blocks,
                fit.theta,
                fit.psi,
                reml,
                spare_areas >= _SPARE_AREAS_FOR_FLAT_PRIOR,
            )

    # Survey weights, and tests.

    @property
    def weighting(self) -> SurveyWeighting:
        """How any survey weights enter the fit, beside the errors' own variances."""
        weighting = self.setup.weighting
        if weighting.equations is None:
            return weighting
        return weighting.with_variances(self.relative_variances)

    def with_solution(self: R, **changes: Any) -> R:
        """Return the record with other estimates, and their covariance."""
        record = replace(self, **changes)
        root = record.weighting.covariance_root(
            record.problem,
            record.fit,
            record.setup.sample,
            record.error_model.score_factors(record),
        )
        return replace(
            record,
            covariance_root=np.sqrt(record.scale) * root,
            cov_type=record.weighting.cov_type,
        )

    @property
    def needs_robust_test(self) -> bool:
        return self.setup.weighting.enters_fit

    @cached_property
    def _meat_root(self) -> Array:
        """A root of the variance of the survey-weighted equations, over the scale."""
        rows = self.setup.sample.rows
        equations = self.weighting.equations
        assert equations is not None
        score_factors = self.error_model.score_factors(self)
        return equations.meat_root(rows, self.problem.data, self.fit.psi, score_factors)

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        meat = self.working_scale * self._meat_root.T @ self._meat_root

        def variance(null_coef: Array, columns: Array) -> Array:
            return columns.T @ meat @ columns

        return score_test(hypothesis, gram, variance, self.df)

    def test_spectrum(self, null: NullHypothesis, gram: Array, j: int) -> Spectrum:
        return self.error_model.test_spectrum(self, null, gram)

    # Area estimates.

    @property
    def estimated(self) -> MseInputs:
        """The fit, as the analytic MSEs need it."""
        return self.error_model.mse_inputs(self)

    def predictor(
        self,
        *,
        bootstrap: bool = False,
        bias_correction: float | None = None,
        transform: Transform | None = None,
        weights: FitWeights = NO_WEIGHTS,
        pi: PopulationPi = KNOWN_PI,
    ) -> AreaPredictor:
        """Describe the fit to the area estimators, for a ``bootstrap`` or without one.

        Only a unit-level model has a ``transform``, survey ``weights`` or ``pi``.
        """
        errors = self.error_model
        predictor = AreaPredictor(
            areas=self.setup.unit_areas,
            model=errors.fitted_model(self, bias_correction),
            transform=transform,
            mse=errors.mse_formulas(self, bias_correction),
            weights=weights,
            variances=errors.unit_variances(self),
            pi=pi,
            resampling=(
                errors.resampling(self, bias_correction) if bootstrap else NO_RESAMPLING
            ),
        )
        return self.selection.for_bootstrap(self, predictor) if bootstrap else predictor
