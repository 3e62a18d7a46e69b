"""A fitted curve at chosen points, with its standard errors, bias and band."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.spectrum import decompose
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ..bias import estimated_bias
from . import critical_values

# The points over which a band is simultaneous: along a curve, and along each axis of a
# surface.
_CURVE_GRID_POINTS = 200
_SURFACE_GRID_POINTS = 40
# How often the smoothing bias is estimated, each time from the fit less its last bias.
_BIAS_ROUNDS = 3


def grid(spline: AnySpline) -> list[Array]:
    """Return an even grid over a spline's training range: an array for each axis."""
    count = _CURVE_GRID_POINTS if len(spline.lower) == 1 else _SURFACE_GRID_POINTS
    axes = [
        np.linspace(lower, upper, count)
        for lower, upper in zip(spline.lower, spline.upper, strict=True)
    ]
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def standard_errors(rows: Array, root: Array) -> Array:
    """Return the standard errors of ``rows @ coef``, given coef's covariance root."""
    return np.sqrt(((rows @ root) ** 2).sum(axis=1))


def _locate_in_pieces(x: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Find each x among the intervals between sorted ``edges``.

    Return the interval's index, its half-width, and x less its midpoint. An x beyond
    the edges is moved to the nearest one.
    """
    x = np.clip(x, edges[0], edges[-1])
    piece = np.searchsorted(edges[1:-1], x)
    half_width = np.diff(edges)[piece] / 2
    return piece, half_width, x - edges[piece] - half_width


@dataclass(frozen=True, kw_only=True)
class BandErrors:
    """The errors that a band allows for: their ``sd`` and ``bias`` at each point.

    ``root @ root.T`` is the covariance of the working coefficients' errors.
    """

    root: Array
    sd: Array
    bias: Array


@dataclass(frozen=True, kw_only=True)
class FittedCurve:
    """Curve ``j`` of a fit.

    Attributes
    ----------
    noise : float
        The error variance that the curve was smoothed against.
    root : array
        ``root @ root.T`` is the working coefficients' covariance.
    """

    problem: Problem
    fit: Fit
    j: int
    spline: AnySpline
    noise: float
    root: Array

    def rows(self, x: list[Array], deriv: int = 0) -> Array:
        """Return the rows that map working coefficients to the centred curve at x.

        With ``deriv``, they map to that derivative of the curve.
        """
        coordinates = self.problem.coordinates
        curve = coordinates.curves[self.j]
        basis = self.spline.evaluate(x, deriv).dense().T
        centred = basis if deriv else basis - curve.mean
        return centred @ coordinates.to_local[curve.local]

    @cached_property
    def undetected_bias_root(self) -> Array:
        """A root of the smoothing bias from curvature too slight for the data to show.

        Such curvature is often estimated as none, and its bias as none too. So the
        curve's variance ratio counts as at least that at which its smoothest component
        is as large as the noise. This is the bias from the part that the ratio lacks.
        """
        fit = self.fit
        coordinates = self.problem.coordinates
        size = len(fit.coef)
        if self.j not in coordinates.curve_of_block[fit.estimated]:
            return np.empty((size, 0))

        gram = self.problem.data.eliminate(fit.psi).gram
        power = decompose(self.problem, fit.theta, self.j, gram).power
        if not len(power):
            return np.empty((size, 0))
        shortfall = 1 / power[0] - coordinates.max_by_curve(fit.theta)[self.j]
        if shortfall <= 0:
            return np.empty((size, 0))

        penalized = coordinates.curves[self.j].penalized
        influence = fit.root @ (fit.root.T @ gram[:-1, penalized])
        smoothed_away = np.eye(size)[:, penalized] - influence
        return smoothed_away * np.sqrt(self.noise * shortfall)

    @cached_property
    def coefficient_bias(self) -> Array:
        """The coefficients' smoothing bias, with the fit less its bias as the truth."""
        bias = 0 * self.fit.coef
        for _ in range(_BIAS_ROUNDS):
            debiased = replace(self.fit, coef=self.fit.coef - bias)
            bias = estimated_bias(debiased, self.problem.blocks)
        return bias

    @property
    def _linear_piece_edges(self) -> Array | None:
        """The ends of a piecewise linear curve's pieces; None for any other curve."""
        spline = self.spline
        if spline.degree != 1 or spline.knots.ndim > 1:
            return None
        if spline.periodic or not len(spline.knots):
            return None
        return np.concatenate([spline.lower, spline.knots, spline.upper])

    def bias(self, x: list[Array], rows: Array, deriv: int) -> Array:
        """Estimate the bias of the curve at x, whose design rows are ``rows``.

        It is the smoothing bias. A piecewise linear curve adds the bias of straight
        pieces that approximate a curved truth.
        """
        smoothing_bias = rows @ self.coefficient_bias
        edges = self._linear_piece_edges
        if edges is None or deriv:
            return smoothing_bias

        midpoints = (edges[1:] + edges[:-1]) / 2
        coef = self.fit.coef + self.problem.preliminary_coef - self.coefficient_bias
        curvature = np.gradient(self.rows([midpoints], 1) @ coef, midpoints)
        piece, half_width, offset = _locate_in_pieces(x[0], edges)
        # What its least-squares line leaves of a parabola.
        parabola_residual = offset**2 - half_width**2 / 3
        return smoothing_bias - curvature[piece] / 2 * parabola_residual

    def variance_between_knots(self, x: list[Array], deriv: int) -> Array:
        """Return the variance of what a piecewise linear curve misses within a piece.

        The true slope is taken to change along a piece as much as it does at a knot.
        The variance is zero for any other curve, and if lam was fixed.
        """
        edges = self._linear_piece_edges
        if edges is None or deriv > 1 or self.j not in self.fit.estimated:
            return np.zeros(len(x[0]))

        midpoints = (edges[1:] + edges[:-1]) / 2
        penalized = self.problem.blocks[self.j]
        jump_rows = np.diff(self.rows([midpoints], 1)[:, penalized], axis=0)
        prior_variance = self.noise * self.fit.theta[self.j]
        jump_variance = prior_variance * np.median((jump_rows**2).sum(axis=1))

        _, half_width, offset = _locate_in_pieces(x[0], edges)
        if deriv:
            return jump_variance * (1 / 12 + (offset / half_width) ** 2 / 4)
        return jump_variance * (half_width**2 - offset**2) ** 2 / (12 * half_width**2)

    def _rows_and_grid_rows(
        self, x: list[Array], deriv: int, base: Array | float
    ) -> tuple[Array, Array]:
        """Return the curve's design rows plus ``base``: at x, and on the whole grid."""
        rows = self.rows(x, deriv) + base
        grid_rows = self.rows(grid(self.spline), deriv) + base
        if deriv > 1:  # a line's curvature is zero, and must not be rounding error
            sizes = np.abs(grid_rows).max(axis=0)
            curved = sizes > 1e-11 * sizes.max()
            return rows * curved, grid_rows * curved
        return rows, grid_rows

    def _outside_range(self, x: list[Array]) -> Array:
        """Flag the points that lie outside the spline's training range."""
        points = np.transpose(x)
        outside = (points < self.spline.lower) | (points > self.spline.upper)
        return np.asarray(outside.any(axis=1))

    def pointwise_root(self, grid_rows: Array) -> Array:
        """Return the covariance root that gives the curve's standard errors.

        ``grid_rows`` are the curve's design rows over its training range.
        """
        if (grid_rows @ self.root).any():
            return self.root
        # The estimated smoothing has left nothing of it, which is no certainty.
        return np.hstack([self.root, self.undetected_bias_root])

    def simultaneous_errors(
        self, x: list[Array], rows: Array, deriv: int
    ) -> BandErrors:
        """Return the errors of a simultaneous band at x, whose design rows are given.

        They include curvature that the fit cannot show, at the knots or between them.
        """
        root = np.hstack([self.root, self.undetected_bias_root])
        variance = standard_errors(rows, root) ** 2
        variance += self.variance_between_knots(x, deriv)
        return BandErrors(
            root=root, sd=np.sqrt(variance), bias=self.bias(x, rows, deriv)
        )

    def band(
        self,
        x: list[Array],
        deriv: int,
        simultaneous: bool,
        alpha: float,
        df: float,
        base: Array | float,
    ) -> dict[str, Array]:
        """Return the curve at x, with its standard error and confidence limits.

        ``base`` is a combination of the coefficients that is added to the curve. A
        ``simultaneous`` band holds over the training range and at every x. It allows
        for curvature that the fit cannot show, and is stretched against the bias.
        """
        rows, grid_rows = self._rows_and_grid_rows(x, deriv, base)
        values = rows @ (self.fit.coef + self.problem.preliminary_coef)
        if deriv > self.spline.degree:
            values = np.nan * values

        root = self.pointwise_root(grid_rows)
        se = standard_errors(rows, root)
        if simultaneous:
            errors = self.simultaneous_errors(x, rows, deriv)
            covered_rows = np.vstack([grid_rows, rows[self._outside_range(x)]])
            multiplier = critical_values.simultaneous_critical_value(
                covered_rows @ errors.root, alpha, df
            )
        else:
            errors = BandErrors(root=root, sd=se, bias=np.zeros(len(rows)))
            multiplier = float(critical_values.critical_value(alpha, df))

        # Where the basis fixes the value, the data say nothing of it. But a centred
        # line is zero at its covariate's mean.
        band_sd = errors.sd
        largest_se = standard_errors(grid_rows, errors.root).max()
        if deriv or not largest_se:
            fixed_by_basis = se <= 1e-9 * largest_se
            se = np.where(fixed_by_basis, np.nan, se)
            band_sd = np.where(fixed_by_basis, np.nan, band_sd)

        return {
            "fit": values,
            "se": se,
            "lower": values - multiplier * band_sd - np.maximum(errors.bias, 0),
            "upper": values + multiplier * band_sd - np.minimum(errors.bias, 0),
        }
