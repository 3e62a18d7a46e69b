"""Penalties on the unpenalized columns too, so that whole terms can vanish.

Each is the term's own mean square over the rows, and so depends on no unit or contrast.
For a curve, it is the second penalty of Marra and Wood (2011).
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from . import fit as fitting
from .fit import Fit
from .problem import Problem, with_response_column


def _orthonormalizing_map(problem: Problem, terms: dict[range, list[int]]) -> Array:
    """Return the change of columns that makes each term's own orthonormal.

    ``terms`` maps a term's columns to those of its lower-order terms, to which the new
    columns are orthogonal. The inner product is the mean over the rows, centred if the
    model has a constant.
    """
    gram = problem.data.total()[:-1, :-1] / problem.data.nobs
    level = problem.coordinates.level
    if level.any():
        gram = gram - np.outer(gram @ level, gram @ level) / (level @ gram @ level)

    matrix = np.eye(len(gram))
    for term, lower in terms.items():
        columns = [*lower, *term]
        inverse = linalg.invert_lower(linalg.cholesky(gram[np.ix_(columns, columns)]))
        matrix[np.ix_(columns, term)] = inverse.T[:, len(lower) :]
    return matrix


def with_selection_penalties(
    problem: Problem, terms: dict[range, list[int]]
) -> Problem:
    """Return the problem with a penalty on each of some unpenalized terms.

    ``terms`` maps a term's columns to those of its lower-order terms. What those can
    fit is not penalized.
    """
    old = problem.coordinates
    matrix = _orthonormalizing_map(problem, terms)

    curves = []
    for curve in old.curves:
        columns = slice(curve.null.start, curve.penalized.stop)
        curve_map = matrix[columns, columns]
        curves.append(replace(curve, gram=curve_map.T @ curve.gram @ curve_map))
    coordinates = replace(
        old,
        to_local=old.to_local @ matrix,
        to_params=old.to_params @ matrix,
        from_params=np.linalg.solve(matrix, old.from_params),
        curves=tuple(curves),
        optional=tuple(slice(term.start, term.stop) for term in terms),
    )

    # What a penalty sees must be in the response, and not in the preliminary fit.
    preliminary_coef = problem.preliminary_coef.copy()
    preliminary_coef[[j for term in terms for j in term]] = 0.0
    data = problem.data.in_columns(
        with_response_column(matrix, problem.preliminary_coef - preliminary_coef)
    )
    return Problem(
        coordinates=coordinates, data=data, preliminary_coef=preliminary_coef
    )


def with_unselected_covariance(problem: Problem, fit: Fit) -> Fit:
    """Give a fit the covariance and edf that it would have without term selection.

    Its own errors would be zero for a term that vanished, and too small for a weak one.
    The coefficients stay as they are.
    """
    optional = problem.coordinates.curve_of_block < 0
    if not optional.any():
        return fit

    theta = np.where(optional, np.inf, fit.theta)
    estimated = fit.estimated[~optional[fit.estimated]]
    unselected = fitting.solve_at_ratios(
        problem.data, problem.blocks, theta, estimated, fit.psi
    )
    return replace(
        fit,
        theta=theta,
        estimated=estimated,
        root=unselected.root,
        edf=unselected.edf,
    )
