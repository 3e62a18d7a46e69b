"""Errors and area effects that may hold outliers, which Huber's function cuts off."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pandas as pd

from ...._engine.core.crossproducts import CrossProducts
from ...._engine.core.fit import Fit
from ...._engine.core.problem import Problem
from ...._engine.irls.robust.huber import Huber, huber_weights
from ...._smallarea.options import AreaOptions
from ...._smallarea.predictor import AreaPredictor
from ...._smallarea.uncertainty import robust
from ...._typing import Array
from .huber_fitter import huber_fitter, known_variances
from .normal_errors import AnyAreaRecord, NormalErrors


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

    def predictor(self, record: AnyAreaRecord) -> AreaPredictor:
        working = super().predictor(record)
        mean, variance = self.error_moments
        analytic_mse = robust.RobustErrors(
            working_mse=working.analytic_mse,
            variance_ratio=variance / self.scale_factor,
            bias=mean * record.scale**0.5,
            corrections=np.zeros(len(self.outlier_variance)),
        )
        return replace(
            working,
            preliminary_coef=record.problem.preliminary_coef,
            fit=replace(working.fit, scale=record.scale * variance),
            analytic_mse=analytic_mse,
            outlier_variance=self.outlier_variance,
        )

    def predictor_for(
        self,
        record: AnyAreaRecord,
        options: AreaOptions,
    ) -> AreaPredictor:
        predictor = self.predictor(record)
        correction = None
        if options.bias_correction is not None:
            correction = _bias_correction(record, options.bias_correction)
            moved = correction(record.raw_residuals, _error_sd(record))
            effects = robust.corrected_effects(predictor.fit.effects, moved)
            assert isinstance(predictor.analytic_mse, robust.RobustErrors)
            predictor = replace(
                predictor,
                fit=replace(predictor.fit, effects=effects),
                analytic_mse=replace(predictor.analytic_mse, corrections=moved),
            )

        if options.mse != "bootstrap":
            return predictor
        return self._with_residual_bootstrap(record, predictor, correction)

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

    def _with_residual_bootstrap(
        self,
        record: AnyAreaRecord,
        predictor: AreaPredictor,
        correction: robust.Correction | None,
    ) -> AreaPredictor:
        """Return a predictor whose replicates resample the residuals and effects."""
        sd = _error_sd(record)
        resampler = robust.ResidualResampler(
            fitter=huber_fitter(record, self.constant),
            problem=self.variance_problem(record),
            fit=record.fit,
            sd=sd,
            pool=_resampling_pool(record.raw_residuals / sd, self.constant),
            correction=correction,
        )

        pools = [_effect_pool(record.effects.areas[:, 0], self.constant)]
        if record.variance_ratios.nested:
            pools.append(_effect_pool(record.effects.subgroups, self.constant))
        variances, probabilities = self._level_variances(record)

        shared = {
            entry.name: getattr(predictor, entry.name) for entry in fields(predictor)
        }
        shared["resample"] = resampler
        return robust.RobustPredictor(
            **shared,
            pools=pools,
            bias=self.error_moments[0] * record.scale**0.5,
            variances=variances,
            shares=probabilities,
        )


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
