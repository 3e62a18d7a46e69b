"""Tests of a curve by the restricted wild bootstrap-t.

The statistic is that of the model-based test, with each component studentized by
the units' own scores. A draw flips the signs of the units' residuals under the null
hypothesis, refits that hypothesis, and studentizes anew. No covariance matrix is
inverted, so there may be fewer units than coefficients.

In the shapes of arrays, k counts the tested components and q the null fit's directions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.core.spectrum import Spectrum
from ..._engine.errors.independent_units import NEGLIGIBLE_LEVERAGE, UnitRows
from ..._engine.errors.shared_errors import SharedErrorSummary
from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from .components import smoothest_components
from .hypothesis import Hypothesis

# The most draws of a test, and how many are made at a time.
FLIPS = 10_000
_BATCH = 500
# Drawing stops at this many draws beyond the statistic: a p-value to 5% of itself.
_ENOUGH_EXCEEDANCES = 400
# The smoothest components, whose median variance the others borrow from.
_POOLED_COMPONENTS = 8
# The largest units, which keep their own signs; the sum of the others is normal.
_SIGNED_UNITS = 200
# Rows with more than this multiple of the median leverage are weighted down.
_LEVERAGE_CAP = 2
# The null is refitted in the directions where its influence exceeds this.
_MIN_NULL_INFLUENCE = 0.01
# A unit's residuals are inflated as if the null fit left at least this share of them.
_MIN_RESIDUAL_SHARE = 0.01


def _efficient_weights(units: UnitRows, spectrum: Spectrum, psi: float) -> Array:
    """Return row weights: each unit's information on a curve over its score's variance.

    Both are taken on the curve's two smoothest components. ``psi`` is the variance of
    the error that a unit's rows share, over that of a row's own error.
    """
    information = np.empty(len(units.panel.sizes))
    shared_variance = np.empty(len(units.panel.sizes))
    for batch, block in units.blocks(spectrum.columns[:, :2], units.intercept_column):
        x = block[:, :, :-1]
        intercept = block[:, :, -1:]
        information[batch.subjects] = (x**2).sum(axis=(1, 2))
        shared_variance[batch.subjects] = ((x * intercept).sum(axis=1) ** 2).sum(axis=1)

    information += 1e-6 * information.mean()
    weights = information / (information + psi * shared_variance)
    return (weights / np.average(weights, weights=information))[units.panel.subject]


def _resistant_weights(units: UnitRows, polynomial: Array) -> Array:
    """Return row weights that cap the leverage on the null hypothesis's polynomial.

    The polynomial would follow the error of a row of high leverage, and spread it over
    the other residuals, where flipping signs takes it for many independent ones.
    """
    x = units.rows.dense(polynomial) * units.slope[:, None]
    leverage = (np.linalg.qr(x)[0] ** 2).sum(axis=1)
    cap = _LEVERAGE_CAP * np.median(leverage[x.any(axis=1)])
    return cap / np.maximum(leverage, cap)


def _null_directions(units: UnitRows, spectrum: Spectrum, gram: Array) -> Array:
    """Return the directions in which the null fit takes up some of the errors.

    There are none if the units are so many that their mean leverage is slight.
    """
    root = spectrum.null_root
    if spectrum.null_edf < NEGLIGIBLE_LEVERAGE * len(units.panel.sizes):
        return root[:, :0]
    influence, vectors = np.linalg.eigh(root.T @ gram[:-1, :-1] @ root)
    return root @ vectors[:, influence > _MIN_NULL_INFLUENCE]


@dataclass(frozen=True, kw_only=True)
class _NullResiduals:
    """The residuals under the null hypothesis.

    Attributes
    ----------
    observed : array
        Those of the null fit, which studentize the observed components.
    flipped : array
        Those whose signs the draws flip, from a fit that resists rows of high leverage.
    unit_weights : array
        Each unit's mean weight in the resistant fit.
    """

    observed: Array
    flipped: Array
    unit_weights: Array


def _null_residuals(
    units: UnitRows, hypothesis: Hypothesis, spectrum: Spectrum
) -> _NullResiduals:
    """Return the residuals under the null hypothesis that a wild bootstrap needs."""
    observed = units.residuals_at(spectrum.null_coef)
    flipped = observed
    unit_weights = np.ones(len(units.panel.sizes))
    if hypothesis.polynomial.shape[1] > 1:  # a constant gives no row high leverage
        weights = _resistant_weights(units, hypothesis.polynomial)
        resistant = hypothesis.decompose(units.weighted(weights).products().within)
        flipped = units.residuals_at(resistant.null_coef)
        unit_weights = units.panel.totals(weights) / units.panel.sizes

    return _NullResiduals(
        observed=observed * units.small_sample_factor,
        flipped=flipped * units.small_sample_factor,
        unit_weights=unit_weights,
    )


class _LargestUnits:
    """The `_SIGNED_UNITS` units with the largest scores so far, largest first.

    Attributes
    ----------
    sizes : array
        The units' sums of squared scores, in which the smoothest components count most.
    flipped : (units, k + q) array
        The scores of the flipped residuals: the components', then the null fit's.
    observed : (units, k) array
        The components' scores of the observed residuals.
    refit_effect : (units, k, q) array
        What a change in the null's coefficients takes from the components' scores.
    """

    def __init__(self, k: int, q: int) -> None:
        self.sizes = np.empty(0)
        self.flipped = np.empty((0, k + q))
        self.observed = np.empty((0, k))
        self.refit_effect = np.empty((0, k, q))

    def update(self, flipped: Array, observed: Array, x: Array, null_x: Array) -> None:
        """Merge in a batch of units, given their scores and their blocks of rows.

        ``x`` holds the rows of the components, and ``null_x`` those of the null fit.
        """
        k = observed.shape[1]
        sizes = flipped[:, :k] ** 2 @ (1 / np.arange(1, k + 1))
        smallest = self.sizes[-1] if len(self.sizes) == _SIGNED_UNITS else -1
        new = np.flatnonzero(sizes > smallest)
        new = new[np.argsort(-sizes[new])[:_SIGNED_UNITS]]

        merged_sizes = np.append(self.sizes, sizes[new])
        largest = np.argsort(-merged_sizes)[:_SIGNED_UNITS]
        refit_effect = x[new].swapaxes(1, 2) @ null_x[new]
        self.sizes = merged_sizes[largest]
        self.flipped = np.vstack([self.flipped, flipped[new]])[largest]
        self.observed = np.vstack([self.observed, observed[new]])[largest]
        self.refit_effect = np.concatenate([self.refit_effect, refit_effect])[largest]


@dataclass(frozen=True, kw_only=True)
class _Scores:
    """The units' scores: the products of their residuals and a curve's components.

    Attributes
    ----------
    variance : array
        Each component's sum of squared observed scores.
    effective_units : array
        The number of units that share each component's information, in effect.
    largest : _LargestUnits
        The units whose signs a draw flips.
    small_covariance : (k, k) array
        The covariance, over the draws, of the sum of the other units' scores.
    small_variance : array
        Those other units' part of ``variance``.
    """

    variance: Array
    effective_units: Array
    largest: _LargestUnits
    small_covariance: Array
    small_variance: Array


def _restore_null_leverage(
    residuals: Array, x: Array, null_x: Array, information: Array, unit_weights: Array
) -> Array:
    """Return units' residuals over sqrt(1 - h), to undo what the null fit took of them.

    h is the unit's leverage in the null fit, averaged along the tested components. The
    units' rows are ``x`` in those components, with the sums of squares ``information``,
    and ``null_x`` in the null fit's directions.
    """
    overlap = (x @ x.swapaxes(1, 2)) * (null_x @ null_x.swapaxes(1, 2))
    leverage = unit_weights * overlap.sum((1, 2)) / (information.sum(axis=1) + 1e-300)
    return residuals / np.sqrt(np.maximum(1 - leverage, _MIN_RESIDUAL_SHARE))[:, None]


def _collect_scores(
    units: UnitRows, components: Array, null_directions: Array, null: _NullResiduals
) -> _Scores:
    """Pass over the units, and sum up their scores for the wild bootstrap.

    ``components`` and ``null_directions`` are combinations of the working columns.
    """
    k = components.shape[1]
    q = null_directions.shape[1]
    variance = np.zeros(k)
    squared_information = np.zeros(k)
    flipped_covariance = np.zeros((k, k))
    largest = _LargestUnits(k, q)

    columns = np.hstack([components, null_directions])
    for batch, block in units.blocks(columns, null.observed, null.flipped):
        x = block[:, :, :k]
        null_x = block[:, :, k:-2]
        information = np.einsum("gmk,gmk->gk", x, x)
        squared_information += np.einsum("gk,gk->k", information, information)

        observed = np.einsum("gmk,gm->gk", x, block[:, :, -2])
        variance += np.einsum("gk,gk->k", observed, observed)

        residuals = block[:, :, -1]
        if q:
            weights = null.unit_weights[batch.subjects]
            residuals = _restore_null_leverage(
                residuals, x, null_x, information, weights
            )
        flipped = np.einsum("gmk,gm->gk", block[:, :, :-2], residuals)
        flipped_covariance += flipped[:, :k].T @ flipped[:, :k]
        largest.update(flipped, observed, x, null_x)

    small_covariance = np.zeros((k, k))
    small_variance = np.zeros(k)
    if len(units.panel.sizes) > _SIGNED_UNITS:
        signed = largest.flipped[:, :k]
        small_covariance = flipped_covariance - signed.T @ signed
        small_variance = np.maximum(variance - (largest.observed**2).sum(axis=0), 0)

    return _Scores(
        variance=variance,
        effective_units=1 / np.maximum(squared_information, 1e-300),
        largest=largest,
        small_covariance=small_covariance,
        small_variance=small_variance,
    )


def _bootstrap_p_value(
    scores: _Scores,
    extra_covariance: Array,
    statistic: Callable[[Array, Array], Array],
    observed: float,
) -> float:
    """Return the share of wild bootstrap draws that reach the ``observed`` statistic.

    A draw flips the largest units' signs. It adds a normal error for the other units
    and for ``extra_covariance``. ``statistic`` takes its components and their
    variances. Drawing stops early once the p-value is settled.
    """
    largest = scores.largest
    unit_count, k, q = largest.refit_effect.shape
    normal_root = psd_root(scores.small_covariance + extra_covariance)

    # A draw's variances are quadratics in its refitted null coefficients.
    signed = largest.flipped[:, :k]
    constant = (signed**2).sum(axis=0) + scores.small_variance
    constant = constant + extra_covariance.diagonal()
    linear = (signed[:, :, None] * largest.refit_effect).reshape(unit_count, k * q)
    if q:
        by_component = largest.refit_effect.swapaxes(0, 1)
        quadratic_root = np.asarray(np.linalg.qr(by_component, mode="r"))
    else:
        quadratic_root = np.empty((k, 0, 0))

    rng = np.random.default_rng(0)
    exceedances = 0
    draw_count = 0
    while draw_count < FLIPS and exceedances < _ENOUGH_EXCEEDANCES:
        flips = 2.0 * rng.integers(2, size=(_BATCH, unit_count)) - 1
        z, null_coef = np.split(flips @ largest.flipped, [k], axis=1)
        z += rng.standard_normal((_BATCH, k)) @ normal_root

        slopes = (flips @ linear).reshape(_BATCH, k, q)
        cross = np.einsum("bkq,bq->bk", slopes, null_coef)
        moved = quadratic_root @ null_coef.T
        variance = constant - 2 * cross + np.einsum("kqb,kqb->bk", moved, moved)

        exceedances += int((statistic(z, variance) >= observed * (1 - 1e-9)).sum())
        draw_count += _BATCH
    return (exceedances + 1) / (draw_count + 1)


def wild_test(
    units: UnitRows,
    gram: Array,
    hypothesis: Hypothesis,
    dependence: SharedErrorSummary | None,
    between_units: Callable[[Array], Array] | None = None,
) -> tuple[float, float]:
    """Test a curve by the restricted wild bootstrap-t of independent units.

    ``gram`` holds the units' cross-products. If the ``dependence`` has an error that a
    unit's rows share, the units are first weighted for efficiency. ``between_units``
    gives the covariance that correlation between units adds to some columns' scores.

    Return the statistic and its p-value, or NaNs if there is nothing to test.
    """
    spectrum = hypothesis.decompose(gram)
    if not len(spectrum.z):
        return np.nan, np.nan
    if dependence and dependence.unit_variance_ratio:
        units = units.weighted(
            _efficient_weights(units, spectrum, dependence.unit_variance_ratio)
        )
        gram = units.products().within
        spectrum = hypothesis.decompose(gram)

    components = smoothest_components(spectrum)
    scores = _collect_scores(
        units,
        components.columns,
        _null_directions(units, spectrum, gram),
        _null_residuals(units, hypothesis, spectrum),
    )

    # Residuals under the null hold the signal too, which inflates its own component's
    # variance. One that many units share borrows up to half from the others'.
    most_units = scores.effective_units[:_POOLED_COMPONENTS].max()
    borrowed = np.minimum(scores.effective_units / most_units, 1) / 2

    def statistic(z: Array, variance: Array) -> Array:
        """Return the likelihood ratio of components over partly pooled variances."""
        variance = np.maximum(variance, 1e-300)
        pooled = np.median(variance[..., :_POOLED_COMPONENTS], axis=-1, keepdims=True)
        return components.statistic(z**2 / (variance * (pooled / variance) ** borrowed))

    extra_covariance = hypothesis.other_curves_bias(components.columns)
    if between_units is not None:
        extra_covariance += between_units(components.columns)

    variance = scores.variance + extra_covariance.diagonal()
    observed = float(statistic(spectrum.z[: components.count], variance))
    return observed, _bootstrap_p_value(scores, extra_covariance, statistic, observed)
