"""Split one curve's basis into unpenalized columns and ridge-penalized ones."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from ..._splines.tensor import AnySpline
from ..._typing import Array


@dataclass(frozen=True)
class PenaltySplit:
    """Working columns of a curve, as combinations of its local basis.

    Attributes
    ----------
    null, penalized : arrays
        The columns. The penalty is the plain sum of squares of the latter's
        coefficients.
    monomials : array
        The data's own monomials (columns) in terms of ``null``.
    rotation : array
        Maps the coefficients of ``penalized`` to the reported ones; orthogonal.
    leak : array
        The polynomial part of each penalized column, in terms of ``null``.
    """

    null: Array
    penalized: Array
    monomials: Array
    rotation: Array
    leak: Array

    def reported(self, monomials: Array | slice) -> Array:
        """Return those monomials, then the knots' columns, in the local basis."""
        knots = (self.penalized - self.null @ self.leak) @ self.rotation.T
        return np.hstack([(self.null @ self.monomials)[:, monomials], knots])


def _sizes(seen: Array, root: Array) -> Array:
    """Size each basis function by its data, or by its penalty if it has few."""
    rough = (root**2).sum(axis=0)
    both = (seen > 0) & (rough > 0)
    typical = np.median(seen[both] / rough[both]) if both.any() else 0.0
    sizes = np.maximum(seen, 1e-2 * np.minimum(typical * rough, seen.mean()))
    return np.sqrt(np.where(sizes > 0, sizes, 1.0))


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if len(values) and values[-1] < 1e-9 * values[0]:
        # Very uneven knots: only Jacobi's method resolves the small values.
        values, left, right, work, _, _ = lapack.dgejsv(matrix, joba=0, jobr=0)
        values, right = values * work[0] / work[1], right.T
    return left, values, right.T


def split(spline: AnySpline, gram: Array) -> PenaltySplit:
    """Diagonalize the penalty, given the cross-products of the local basis.

    The SVD is of the penalty's inverse, so the smooth directions, which carry
    the fit, come out with full relative accuracy.
    """
    penalty = spline.penalty
    gram = penalty.span.T @ gram @ penalty.span
    sizes = _sizes(np.maximum(np.diag(gram), 0), penalty.root)[:, None]
    functions, monomials = spline.null_space()
    m = functions.shape[1]
    q, r = np.linalg.qr(functions * sizes, mode="complete")
    q /= sizes
    null, rest = q[:, :m], q[:, m:]
    rough = penalty.root @ rest
    norms = np.sqrt((rough**2).sum(axis=1))
    inverse = np.linalg.inv(rough / norms[:, None]) / norms
    each = [
        _svd(part)
        for part in np.split(inverse, np.cumsum(penalty.parts[:-1], dtype=int), 1)
    ]
    penalized = rest @ np.hstack([left * values for left, values, _ in each])
    rotation = each[0][2] if len(each) == 1 else block_diag(*(e[2] for e in each))
    if penalty.anchor is None:
        anchor = null.T @ gram
        leak = np.linalg.lstsq(anchor @ null, anchor @ penalized, rcond=1e-12)[0]
    else:
        leak = np.linalg.solve(penalty.anchor @ null, penalty.anchor @ penalized)
    columns = penalty.span @ null, penalty.span @ penalized
    return PenaltySplit(*columns, r[:m] @ monomials, rotation, leak)
