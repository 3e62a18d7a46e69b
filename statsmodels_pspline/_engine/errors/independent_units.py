"""A linear model's rows, grouped into independent units: rows, clusters or subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..core.crossproducts import CrossProducts, group_sums
from ..core.problem import Problem, with_response_column
from ..core.rows import Rows, product
from ..random.intercepts import RandomIntercepts
from ..random.pooled import PooledIntercepts
from .panel import Panel, SubjectBatch, panel_order
from .whitening.correlation import Correlation, CorrelationParams, Independence

# A unit's leverage, below which correcting for it moves a variance by under 0.3%.
NEGLIGIBLE_LEVERAGE = 1e-3
# From this many units on, the error that they share is estimated from pools of them.
MIN_UNITS_TO_POOL = 5000
# Above this leverage, the fit reproduces an observation up to rounding error.
_FULL_LEVERAGE = 1 - 1e-7


@dataclass(frozen=True)
class UnitRows:
    """A linear model's rows in panel order, correlated only within their units.

    Attributes
    ----------
    rows, to_local : Rows, array
        The design in its local columns, and the map from working coefficients to those.
    slope : array
        What each row is scaled by, so that its error has the working correlation.
    coef, residuals : arrays
        Working coefficients, and the residuals at them on the scale of the scaled rows.
    intercept_column : array
        On that scale, each row's part of an effect that its whole unit shares.
    correlation, params
        The working correlation within a unit, and its parameters.
    small_sample_factor : array or float
        The small-sample factor on the residuals, which makes up for the part of each
        error that absorbed effects have taken.
    """

    rows: Rows
    to_local: Array
    slope: Array
    coef: Array
    residuals: Array
    intercept_column: Array
    correlation: Correlation
    params: CorrelationParams
    small_sample_factor: Array | float = 1.0

    @property
    def panel(self) -> Panel:
        return self.correlation.panel

    def residuals_at(self, coef: Array) -> Array:
        """Return the scaled rows' residuals at other working coefficients."""
        if (coef == self.coef).all():
            return self.residuals
        change = self.rows.times(self.to_local @ (self.coef - coef))
        return self.residuals + self.slope * change

    def weighted(self, weights: Array) -> UnitRows:
        """Return the rows with these further weights."""
        root = np.sqrt(weights)
        return replace(
            self,
            slope=self.slope * root,
            residuals=self.residuals * root,
            intercept_column=self.intercept_column * root,
        )

    def products(self) -> CrossProducts:
        """Return the whitened cross-products of the working columns and response."""
        y = self.residuals_at(0 * self.coef)
        gram = self.correlation.gram(self.params, self.rows, self.slope, y)
        return CrossProducts(gram, len(y)).in_columns(
            with_response_column(self.to_local)
        )

    def with_intercepts(self, problem: Problem) -> Problem:
        """Give the problem of these rows a random intercept for each unit.

        With z the column ``intercept_column`` and R the working correlation, that
        takes each unit's z'R^-1 z, z'R^-1 X and z'R^-1 y.
        """
        panel = self.panel
        solved = self.correlation.solve_vector(self.params, self.intercept_column)
        zz = panel.totals(solved * self.intercept_column)
        zx = group_sums(self.rows, panel.subject, len(panel.sizes), solved * self.slope)
        zy = zx @ (self.to_local @ self.coef) + panel.totals(solved * self.residuals)
        return with_intercepts(problem, zz, zx, zy)

    def blocks(
        self, columns: Array, *vectors: Array
    ) -> Iterator[tuple[SubjectBatch, Array]]:
        """Yield batches of whitened units: these working columns, then the vectors.

        A block has the shape (units, rows, columns). A unit with more rows than
        columns is replaced by a square one that has the same cross-products.
        """
        matrix = self.to_local @ columns
        for batch in self.panel.batches(max(matrix.shape)):
            at = batch.rows
            scaled = [band.scaled(self.slope[at]) for band in self.rows.evaluate(at)]
            parts = [product(scaled, matrix), *(vector[at] for vector in vectors)]
            dense = batch.shaped(np.column_stack(parts))
            yield batch, self.correlation.whiten(self.params, batch, dense)


def with_intercepts(problem: Problem, sizes: Array, local: Array, y: Array) -> Problem:
    """Give a problem a random intercept for each unit, whose column is z.

    ``sizes`` holds each unit's z'z, ``local`` its z'X in local columns, and ``y`` its
    z'y.
    """
    sizes = np.maximum(sizes, 1e-300)
    root = np.sqrt(sizes)
    sums = np.column_stack([local, y])
    sums /= root[:, None]

    pools = (
        PooledIntercepts.interpolated(sizes, sums)
        if len(sizes) >= MIN_UNITS_TO_POOL
        else None
    )
    units = pools or RandomIntercepts(root=root[:, None, None], sums=sums[:, None])
    random = units.in_columns(with_response_column(problem.coordinates.to_local))

    data = CrossProducts(
        within=problem.data.within - random.gram(),
        nobs=problem.data.nobs,
        random=random,
    )
    return replace(problem, data=data)


def independent_units(
    rows: Rows,
    to_local: Array,
    weights: Array,
    coef: Array,
    residuals: Array,
    clusters: Array | None,
    small_sample_factor: Array | float = 1.0,
) -> UnitRows:
    """Group the rows of positive weight by cluster, or leave each its own unit."""
    order = np.flatnonzero(weights > 0)
    if clusters is None:
        panel = Panel(order, None)
    else:
        order = order[panel_order(clusters[order], None)]
        panel = Panel(clusters[order], None)

    if not np.array_equal(order, np.arange(rows.count)):
        rows = rows.taken(order)
    if isinstance(small_sample_factor, np.ndarray):
        small_sample_factor = small_sample_factor[order]

    root = np.sqrt(weights[order])
    return UnitRows(
        rows=rows,
        to_local=to_local,
        slope=root,
        coef=coef,
        residuals=root * residuals[order],
        intercept_column=root,
        correlation=Independence(panel),
        params=0.0,
        small_sample_factor=small_sample_factor,
    )


def leverages(half: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of each unit's block of the hat matrix.

    ``half`` is a stack of matrices, each of which times its transpose is a block.
    """
    values, vectors = np.linalg.eigh(half @ half.transpose(0, 2, 1))
    return np.clip(values, 0, 1), vectors


def leverage_inflation(leverage: Array, power: float) -> Array:
    """Return ``(1 - leverage) ** -power``, or 0 where no residual is left."""
    return np.where(
        has_full_leverage(leverage), 0.0, np.maximum(1 - leverage, 1e-8) ** -power
    )


def has_full_leverage(leverage: Array) -> Array:
    """Flag the leverages of one, at which the fit takes up the whole error."""
    return leverage > _FULL_LEVERAGE
