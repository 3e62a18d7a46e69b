"""The sandwich's meat, corrected for the leverage of the independent units.

A fit takes up part of each unit's error, and all of it where one unit alone
determines a coefficient. The residuals cannot show that part, so the model's own
variance stands in for it. The correction vanishes as the units grow in number.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._engine.core.crossproducts import group_sums, weighted_gram
from ..._engine.core.fit import Fit
from ..._engine.errors.independent_units import (
    UnitRows,
    has_full_leverage,
    leverage_inflation,
    leverages,
)
from ..._engine.errors.shared_errors import SharedErrors
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.rows import WeightedRows

# A unit's leverage, below which two terms of the series for (I - H)^-1 will do.
_SERIES_LEVERAGE = 0.01
# Up to this many units, each unit's own score is kept.
FEW_UNITS = 200


@dataclass(frozen=True)
class Correction:
    """How a sandwich corrects its residuals for leverage.

    Residuals are multiplied by ``factor`` and by ``(1 - leverage) ** -power``. With
    ``top_up``, the model supplies a share of every error's variance, the square of its
    leverage. Without, it supplies only that of errors which the fit takes up whole.
    """

    power: float
    top_up: bool
    factor: float = 1.0

    def model_share(self, leverage: Array) -> Array:
        """Return the share of each error's variance that the model supplies."""
        return leverage**2 if self.top_up else has_full_leverage(leverage).astype(float)


UNCORRECTED = Correction(power=0.0, top_up=False)
LEAVE_ONE_OUT_ONLY = Correction(power=1.0, top_up=False)
SMOOTHER_CORRECTION = Correction(power=1.0, top_up=True)


@dataclass(frozen=True, kw_only=True)
class UnitScores:
    """The scores of a batch of units, and what the model adds for the heavy ones.

    Attributes
    ----------
    units : slice
        The batch's place among all the units, in panel order.
    scores : (units, p) array
        The units' corrected contributions to the estimating equations.
    heavy : array of bool
        Flags the units whose leverage is not slight.
    row_loadings : (heavy units, k, p) array
        The model adds their cross-products, times the variance of a row's own error.
    unit_loadings : (heavy units, p) array
        It adds theirs too, times the variance of the error that a unit shares.
    """

    units: slice
    scores: Array
    heavy: Array
    row_loadings: Array
    unit_loadings: Array


def unit_scores(
    units: UnitRows, fit: Fit, correction: Correction
) -> Iterator[UnitScores]:
    """Yield the units' scores X_g' (I - H_gg)^-power r_g, in batches.

    X_g and r_g are unit g's whitened rows and residuals, and H_gg is its block of the
    hat matrix. The correction's power is 0 or 1.
    """
    # In this basis a unit's rows are a root of its block of the hat matrix, but for any
    # columns that the fit holds at zero.
    size = len(fit.coef)
    held_at_zero = ~fit.root.any(axis=0)
    basis = fit.root + np.diag(held_at_zero)
    from_basis = np.linalg.inv(basis)

    for batch, block in units.blocks(basis, units.residuals, units.intercept_column):
        x = block[:, :, :size]
        residuals = block[:, :, size] * correction.factor
        intercept = block[:, :, -1]

        hat_root = x * ~held_at_zero if held_at_zero.any() else x
        heavy = np.einsum("gmp,gmp->g", hat_root, hat_root) > _SERIES_LEVERAGE
        leverage, vectors = leverages(hat_root[heavy])
        if correction.power:
            rotated = np.einsum("gmk,gm->gk", vectors, residuals[heavy])
            rotated *= leverage_inflation(leverage, correction.power)
            residuals = _series_left_out_residuals(hat_root, residuals)
            residuals[heavy] = np.einsum("gmk,gk->gm", vectors, rotated)

        share_root = np.sqrt(correction.model_share(leverage))
        row_loadings = (vectors * share_root[:, None]).swapaxes(1, 2) @ x[heavy]
        row_loadings = np.tensordot(row_loadings, from_basis, 1)
        rotated_intercept = np.einsum("gmk,gm->gk", vectors, intercept[heavy])
        yield UnitScores(
            units=batch.subjects,
            scores=np.einsum("gmp,gm->gp", x, residuals) @ from_basis,
            heavy=heavy,
            row_loadings=row_loadings,
            unit_loadings=np.einsum("gkp,gk->gp", row_loadings, rotated_intercept),
        )


