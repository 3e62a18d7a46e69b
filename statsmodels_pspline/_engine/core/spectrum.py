"""One curve's evidence in the data, as independent standardized components."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from .problem import Problem
from .system import scaling_and_ridge

_NO_COLUMNS = np.empty(0, np.intp)


@dataclass(frozen=True)
class Spectrum:
    """What is left of the response once the other terms have had their share.

    If the curve's variance ratio is theta and its tested polynomial is zero, the
    entries of ``z`` are independent with variance ``scale * (1 + theta * power)``.
    The first ``fixed`` entries belong to unpenalized columns, and have power 0.

    Attributes
    ----------
    rss, df : float
        The sum of squares, and the degrees of freedom, that remain.
    columns : (p, len(z)) array
        The combinations of working columns whose products with y are ``z``.
    null_coef, null_edf : array, float
        The fit without the tested columns, less the preliminary coefficients.
    null_root : array
        A root of the inverse of that fit's penalized equations.
    prior : array
        A root of the variance, over the scale, that the other curves' random
        coefficients give ``z``.
    """

    z: Array
    power: Array
    fixed: int
    rss: float
    df: float
    columns: Array
    null_coef: Array
    null_edf: float
    null_root: Array
    prior: Array


def _principal_directions(residual_gram: Array, norms: Array) -> tuple[Array, Array]:
    """Return the eigenvectors of a Gram matrix, and its positive eigenvalues.

    Each eigenvector is scaled so that its column of the data has unit length. Rank is
    judged against ``norms``, the columns' lengths before others were projected out.
    """
    root, inverse = linalg.graded_root(residual_gram, norms)
    vectors, singular_values, _ = np.linalg.svd(root, full_matrices=False)
    return inverse @ vectors, singular_values**2


def decompose(
    problem: Problem, theta: Array, curve: int, gram: Array, tested: Array = _NO_COLUMNS
) -> Spectrum:
    """Isolate a curve's penalized columns, and its unpenalized ones in ``tested``.

    The other curves and the area effects keep their estimated variances; ``gram`` is
    C'V^-1 C for the latter. A Cholesky factor eliminates the null model's columns and
    then the tested unpenalized ones. What it leaves of the curve's penalized columns is
    diagonalized.
    """
    preliminary_coef = problem.preliminary_coef
    p = len(preliminary_coef)
    curve_columns = problem.coordinates.curves[curve]
    scaling, ridge = scaling_and_ridge(p, problem.blocks, theta)
    # The curve's polynomial counts as unpenalized, even if selection may remove it.
    scaling[curve_columns.null] = 1.0
    ridge[curve_columns.null] = 0.0

    # Sort the columns into the null model's, the tested fixed and the tested random.
    penalized = np.arange(p)[curve_columns.penalized]
    tested = np.concatenate([tested, penalized[ridge[penalized] == 0]])
    random = penalized[ridge[penalized] > 0]
    null = np.delete(np.arange(p), np.concatenate([tested, random]))
    leading = np.concatenate([null, tested])
    trailing = np.append(random, p)  # with the response
    in_null = slice(len(null))
    in_tested = slice(len(null), None)

    # Eliminate the leading columns.
    leading_scaling = scaling[leading]
    scaled = gram[np.ix_(leading, leading)] * np.outer(leading_scaling, leading_scaling)
    factor = linalg.cholesky(scaled + np.diag(ridge[leading]))
    cross = gram[np.ix_(leading, trailing)] * leading_scaling[:, None]
    forward = linalg.solve_lower(factor, cross)
    residual_gram = gram[np.ix_(trailing, trailing)] - forward.T @ forward

    # The components. The tested columns get back their preliminary fit.
    norms = np.sqrt(gram.diagonal()[random].clip(0))
    directions, eigenvalues = _principal_directions(residual_gram[:-1, :-1], norms)
    z_random = residual_gram[-1, :-1] @ directions
    tested_coef = preliminary_coef[tested]
    z_fixed = forward[in_tested, -1] + tested_coef @ factor[in_tested, in_tested]

    # The combinations of working columns that give those components.
    columns = np.zeros((p, len(tested) + len(z_random)))
    columns[random, len(tested) :] = directions
    targets = np.hstack(
        [np.eye(len(leading))[:, in_tested], -forward[:, :-1] @ directions]
    )
    backward = linalg.solve_lower(factor, targets, transpose=True)
    columns[leading] = backward * leading_scaling[:, None]

    # The fit of the null model.
    null_inverse = linalg.invert_lower(factor[in_null, in_null])
    null_forward = forward[in_null, -1] + tested_coef @ factor[in_tested, in_null]
    null_coef = np.zeros(p)
    null_coef[tested] = -tested_coef
    null_coef[null] = null_forward @ null_inverse * leading_scaling[in_null]
    null_root = np.zeros((p, len(null)))
    null_root[null] = null_inverse.T * leading_scaling[in_null, None]

    rss = residual_gram[-1, -1] - z_random @ z_random
    df = problem.data.nobs - (ridge[leading] == 0).sum() - len(z_random)
    other_random = null[(ridge[null] > 0) & (scaling[null] > 0)]
    return Spectrum(
        z=np.concatenate([z_fixed, z_random]),
        power=np.concatenate([np.zeros(len(tested)), eigenvalues]),
        fixed=len(tested),
        rss=max(rss, 1e-14 * gram[-1, -1] + 1e-200),
        df=max(df, 0),
        columns=columns,
        null_coef=null_coef,
        null_edf=float(len(null) - (null_inverse**2).sum(axis=0) @ ridge[null]),
        null_root=null_root[:, null_root.any(axis=0)],
        prior=columns[other_random] / scaling[other_random, None],
    )
