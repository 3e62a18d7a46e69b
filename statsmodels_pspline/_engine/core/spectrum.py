"""One curve's evidence in the data, as independent standardized components."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from .problem import Problem
from .system import scaling_and_ridge

_NONE = np.empty(0, np.intp)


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
        The fit without the tested columns, less the problem's shift.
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


def decompose(
    problem: Problem, theta: Array, curve: int, gram: Array, tested: Array = _NONE
) -> Spectrum:
    """Isolate a curve's penalized columns, and its unpenalized ones in ``tested``.

    The other curves and the area effects keep their estimated variances.
    """
    shift, blocks, nobs = problem.shift, problem.blocks, problem.data.nobs
    p = len(shift)
    scaling, ridge = scaling_and_ridge(p, blocks, theta)
    polynomial = problem.coordinates.curves[curve].null
    scaling[polynomial], ridge[polynomial] = 1.0, 0.0  # even if it may vanish
    own = np.arange(p)[problem.coordinates.curves[curve].penalized]
    tested, random = np.concatenate([tested, own[ridge[own] == 0]]), own[ridge[own] > 0]
    others = np.delete(np.arange(p), np.concatenate([tested, random]))
    first = np.concatenate([others, tested])
    s = scaling[first]
    scaled = gram[np.ix_(first, first)] * np.outer(s, s)
    factor = linalg.cholesky(scaled + np.diag(ridge[first]))
    rest = np.append(random, p)
    half = linalg.solve_lower(factor, gram[np.ix_(first, rest)] * s[:, None])
    left = gram[np.ix_(rest, rest)] - half.T @ half

    norms = np.sqrt(gram.diagonal()[random].clip(0))
    root, inverse = linalg.graded_root(left[:-1, :-1], norms)
    vectors, values, _ = np.linalg.svd(root, full_matrices=False)
    inverse = inverse @ vectors
    z = left[-1, :-1] @ inverse
    at = slice(len(others), None)
    z_fixed = half[at, -1] + shift[tested] @ factor[at, at]

    columns = np.zeros((p, len(tested) + len(z)))
    columns[random, len(tested) :] = inverse
    targets = np.hstack([np.eye(len(first))[:, at], -half[:, :-1] @ inverse])
    columns[first] = linalg.solve_lower(factor, targets, transpose=True) * s[:, None]

    k = len(others)
    inverse, null_coef = linalg.invert_lower(factor[:k, :k]), np.zeros(p)
    null_coef[tested] = -shift[tested]
    null_coef[others] = (
        (half[:k, -1] + shift[tested] @ factor[at, :k]) @ inverse * s[:k]
    )
    null_root = np.zeros((p, k))
    null_root[others] = inverse.T * s[:k, None]
    active = others[(ridge[others] > 0) & (scaling[others] > 0)]
    return Spectrum(
        z=np.concatenate([z_fixed, z]),
        power=np.concatenate([np.zeros(len(tested)), values**2]),
        fixed=len(tested),
        rss=max(left[-1, -1] - z @ z, 1e-14 * gram[-1, -1] + 1e-200),
        df=max(nobs - (ridge[first] == 0).sum() - len(z), 0),
        columns=columns,
        null_coef=null_coef,
        null_edf=float(k - (inverse**2).sum(axis=0) @ ridge[others]),
        null_root=null_root[:, null_root.any(axis=0)],
        prior=columns[active] / scaling[active, None],
    )