def _series_left_out_residuals(hat_root: Array, residuals: Array) -> Array:
    """Return (I + H + H^2) r for each unit, which approximates (I - H)^-1 r.

    H = hat_root hat_root' is the unit's block of the hat matrix, and r its residuals.
    """
    first_term = residuals[:, :, None]
    for _ in range(2):
        projected = hat_root.swapaxes(1, 2) @ residuals[:, :, None]
        residuals = (first_term + hat_root @ projected)[:, :, 0]
    return residuals


def unit_meat_root(
    units: UnitRows,
    fit: Fit,
    correction: Correction,
    error_variances: Callable[[], SharedErrors],
) -> Array:
    """Return a root of the estimating equations' variance, from independent units.

    It sums the squares of the units' scores, and what the model adds for them.
    ``error_variances`` may be costly, and is called only if the model adds anything.
    """
    size = len(fit.coef)
    meat = np.zeros((size, size))
    for batch in unit_scores(units, fit, correction):
        meat += batch.scores.T @ batch.scores
        if batch.row_loadings.any():
            model = error_variances()
            by_row = batch.row_loadings.reshape(-1, size)
            by_unit = batch.unit_loadings
            meat += model.scale * (
                by_row.T @ by_row + model.unit_variance_ratio * by_unit.T @ by_unit
            )
    return linalg.graded_root(meat)[0]


def first_order_meat_root(
    rows: WeightedRows, clusters: Array, correction: Correction
) -> Array:
    """Return a root of the cluster-robust meat, to first order in the leverages.

    It takes I + H_gg for (I - H_gg)^-1, which will do if every cluster is slight.
    """
    residuals = rows.residuals() * correction.factor
    if correction.power:
        local_root = rows.to_local @ rows.fit.root
        count = clusters.max() + 1
        scores = group_sums(rows.rows, clusters, count, rows.weights * residuals)
        residuals += rows.rows.dot_by_code(
            scores @ (local_root @ local_root.T), clusters
        )
    meat = rows.cluster_gram(rows.weights * residuals, clusters, rows.to_local)
    return linalg.graded_root(meat)[0]


def score_root(
    rows: WeightedRows,
    weighted_residuals: Array,
    local: Array,
    *,
    clusters: Array | None = None,
    strata: Array | None = None,
) -> Array:
    """Return the scores of the columns ``local``, with a row for each row or cluster.

    A row's score is its columns times its weighted residual. Rows in one of ``strata``
    were drawn in a fixed number, so their scores are centred on the stratum's mean.
    Beyond `FEW_UNITS`, the result is a smaller matrix with the same cross-products.
    """
    values = weighted_residuals
    codes = np.arange(len(values)) if clusters is None else clusters
    count = int(codes.max()) + 1
    if strata is not None:
        sizes = np.bincount(strata)
        values = values * np.sqrt(sizes / np.maximum(sizes - 1, 1))[strata]
        stratum_totals = group_sums(rows.rows, strata, len(sizes), values)
        means = stratum_totals @ local / sizes[:, None]

    if count <= FEW_UNITS:
        scores = group_sums(rows.rows, codes, count, values) @ local
        return scores if strata is None else scores - means[strata]

    if clusters is not None:
        totals = group_sums(rows.rows, clusters, count, values)
        meat = local.T @ (totals.T @ totals) @ local
    else:
        meat = weighted_gram(rows.rows, values**2, local)
        if strata is not None:
            meat -= (means.T * sizes) @ means
    return linalg.graded_root(meat)[0]


def row_meat_root(
    rows: WeightedRows, correction: Correction, strata: Array | None = None
) -> Array:
    """Return a root of the estimating equations' variance, from independent rows.

    It sums the squares of the rows' corrected scores, about the means of any
    ``strata``, and what the model adds for rows of high leverage.
    """
    # The plain sandwiches need the leverage only to find the rows where it is 1.
    leverage = rows.leverage if correction.power else rows.rough_leverage
    residuals = rows.residuals() * leverage_inflation(leverage, correction.power)
    root = score_root(
        rows, correction.factor * rows.weights * residuals, rows.to_local, strata=strata
    )

    share = correction.model_share(leverage)
    if not share.any():
        return root
    weights = rows.weights * (1 if rows.balance is None else rows.balance)
    model_part = weighted_gram(rows.rows, rows.scale * share * weights, rows.to_local)
    return linalg.graded_root(model_part + root.T @ root)[0]


def full_leverage_meat(rows: WeightedRows) -> Array | float:
    """Return the model's variance of the scores of the rows whose leverage is 1.

    The fit passes through those rows, so their residuals show none of their errors.
    """
    fitted_exactly = has_full_leverage(rows.rough_leverage)
    if not fitted_exactly.any():
        return 0.0
    weights = rows.scale * fitted_exactly * rows.weights
    return weighted_gram(rows.rows, weights, rows.to_local)
