"""A survey design's variance of a weighted fit's estimating equations (Binder 1983)."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._engine.core.crossproducts import accumulate, weighted_gram
from ..._engine.core.problem import with_response_column
from ..._engine.errors.independent_units import UnitRows, leverage_inflation
from ..._engine.errors.sampling import Sampling
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.rows import WeightedRows
from .meat import SMOOTHER_CORRECTION, UNCORRECTED, Correction, unit_scores


@dataclass(frozen=True, kw_only=True)
class SurveyedRows(WeightedRows):
    """A design-weighted fit with its rows, whose independent units are the PSUs.

    Other fits of the same model share the ``cache``, which `dataclasses.replace` keeps.
    """

    sampling: Sampling
    cache: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def units(self) -> UnitRows:
        first_stage = self.sampling.stages[0]
        return self.grouped(
            None if first_stage.units_are_rows else first_stage.units_with_rows[1]
        )

    def _reweighted_gram(self, weights: Array) -> Array:
        """Return the cross-products of columns and response at weights of any sign."""
        y = self.residuals(0 * self.fit.coef)
        gram = accumulate(self.rows, y, np.maximum(weights, 0)).within
        if weights.min() < 0:
            gram -= accumulate(self.rows, y, np.maximum(-weights, 0)).within
        to_local = with_response_column(self.to_local)
        return to_local.T @ gram @ to_local

    @property
    def replicate_changes(self) -> Array:
        """Each replicate's cross-products less the full sample's."""
        if not self.cache:
            assert self.sampling.replicates is not None
            factor = self.weights / self.sampling.weights
            grams = [
                self._reweighted_gram(weights * factor)
                for weights in self.sampling.replicates
            ]
            self.cache["changes"] = np.array(grams) - self.problem.data.within
        return self.cache["changes"]

    def replicate_scores(self, coef: Array) -> Array:
        """Return each replicate's scaled change in the estimating equations at coef.

        ``coef`` is one vector, or one for each replicate. The result's cross-products
        are the replication variance.
        """
        assert self.sampling.scales is not None
        changes = self.replicate_changes[:, :-1]
        fitted = (changes[:, :, :-1] @ coef[..., None])[:, :, 0]
        return np.sqrt(self.sampling.scales)[:, None] * (changes[:, :, -1] - fitted)

    def linearized_variance(
        self, residuals: Array, columns: Array, first_stage: int = 0
    ) -> Array:
        """Return the design variance of some columns' weighted products with residuals.

        The stages of sampling before ``first_stage`` are left out.
        """
        weighted_residuals = self.weights * residuals
        local = self.to_local @ columns
        variance = np.zeros((columns.shape[1], columns.shape[1]))
        for stage in self.sampling.stages[first_stage:]:
            variance += stage.row_variance(
                self.rows, weighted_residuals, local, self.sampling.lonely
            )
        return variance

    def score_variance(self, coef: Array, columns: Array) -> Array:
        """Return the design variance of some working columns' scores at ``coef``."""
        if self.sampling.replicates is None:
            return self.linearized_variance(self.residuals(coef), columns)
        scores = self.replicate_scores(coef) @ columns
        return scores.T @ scores


def design_meat_root(rows: SurveyedRows) -> Array:
    """Return a root of the design variance of the estimating equations."""
    if rows.sampling.replicates is None:
        return linalg.graded_root(_linearized_meat(rows))[0]
    return _replication_meat_root(rows)


def _linearized_meat(rows: SurveyedRows) -> Array:
    """Return the estimating equations' design variance, summed over sampling stages.

    A smoother's residuals are corrected for leverage. The model stands in for the part
    of the errors that the residuals cannot show.
    """
    correction = SMOOTHER_CORRECTION if rows.is_smoother else UNCORRECTED
    stage = rows.sampling.stages[0]
    identity = np.eye(len(rows.fit.coef))
    residuals = rows.residuals()
    if stage.units_are_rows or len(rows.sampling.stages) > 1:
        residuals *= leverage_inflation(rows.leverage, correction.power)

    if not stage.units_are_rows:
        between_psus = _first_stage_meat(rows, correction)
        return between_psus + rows.linearized_variance(residuals, identity, 1)

    share = correction.model_share(rows.leverage)
    share = share * stage.fpc[stage.stratum[stage.unit]]
    meat = rows.linearized_variance(residuals, identity)
    if share.any():
        assert rows.balance is not None
        weights = rows.scale * share * rows.weights * rows.balance
        meat += weighted_gram(rows.rows, weights, rows.to_local)
    return meat


