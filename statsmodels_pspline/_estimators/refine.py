"""More knots for a covariate with few values, where its default ones fail the data.

The default is a quarter of the distinct values, so twelve waves get three knots
however many rows each has. The repeats show whether that is enough.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._design.data.columns import distinct_rows
from .._design.data.sample import Sample
from .._design.matrix.smooths import Smooth, SmoothRequest, spline_options
from .._engine.core.problem import Problem
from .._engine.numerics.linalg import graded_root
from .._splines import knots as placing
from .._splines.learn import DEFAULT_KNOTS, MAX_COEFFICIENTS, learn
from .._splines.spline import BASES
from .._typing import Array

_FEW = 10  # knots; with as many, the summary's note on too few knots will do
_LEVEL = 1e-3


def _misses_means(sample: Sample, term: Smooth, value: Array, residuals: Array) -> bool:
    """Test that the residuals have mean zero at every value of the covariate."""
    keys = [value]
    if term.by is not None and term.levels is None:
        residuals = residuals * sample.values[term.by]
    elif term.by is not None:
        keys.append(sample.values[term.by])
    cell = distinct_rows(keys)[1]
    if "groups" in sample.sides:  # a group counts once, less the error that it shares
        pairs, pair = distinct_rows([sample.sides["groups"].values, cell])
        group, cell = pairs.T
        residuals = np.bincount(pair, residuals) / np.bincount(pair)
        cells = np.bincount(group)
        residuals -= (np.bincount(group, residuals) / cells * (cells > 1))[group]
    squares = np.bincount(cell, residuals**2) + 1e-20 * sample.y.var() + 1e-300
    statistic = (np.bincount(cell, residuals) ** 2 / squares).sum()
    df = len(squares) - (len(term.spline.knots) + 1) * len(term.curve_names)
    return df > 0 and special.chdtrc(df, statistic) < _LEVEL


def _residuals(sample: Sample, problem: Problem) -> Array:
    """Return the residuals of the fit without a penalty."""
    total = problem.data.total()
    half = graded_root(total[:-1, :-1])[1]
    coef = problem.shift + half @ (total[-1, :-1] @ half)
    residuals = sample.y - sample.rows.times(problem.coordinates.to_local @ coef)
    weights = sample.sides.get("weights")
    return residuals if weights is None else residuals * (weights.values > 0)


def _refined(
    sample: Sample, problem: Problem, term: Smooth, request: SmoothRequest
) -> Smooth:
    if len(term.inputs) > 1:
        return term
    spline, options = term.spline, spline_options(request, term.axes[0])
    chosen = options.knots is not None or options.every_value or term.lam is not None
    chosen |= "absorb[0]" in sample.sides  # its residuals would hold those effects
    if chosen or len(spline.knots) >= _FEW or spline.periodic:
        return term
    weights = sample.sides.get("weights")
    (x,) = term.covariates(sample.values, slice(None))
    counted = x if weights is None else x[weights.values > 0]
    values = placing.distinct(counted)
    most = BASES[options.basis].most_knots(len(values), spline.degree)
    per_curve = len(counted) // len(term.curve_names)
    count = min(most, len(values) - 2, per_curve // 4, DEFAULT_KNOTS)
    if count <= len(spline.knots):
        return term
    value = np.searchsorted((values[1:] + values[:-1]) / 2, x)
    if not _misses_means(sample, term, value, _residuals(sample, problem)):
        return term
    every = count == len(values) - 2 and options.placement is None
    options = replace(options, knots=values[1:-1] if every else count)
    return replace(term, spline=learn([counted], options, term.name))


def with_enough_knots(
    sample: Sample, problem: Problem, requests: list[SmoothRequest]
) -> Sample | None:
    """Return the sample with a finer design, or None if this one will do."""
    asked, old = {request.name: request for request in requests}, sample.design.smooths
    new = tuple(_refined(sample, problem, term, asked[term.name]) for term in old)
    size = sum(term.spline.size * len(term.curve_names) for term in new)
    if all(a is b for a, b in zip(old, new, strict=True)) or size > MAX_COEFFICIENTS:
        return None
    return replace(sample, design=replace(sample.design, smooths=new))
