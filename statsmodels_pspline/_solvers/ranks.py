"""What the ranks of a ranked set sample say about weights and efficiency."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .crossproducts import accumulate
from .fit import Fit
from .problem import Problem
from .rows import Rows
from .sandwich import Units, scores
from .system import System


def balancing_weights(ranks: Array) -> Array:
    """Return weights of mean 1 that give every rank the same total."""
    counts = np.bincount(ranks)
    return (len(ranks) / len(counts) / counts)[ranks]


def rank_variances(ranks: Array, residuals: Array, leverage: Array) -> Array:
    """Return each rank's mean squared residual, on its own residual df."""
    return np.bincount(ranks, residuals**2) / np.bincount(ranks, 1 - leverage)


def simple_random_root(
    rows: Rows,
    problem: Problem,
    fit: Fit,
    ranks: Array,
    weights: Array,
    residuals: Array,
) -> tuple[Array, Array]:
    """Return a root of the covariance under simple random sampling, and its Gram.

    The ranks, equally weighted, make up the population. So the scores' total
    covariance is what a simple random sample would have had.
    """
    to_local, balance = problem.coordinates.to_local, balancing_weights(ranks)
    gram = accumulate(rows, residuals, balance * weights)[0][:-1, :-1]
    gram = to_local.T @ gram @ to_local
    system = System(gram, problem.coordinates.blocks, fit.theta)
    whole = Units(strata=np.zeros(len(ranks), np.intp))
    meat = scores(rows, np.sqrt(balance) * weights * residuals, whole, to_local)
    half = system.root * system.scaling
    return half.T @ (half @ meat.T), gram