def _first_stage_meat(rows: SurveyedRows, correction: Correction) -> Array:
    """Return the part of the estimating equations' variance that lies between PSUs."""
    stage = rows.sampling.stages[0]
    sampled_psus, psu = stage.units_with_rows
    unsampled_share = stage.fpc[stage.stratum[sampled_psus]]
    mean_weight = np.bincount(psu, rows.balance) / np.bincount(psu)
    row_variance, psu_variance = _error_variances(rows, psu)
    order = np.argsort(np.bincount(psu), kind="stable")  # as in a Panel

    size = len(rows.fit.coef)
    scores = np.empty((len(sampled_psus), size))
    model_part = np.zeros((size, size))
    for batch in unit_scores(rows.units, rows.fit, correction):
        scores[order[batch.units]] = batch.scores
        heavy = order[batch.units][batch.heavy]
        row_sd = np.sqrt(row_variance * unsampled_share[heavy] * mean_weight[heavy])
        row_loadings = batch.row_loadings * row_sd[:, None, None]
        model_part += np.tensordot(row_loadings, row_loadings, ([0, 1], [0, 1]))
        variances = psu_variance * unsampled_share[heavy]
        model_part += (batch.unit_loadings.T * variances) @ batch.unit_loadings
    return model_part + stage.variance(scores, rows.sampling.lonely)


def _error_variances(rows: SurveyedRows, psu: Array) -> tuple[float, float]:
    """Return moment estimates of the variance of a row's own error, and of its PSU's.

    The second is the mean product of two different rows' residuals in one PSU.
    """
    assert rows.balance is not None
    errors = rows.residuals() * np.sqrt(rows.weights / rows.balance)
    sizes = np.bincount(psu)
    pair_products = (np.bincount(psu, errors) ** 2).sum() - errors @ errors
    psu_variance = np.clip(pair_products / (sizes @ (sizes - 1)), 0, rows.scale)
    return rows.scale - psu_variance, psu_variance


def _replication_meat_root(rows: SurveyedRows) -> Array:
    """Return a root of the estimating equations' variance, from replicate weights.

    Each replicate is refitted at the same smoothing, so that the sandwich is the
    replication variance of the coefficients.
    """
    fit = rows.fit
    changes = rows.replicate_changes[:, :-1]
    root = fit.root[:, fit.root.any(axis=0)]
    values, vectors = np.linalg.eigh(root.T @ changes[:, :, :-1] @ root)
    gradients = (changes @ np.append(-fit.coef, 1.0) @ root)[:, None] @ vectors

    # A replicate that has no rows for some coefficient leaves it where it is.
    undetermined = np.abs(1 + values) < 1e-7
    curvature = np.where(undetermined, np.inf, 1 + values)
    steps = vectors @ (gradients[:, 0] / curvature)[:, :, None]
    scores = rows.replicate_scores(fit.coef + steps[:, :, 0] @ root.T)
    if not undetermined.any():
        return scores

    # No replicate shows that coefficient's error, so the model stands in.
    projection = _span_projection(vectors, undetermined)
    unseen = root @ linalg.graded_root(projection, np.ones(len(root.T)))[0].T
    model_meat = weighted_gram(rows.rows, rows.weights * rows.balance, rows.to_local)
    spread = np.sqrt(rows.scale) * linalg.psd_root(unseen.T @ model_meat @ unseen)
    return np.vstack([scores, spread @ unseen.T @ rows.problem.data.within[:-1, :-1]])


def _span_projection(vectors: Array, chosen: Array) -> Array:
    """Return the projection on the span of some columns of a stack of matrices."""
    spanning = vectors.swapaxes(1, 2)[chosen]
    return np.linalg.pinv(spanning, 1e-6) @ spanning
