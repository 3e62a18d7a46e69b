"""A linear model's rows, grouped into independent units: rows, clusters or subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..core.crossproducts import CrossProducts, group_sums
from ..core.problem import Problem, augmented
from ..core.rows import Rows, product
from ..random.intercepts import RandomIntercepts
from ..random.pooled import PooledIntercepts
from .panel import Panel, SubjectBatch, panel_order
from .whitening.correlation import Correlation, Independence

# A unit's leverage, below which correcting for it moves a variance by under 0.3%.
SLIGHT = 1e-3
MANY = 5000  # units, from which on the error that they share is found from pools


@dataclass(frozen=True)
class UnitRows:
    """Rows in panel order. Times ``slope``, they have the working ``correlation``.

    Attributes
    ----------
    residuals : array
        At the working coefficients ``coef``, and on the scale of the scaled rows.
    shared : array
        On that scale, each row's part of an effect that its whole unit shares.
    stretch : array or float
        What makes up for the part of each error that absorbed effects have taken.
    """

    rows: Rows
    to_local: Array
    slope: Array
    coef: Array
    residuals: Array
    shared: Array
    correlation: Correlation
    params: Any
    stretch: Array | float = 1.0

    @property
    def panel(self) -> Panel:
        return self.correlation.panel

    def residuals_at(self, coef: Array) -> Array:
        if (coef == self.coef).all():
            return self.residuals
        moved = self.rows.times(self.to_local @ (self.coef - coef))
        return self.residuals + self.slope * moved

    def weighted(self, weights: Array) -> UnitRows:
        """Return the rows with these further weights."""
        root = np.sqrt(weights)
        slope, residuals = self.slope * root, self.residuals * root
        shared = self.shared * root
        return replace(self, slope=slope, residuals=residuals, shared=shared)

    def products(self) -> CrossProducts:
        """Return the cross-products of the working columns and the response."""
        y = self.residuals_at(0 * self.coef)
        gram = self.correlation.gram(self.params, self.rows, self.slope, y)
        return CrossProducts(gram, len(y)).in_columns(augmented(self.to_local))

    def with_intercepts(self, problem: Problem) -> Problem:
        """Give the problem of these rows a random intercept for each unit."""
        panel = self.panel
        solved = self.correlation.solve_vector(self.params, self.shared)
        local = group_sums(
            self.rows, panel.subject, len(panel.sizes), solved * self.slope
        )
        y = local @ (self.to_local @ self.coef) + panel.totals(solved * self.residuals)
        return with_intercepts(problem, panel.totals(solved * self.shared), local, y)

    def blocks(
        self, columns: Array, *vectors: Array
    ) -> Iterator[tuple[SubjectBatch, Array]]:
        """Yield whitened units: these working columns, then the vectors.

        A block has the shape (units, rows, columns). A unit with more rows than
        columns is replaced by a square one that has the same cross-products.
        """
        matrix = self.to_local @ columns
        for batch in self.panel.batches(max(matrix.shape)):
            at = batch.rows
            scaled = [band.scaled(self.slope[at]) for band in self.rows.evaluate(at)]
            parts = [product(scaled, matrix), *(v[at] for v in vectors)]
            dense = batch.shaped(np.column_stack(parts))
            yield batch, self.correlation.whiten(self.params, batch, dense)


def with_intercepts(problem: Problem, sizes: Array, local: Array, y: Array) -> Problem:
    """Add random intercepts to a problem, from each unit's z'z, local z'X and z'y."""
    sizes, data = np.maximum(sizes, 1e-300), problem.data
    sums, root = np.column_stack([local, y]), np.sqrt(sizes)
    sums /= root[:, None]
    pools = PooledIntercepts.interpolated(sizes, sums) if len(sizes) >= MANY else None
    units = pools or RandomIntercepts(root[:, None, None], sums[:, None])
    random = units.in_columns(augmented(problem.coordinates.to_local))
    within = data.within - random.gram()
    return replace(problem, data=CrossProducts(within, data.nobs, random))


def independent_units(
    rows: Rows,
    to_local: Array,
    weights: Array,
    coef: Array,
    residuals: Array,
    clusters: Array | None,
    stretch: Array | float = 1.0,
) -> UnitRows:
    """Group weighted rows by cluster, or leave each its own unit."""
    order = np.flatnonzero(weights > 0)
    if clusters is None:
        panel = Panel(order, None)
    else:
        order = order[panel_order(clusters[order], None)]
        panel = Panel(clusters[order], None)
    if not np.array_equal(order, np.arange(rows.count)):
        rows = rows.taken(order)
    root = np.sqrt(weights[order])
    residuals, correlation = root * residuals[order], Independence(panel)
    stretch = stretch[order] if isinstance(stretch, np.ndarray) else stretch
    return UnitRows(
        rows, to_local, root, coef, residuals, root, correlation, 0.0, stretch
    )


def leverages(half: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of each unit's block of the hat matrix.

    ``half`` is a stack of matrices, each of which times its transpose is a block.
    """
    values, vectors = np.linalg.eigh(half @ half.transpose(0, 2, 1))
    return np.clip(values, 0, 1), vectors


def inflation(leverage: Array, power: float) -> Array:
    """Return ``(1 - leverage) ** -power``, or 0 where no residual is left."""
    return np.where(absorbed(leverage), 0.0, np.maximum(1 - leverage, 1e-8) ** -power)


def absorbed(leverage: Array) -> Array:
    """Flag the errors that the fit takes up whole."""
    return leverage > 1 - 1e-7
