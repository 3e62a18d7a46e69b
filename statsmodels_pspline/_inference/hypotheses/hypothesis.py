"""What a test of one curve tests."""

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


@dataclass(frozen=True)
class Hypothesis:
    """That a curve has nothing beyond some polynomial.

    Attributes
    ----------
    decompose : callable
        Gives the spectrum of the tested columns, from cross-products.
    line : array
        The local columns of that polynomial.
    prior : array
        The standard deviation of each working coefficient times its penalty; zero
        for the curve's own.
    """

    decompose: Callable[[Array], Spectrum]
    line: Array
    prior: Array


def below_degree(
    problem: Problem,
    fit: Fit,
    noise: Array | float,
    j: int,
    spline: AnySpline,
    least: int,
) -> Hypothesis:
    """Return the hypothesis that curve j is a polynomial of degree below ``least``."""
    coordinates, penalty = problem.coordinates, spline.penalty
    curve, degrees = coordinates.curves[j], penalty.powers.sum(axis=1)
    tested = curve.null.start + np.flatnonzero(degrees[curve.monomials] >= least)
    line = np.zeros((len(coordinates.to_local), int((degrees < least).sum())))
    line[curve.local] = penalty.span @ penalty.monomials[:, degrees < least]
    prior = prior_scores(fit, coordinates.blocks, noise)
    prior[curve.null.start : curve.penalized.stop] = 0.0
    spectrum = partial(decompose, problem, fit.theta, j, tested=tested)
    return Hypothesis(spectrum, line, prior)
