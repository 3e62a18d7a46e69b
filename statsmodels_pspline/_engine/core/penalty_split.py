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
    polynomial_part : array
        The polynomial part of each penalized column, in terms of ``null``.
    """

    null: Array
    penalized: Array
    monomials: Array
    rotation: Array
    polynomial_part: Array

    def reported(self, monomials: Array | slice) -> Array:
        """Return those monomials, then the knots' columns, in the local basis."""
        knots = (self.penalized - self.null @ self.polynomial_part) @ self.rotation.T
        return np.hstack([(self.null @ self.monomials)[:, monomials], knots])


def _basis_norms(squares: Array, penalty_root: Array) -> Array:
    """Return a positive length for each basis function, by which to scale it.

    It is the root of the function's sum of ``squares`` over the data. A function with
    few data gets a floor in proportion to its penalty.
    """
    roughness = (penalty_root**2).sum(axis=0)
    comparable = (squares > 0) & (roughness > 0)
    typical_ratio = 0.0
    if comparable.any():
        typical_ratio = np.median(squares[comparable] / roughness[comparable])

    floor = 1e-2 * np.minimum(typical_ratio * roughness, squares.mean())
    floored = np.maximum(squares, floor)
    return np.sqrt(np.where(floored > 0, floored, 1.0))


def _accurate_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V of the thin SVD U diag(s) V', with even the small s exact."""
    left, values, right_transposed = np.linalg.svd(matrix, full_matrices=False)
    if len(values) and values[-1] < 1e-9 * values[0]:
        # Very uneven knots: only Jacobi's method resolves the small values.
        values, left, right, work, _, _ = lapack.dgejsv(matrix, joba=0, jobr=0)
        return left, values * work[0] / work[1], right
    return left, values, right_transposed.T


def _ridge_columns(
    complement: Array, penalty_root: Array, parts: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return columns on which a spline's penalty is a plain sum of squares.

    They span ``complement``, the penalized part of the basis. The second result is the
    rotation from their coefficients to the rows of ``penalty_root``. If those rows come
    in ``parts`` with a smoothing parameter each, no column mixes two parts.

    The SVD is of the penalty's inverse, so the smooth directions, which carry the fit,
    come out with full relative accuracy.
    """
    root = penalty_root @ complement
    norms = np.sqrt((root**2).sum(axis=1))
    inverse = np.linalg.inv(root / norms[:, None]) / norms

    columns = []
    rotations = []
    for part in np.split(inverse, np.cumsum(parts[:-1], dtype=int), axis=1):
        left, values, right = _accurate_svd(part)
        columns.append(left * values)
        rotations.append(right)
    rotation = rotations[0] if len(rotations) == 1 else block_diag(*rotations)
    return complement @ np.hstack(columns), rotation


def split_penalty(spline: AnySpline, gram: Array) -> PenaltySplit:
    """Diagonalize a spline's penalty, given the cross-products of its local basis."""
    penalty = spline.penalty
    gram = penalty.span.T @ gram @ penalty.span
    norms = _basis_norms(np.maximum(np.diag(gram), 0), penalty.root)[:, None]

    functions, monomials = spline.null_space()
    null_count = functions.shape[1]
    q, r = np.linalg.qr(functions * norms, mode="complete")
    q /= norms
    null = q[:, :null_count]
    penalized, rotation = _ridge_columns(q[:, null_count:], penalty.root, penalty.parts)

    if penalty.anchor is None:  # the least-squares polynomial
        anchor = null.T @ gram
        polynomial = np.linalg.lstsq(anchor @ null, anchor @ penalized, rcond=1e-12)[0]
    else:
        polynomial = np.linalg.solve(penalty.anchor @ null, penalty.anchor @ penalized)

    return PenaltySplit(
        null=penalty.span @ null,
        penalized=penalty.span @ penalized,
        monomials=r[:null_count] @ monomials,
        rotation=rotation,
        polynomial_part=polynomial,
    )
