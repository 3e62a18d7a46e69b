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
from .problem import Problem, augmented


def _standardizing(problem: Problem, terms: dict[range, list[int]]) -> Array:
    """Return the columns that make each term orthonormal, beside its lower terms."""
    gram, level = problem.data.total()[:-1, :-1], problem.coordinates.level
    gram = gram / problem.data.nobs
    if level.any():
        gram = gram - np.outer(gram @ level, gram @ level) / (level @ gram @ level)
    matrix = np.eye(len(gram))
    for own, lower in terms.items():
        at = [*lower, *own]
        inverse = linalg.invert_lower(linalg.cholesky(gram[np.ix_(at, at)]))
        matrix[np.ix_(at, own)] = inverse.T[:, len(lower) :]
    return matrix


def with_optional(problem: Problem, terms: dict[range, list[int]]) -> Problem:
    """Penalize each range of columns, less what the columns listed with it can fit."""
    old, matrix = problem.coordinates, _standardizing(problem, terms)
    curves = []
    for curve in old.curves:
        at = slice(curve.null.start, curve.penalized.stop)
        own = matrix[at, at]
        curves.append(replace(curve, gram=own.T @ curve.gram @ own))
    coordinates = replace(
        old,
        to_local=old.to_local @ matrix,
        to_params=old.to_params @ matrix,
        from_params=np.linalg.solve(matrix, old.from_params),
        curves=tuple(curves),
        optional=tuple(slice(own.start, own.stop) for own in terms),
    )
    # What a penalty sees must be in the response, and not in the shift.
    shift = problem.shift.copy()
    shift[[j for own in terms for j in own]] = 0.0
    data = problem.data.in_columns(augmented(matrix, problem.shift - shift))
    return Problem(coordinates, data, shift)


def all_kept(problem: Problem, fit: Fit) -> Fit:
    """Give a fit the errors that it would have without those penalties.

    Its own would be zero for a term that vanished, and too small for a weak one.
    """
    optional = problem.coordinates.owners < 0
    if not optional.any():
        return fit
    theta = np.where(optional, np.inf, fit.theta)
    estimated = fit.estimated[~optional[fit.estimated]]
    found = fitting.solved(problem.data, problem.blocks, theta, estimated, fit.psi)
    return replace(
        fit, theta=theta, estimated=estimated, root=found.root, edf=found.edf
    )
