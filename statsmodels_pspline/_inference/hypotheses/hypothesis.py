"""The null hypothesis of a test of one curve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.spectrum import Spectrum, decompose
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ..bias import prior_scores


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """The null hypothesis that a curve has nothing beyond some polynomial.

    Attributes
    ----------
    decompose : callable
        Gives the spectrum of the tested columns, from cross-products.
    polynomial : array
        The local columns of that polynomial.
    prior_sd : array
        The prior standard deviation of each working coefficient times its penalty;
        zero for the tested curve's own.
    """

    decompose: Callable[[Array], Spectrum]
    polynomial: Array
    prior_sd: Array

    def other_curves_bias(self, columns: Array) -> Array:
        """Return the covariance that the other curves' smoothing bias adds to scores.

        The scores are those of some combinations ``columns`` of the working columns.
        """
        root = columns * self.prior_sd[:, None]
        return root.T @ root


def below_degree(
    problem: Problem,
    fit: Fit,
    noise: Array | float,
    j: int,
    spline: AnySpline,
    degree: int,
) -> Hypothesis:
    """Return the hypothesis that curve j is a polynomial of less than that degree."""
    coordinates = problem.coordinates
    curve = coordinates.curves[j]
    penalty = spline.penalty
    degrees = penalty.powers.sum(axis=1)
    tested = curve.null.start + np.flatnonzero(degrees[curve.monomials] >= degree)

    in_null = degrees < degree
    polynomial = np.zeros((len(coordinates.to_local), int(in_null.sum())))
    polynomial[curve.local] = penalty.span @ penalty.monomials[:, in_null]

    prior_sd = prior_scores(fit, coordinates.blocks, noise)
    prior_sd[curve.null.start : curve.penalized.stop] = 0.0
    return Hypothesis(
        decompose=partial(decompose, problem, fit.theta, j, tested=tested),
        polynomial=polynomial,
        prior_sd=prior_sd,
    )
