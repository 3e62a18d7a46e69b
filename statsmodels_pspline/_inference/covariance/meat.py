"""The sandwich's filling, corrected for the units' leverage.

A fit takes up part of each unit's error, and all of it where one unit alone
determines a coefficient. The residuals cannot show that part, so the model's own
variance stands in for it. The correction vanishes as the units grow in number.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._engine.core.crossproducts import group_sums, weighted_gram
from ..._engine.errors.independent_units import absorbed, inflation, leverages
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.rows import FittedRows, WeightedRows


@dataclass(frozen=True)
class Correction:
    """Residuals are multiplied by ``factor`` and by ``(1 - leverage) ** -power``.

    With ``top_up``, the model supplies a share of every error's variance, the square
    of its leverage; without, only that of errors which the fit takes up whole.
    """

    power: float
    top_up: bool
    factor: float = 1.0

    def stand_in(self, leverage: Array) -> Array:
        """Return the share of each error's variance that the model supplies."""
        return leverage**2 if self.top_up else 1.0 * absorbed(leverage)


LEFT_OUT = Correction(1.0, True)  # what a smoother gets
_SERIES = 0.01  # a unit's leverage, below which two terms of (I - H)^-1 will do
FEW_UNITS = 200  # up to here, each unit's own score is kept


@dataclass(frozen=True)
class UnitScores:
    """Some ``units``' scores. The ``heavy`` ones may need the model to stand in.

    It adds a row's own error variance times the squares of ``columns``, and that of the
    shared error times those of ``common``.
    """

    units: slice
    scores: Array
    heavy: Array
    columns: Array
    common: Array


def unit_scores(rows: FittedRows, correction: Correction) -> Iterator[UnitScores]:
    """Pass over the units. The correction's power is 0 or 1."""
    units, fit = rows.units, rows.fit
    # In these columns a unit's block is a root of its part of the hat matrix, but for
    # any that the fit holds at zero.
    p, held = len(fit.coef), ~fit.root.any(axis=0)
    back = np.linalg.inv(basis := fit.root + np.diag(held))
    for batch, block in units.blocks(basis, units.residuals, units.shared):
        x, r, z = block[:, :, :p], block[:, :, p] * correction.factor, block[:, :, -1]
        half = x * ~held if held.any() else x
        heavy = np.einsum("gmp,gmp->g", half, half) > _SERIES
        leverage, vectors = leverages(half[heavy])
        own, shared = (np.einsum("gmk,gm->gk", vectors, v[heavy]) for v in (r, z))
        if correction.power:
            first = r[:, :, None]
            for _ in range(2):
                r = (first + half @ (half.swapaxes(1, 2) @ r[:, :, None]))[:, :, 0]
            own *= inflation(leverage, correction.power)
            r[heavy] = np.einsum("gmk,gk->gm", vectors, own)
        share = np.sqrt(correction.stand_in(leverage))
        columns = (vectors * share[:, None]).swapaxes(1, 2) @ x[heavy]
        columns = np.tensordot(columns, back, 1)
        common = np.einsum("gkp,gk->gp", columns, shared)
        found = np.einsum("gmp,gm->gp", x, r) @ back
        yield UnitScores(batch.subjects, found, heavy, columns, common)


def by_unit(rows: FittedRows, correction: Correction) -> Array:
    """Return a root of the variance of the estimating equations, from the units."""
    meat = np.zeros((len(rows.fit.coef),) * 2)
    for part in unit_scores(rows, correction):
        meat += part.scores.T @ part.scores
        if part.columns.any():
            own, model = part.columns.reshape(-1, len(meat)), rows.errors
            meat += model.scale * (
                own.T @ own + model.psi * part.common.T @ part.common
            )
    return linalg.graded_root(meat)[0]


def by_slight_cluster(rows: WeightedRows, correction: Correction) -> Array:
    """Return what `by_unit` does for diffuse clusters, to first order in leverage."""
    clusters, local = rows.clusters, rows.to_local @ rows.fit.root
    assert clusters is not None
    residuals, count = rows.residuals() * correction.factor, clusters.max() + 1
    if correction.power:
        own = group_sums(rows.rows, clusters, count, rows.weights * residuals)
        residuals += rows.rows.paired(own @ (local @ local.T), clusters)
    meat = rows.scores_gram(rows.weights * residuals, clusters, rows.to_local)
    return linalg.graded_root(meat)[0]


def scores(rows: WeightedRows, residuals: Array, matrix: Array) -> Array:
    """Return the scores of the local combinations ``matrix``, a row for each unit.

    A row's score is its columns times its entry in ``residuals``. Beyond
    `FEW_UNITS`, the result is a smaller matrix with the same cross-products.
    """
    strata, clusters = rows.strata, rows.clusters
    codes = np.arange(len(residuals)) if clusters is None else clusters
    count = int(codes.max()) + 1
    if strata is not None:
        sizes = np.bincount(strata)
        residuals = residuals * np.sqrt(sizes / np.maximum(sizes - 1, 1))[strata]
        sums = group_sums(rows.rows, strata, len(sizes), residuals)
        means = sums @ matrix / sizes[:, None]
    if clusters is not None or count <= FEW_UNITS:
        found = group_sums(rows.rows, codes, count, residuals)
        if count <= FEW_UNITS:
            return found @ matrix - (0.0 if strata is None else means[strata])
        meat = matrix.T @ (found.T @ found) @ matrix
    else:
        meat = weighted_gram(rows.rows, residuals**2, matrix)
        if strata is not None:
            meat -= (means.T * sizes) @ means
    return linalg.graded_root(meat)[0]


def by_row(rows: WeightedRows, correction: Correction) -> Array:
    """Return what `by_unit` does where each row is a unit, and allow for strata."""
    # The plain sandwiches need the leverage only to find the errors that are lost.
    own = rows.leverage if correction.power else rows.rough_leverage
    residuals = rows.residuals() * inflation(own, correction.power)
    root = scores(rows, correction.factor * rows.weights * residuals, rows.to_local)
    share = correction.stand_in(own)
    if not share.any():
        return root
    weights = rows.weights * (1 if rows.balance is None else rows.balance)
    gram = weighted_gram(rows.rows, rows.scale * share * weights, rows.to_local)
    return linalg.graded_root(gram + root.T @ root)[0]


def lost_rows(rows: WeightedRows) -> Array | float:
    """Return the model's variance of the rows' scores that the fit takes up whole."""
    lost = absorbed(rows.rough_leverage)
    if not lost.any():
        return 0.0
    return weighted_gram(rows.rows, rows.scale * lost * rows.weights, rows.to_local)
