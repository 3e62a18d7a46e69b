"""Errors and area effects that may hold outliers, which Huber's function cuts off."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...._engine.core.crossproducts import CrossProducts
from ...._engine.core.fit import Fit, Refit
from ...._engine.core.problem import Problem
from ...._engine.irls.robust.huber import Huber, huber_weights
from ...._smallarea.parts.model import FittedModel
from ...._smallarea.parts.mse_formulas import MseFormulas
from ...._smallarea.predictor import Resampling
from ...._smallarea.uncertainty import robust
from ...._typing import Array
from .huber_fitter import huber_fitter, known_variances
from .normal_errors import AnyAreaRecord, NormalErrors, model_at


def _resampling_pool(predictions: Array, constant: float) -> Array:
    """Standardize residuals or predicted effects, for a bootstrap to draw from.

    That undoes their shrinkage, so that they can stand for the errors or the effects
    themselves. Blunders are cut off.
    """
    huber = Huber(constant)
    return huber.standardized(predictions).clip(
        -huber.blunder_distance, huber.blunder_distance
    )


def _effect_pool(effects: Array, constant: float) -> Array:
    """Return the standardized area or subgroup effects that a bootstrap draws from.

    Where their variance is zero their shape is unknown, and the pool is +1 and -1.
    """
    if not effects.any():
        effects = (-1.0) ** np.arange(len(effects))
    return _resampling_pool(effects, constant)


def _error_sd(record: AnyAreaRecord) -> Array | float:
    """Return the standard deviation of each row's error."""
    return np.sqrt(record.scale * known_variances(record.setup))


@dataclass(frozen=True, kw_only=True)
class HuberErrors(NormalErrors):
    """The record's problem is the working one, of scale ``scale_factor`` * scale.

    Attributes
    ----------
    constant : float
        Where Huber's function cuts a standardized value off.
    unweighted_products : CrossProducts or None
        The working ones without survey weights, if the fit has those.
    area_weights : array
        Huber's weight of each area's effect.
    lowest_weights : Series
        The least of the rows' weights, by their labels.
    error_moments : array
        The mean and the variance of a standardized error, blunders aside.
    outlier_variance : array
        By area, the variance from not knowing whether an outlier is its true mean's.
    overall_means : array
        The fit's overall mean, the direct one, and the standard error of their gap.
    """

    constant: float
    unweighted_products: CrossProducts | None
    area_weights: Array
    lowest_weights: pd.Series
    error_moments: Array
    outlier_variance: Array
    overall_means: Array

    screens_outliers = False  # the summary lists the lowest weights instead

    @property
    def scale_factor(self) -> float:
        return Huber(self.constant).variance_inflation

    def huber_weights(self, record: AnyAreaRecord) -> Array:
        return huber_weights(record.raw_residuals / _error_sd(record), self.constant)

    def variance_problem(self, record: AnyAreaRecord) -> Problem:
        products = self.unweighted_products or record.problem.data
        return replace(record.problem, data=products)

    def working_fit(self, record: AnyAreaRecord) -> Fit:
        effects = record.row_effects.errors.state.effects(record.fit.coef)
        return replace(record.fit, effects=effects)

    def log_likelihood(self, record: AnyAreaRecord) -> float:
        return np.nan

    def lack_of_fit(self, record: AnyAreaRecord) -> float:
        fit = self.working_fit(record)
        products = self.variance_problem(record).data
        return products.residual_sum(fit.coef, fit.effects) / self.scale_factor

    def _error_mean(self, record: AnyAreaRecord) -> float:
        """Return the mean of an error, which the robust fit leaves out."""
        return self.error_moments[0] * record.scale**0.5

    def fitted_model(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> FittedModel:
        """Area estimates use the errors' whole variance, and any corrected effects."""
        effects = record.fit.effects
        if bias_correction is not None:
            corrections = _area_corrections(record, bias_correction)
            effects = robust.corrected_effects(effects, corrections)

        fit = Refit(
            coef=record.fit.coef,
            effects=effects,
            psi=record.fit.psi,
            scale=record.scale * self.error_moments[1],
            converged=record.fit.converged,
        )
        return model_at(
            record,
            data=self.modelled_problem(record).data,
            preliminary_coef=record.problem.preliminary_coef,
            fit=fit,
            is_robust=True,
        )

    def mse_formulas(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> MseFormulas:
        """Add what the outliers do to the MSE of the working linear model."""
        corrections = np.zeros(len(self.outlier_variance))
        if bias_correction is not None:
            corrections = _area_corrections(record, bias_correction)

        working = super().mse_formulas(record, bias_correction=None)
        analytic = robust.RobustErrors(
            working_mse=working.analytic,
            variance_ratio=self.error_moments[1] / self.scale_factor,
            bias=self._error_mean(record),
            corrections=corrections,
        )
        return MseFormulas(
            analytic=analytic,
            shared_errors=working.shared_errors,
            outlier_variance=self.outlier_variance,
        )

    def _level_variances(self, record: AnyAreaRecord) -> tuple[Array, Array]:
        """Return the variances that a bootstrap draws among, and their probabilities.

        A row holds the variance of the area effects, and that of any subgroups'.
        """
        if record.variance_nodes is None:
            variances = record.scale * record.variance_ratios.intercept_variances
            return np.array([variances]), np.ones(1)

        components = record.problem.data.random.components
        by_node = [
            node.scale / self.scale_factor * components(node.psi).intercept_variances
            for node in record.variance_nodes
        ]
        probabilities = [node.probability for node in record.variance_nodes]
        return np.array(by_node), np.array(probabilities)

    def resampling(
        self, record: AnyAreaRecord, bias_correction: float | None
    ) -> Resampling:
        """Replicates resample the residuals and the predicted effects."""
        correction = None
        if bias_correction is not None:
            correction = _bias_correction(record, bias_correction)

        effect_pools = [_effect_pool(record.effects.areas[:, 0], self.constant)]
        if record.variance_ratios.nested:
            effect_pools.append(_effect_pool(record.effects.subgroups, self.constant))
        node_variances, node_weights = self._level_variances(record)

        sd = _error_sd(record)
        return robust.RobustResampler(
            fitter=huber_fitter(record, self.constant),
            problem=self.variance_problem(record),
            fit=record.fit,
            sd=sd,
            error_pool=_resampling_pool(record.raw_residuals / sd, self.constant),
            correction=correction,
            effect_pools=effect_pools,
            bias=self._error_mean(record),
            node_variances=node_variances,
            node_weights=node_weights,
        )


def _area_corrections(record: AnyAreaRecord, constant: float) -> Array:
    """Return what a bias correction adds to each area effect of a robust fit."""
    correction = _bias_correction(record, constant)
    return correction(record.raw_residuals, _error_sd(record))


def _bias_correction(record: AnyAreaRecord, constant: float) -> robust.Correction:
    """Return the rule that corrects robust area effects for one-sided outliers.

    A direct estimate of known variance holds its area within ``constant`` standard
    errors. Units add their mean residual, cut off at so many standard deviations.
    """
    setup = record.setup
    if setup.known_scale is not None:
        return partial(robust.limited_translation_correction, constant)
    survey = setup.weighting.equations
    weights = 1.0 if survey is None else survey.weights
    return partial(
        robust.mean_residual_correction, constant, setup.groups.areas, weights
    )
