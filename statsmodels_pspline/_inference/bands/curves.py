"""A fitted curve on a grid, with its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.spectrum import decompose
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ..bias import estimated_bias
from . import critical_values as bands


def grid(spline: AnySpline) -> list[Array]:
    """Return evenly spaced points over the training range."""
    ends = zip(spline.lower, spline.upper, strict=True)
    axes = [np.linspace(a, b, 200 if len(spline.lower) == 1 else 40) for a, b in ends]
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def errors(rows: Array, root: Array) -> Array:
    """Return the standard errors of some combinations of the coefficients."""
    return np.sqrt(((rows @ root) ** 2).sum(axis=1))


@dataclass(frozen=True)
class FittedCurve:
    """Curve ``j`` of a fit, which was smoothed against the error variance ``noise``.

    ``root`` is that of the coefficients' covariance. With ``format1``, bands are those
    of a result that was saved in that format.
    """

    problem: Problem
    fit: Fit
    j: int
    spline: AnySpline
    noise: float
    root: Array
    format1: bool

    def rows(self, x: list[Array], deriv: int = 0) -> Array:
        """Return the rows that map working coefficients to the centred curve at x."""
        coordinates = self.problem.coordinates
        curve = coordinates.curves[self.j]
        basis = self.spline.evaluate(x, deriv).dense().T
        centred = basis if deriv else basis - curve.mean
        return centred @ coordinates.to_local[curve.local]

    @cached_property
    def unseen_root(self) -> Array:
        """A root of the bias from a bend that is too slight for the data to show.

        Such a bend is often estimated as none, and its bias as none too. So the
        curve's variance counts as at least that at which its smoothest component is
        as large as the noise.
        """
        problem, fit, j = self.problem, self.fit, self.j
        none = np.empty((len(fit.coef), 0))
        coordinates = problem.coordinates
        if j not in coordinates.owners[fit.estimated]:
            return none
        gram = problem.data.eliminate(fit.psi).gram
        power = decompose(problem, fit.theta, j, gram).power
        lacking = (
            1 / power[0] - coordinates.largest(fit.theta)[j] if len(power) else 0.0
        )
        if lacking <= 0:
            return none
        block = coordinates.curves[j].penalized
        kept = fit.root @ (fit.root.T @ gram[:-1, block])
        return (np.eye(len(none))[:, block] - kept) * np.sqrt(self.noise * lacking)

    @cached_property
    def coefficient_bias(self) -> Array:
        """The coefficients' smoothing bias, with the fit less its bias as the truth."""
        blocks, bias = self.problem.blocks, 0 * self.fit.coef
        for _ in range(3):
            bias = estimated_bias(replace(self.fit, coef=self.fit.coef - bias), blocks)
        return bias

    @property
    def _edges(self) -> Array | None:
        """The ends of the pieces, if the curve is piecewise linear."""
        spline = self.spline
        if (
            spline.degree != 1
            or spline.knots.ndim > 1
            or spline.periodic
            or not len(spline.knots)
        ):
            return None
        return np.concatenate([spline.lower, spline.knots, spline.upper])

    def _offsets(self, x: Array, edges: Array) -> tuple[Array, Array, Array]:
        """Return each x's piece, its half-width, and how far x is from its middle."""
        x = np.clip(x, edges[0], edges[-1])
        piece = np.searchsorted(edges[1:-1], x)
        half = np.diff(edges)[piece] / 2
        return piece, half, x - edges[piece] - half

    def bias(self, x: list[Array], rows: Array, deriv: int) -> Array:
        """Estimate the bias of ``rows``: from the penalty, and from cutting corners."""
        edges = self._edges
        if edges is None or deriv:
            return rows @ self.coefficient_bias
        middles = (edges[1:] + edges[:-1]) / 2
        coef = self.fit.coef + self.problem.shift - self.coefficient_bias
        curvature = np.gradient(self.rows([middles], 1) @ coef, middles)
        piece, half, offset = self._offsets(x[0], edges)
        # What its least-squares line leaves of a parabola.
        return rows @ self.coefficient_bias - curvature[piece] / 2 * (
            offset**2 - half**2 / 3
        )

    def between_knots(self, x: list[Array], deriv: int) -> Array:
        """Return the variance of what a piecewise linear curve misses within a piece.

        The true slope is taken to change along a piece as much as it does at a knot.
        """
        edges = self._edges
        if edges is None or deriv > 1 or self.j not in self.fit.estimated:
            return np.zeros(len(x[0]))
        middles = (edges[1:] + edges[:-1]) / 2
        columns = self.problem.blocks[self.j]
        jumps = np.diff(self.rows([middles], 1)[:, columns], axis=0)
        jump = self.noise * self.fit.theta[self.j] * np.median((jumps**2).sum(axis=1))
        _, half, offset = self._offsets(x[0], edges)
        if deriv:
            return jump * (1 / 12 + (offset / half) ** 2 / 4)
        return jump * (half**2 - offset**2) ** 2 / (12 * half**2)

    def band(
        self,
        x: list[Array],
        deriv: int,
        simultaneous: bool,
        alpha: float,
        df: float,
        base: Array | float,
    ) -> dict[str, Array]:
        """Return the curve plus the combination ``base``, with its error and limits."""
        rows, root = self.rows(x, deriv) + base, self.root
        whole = self.rows(grid(self.spline), deriv) + base
        if deriv > 1:  # a line's curvature is zero, and must not be rounding error
            sizes = np.abs(whole).max(axis=0)
            rows, whole = (v * (sizes > 1e-11 * sizes.max()) for v in (rows, whole))
        fit, bias = rows @ (self.fit.coef + self.problem.shift), np.zeros(len(rows))
        if not (whole @ root).any() and not self.format1:
            # The estimated smoothing has left nothing of it, which is no certainty.
            root = np.hstack([root, self.unseen_root])
        se = spread = errors(rows, root)
        width = float(bands.critical(alpha, df))
        if simultaneous:
            if self.format1:
                bias = rows @ estimated_bias(self.fit, self.problem.blocks)
            else:
                root = np.hstack([self.root, self.unseen_root])
                spread = np.sqrt(errors(rows, root) ** 2 + self.between_knots(x, deriv))
                bias = self.bias(x, rows, deriv)
            points, spline = np.transpose(x), self.spline
            beyond = ((points < spline.lower) | (points > spline.upper)).any(axis=1)
            every = np.vstack([whole, rows[beyond]])
            width = bands.simultaneous(every @ root, alpha, df)
        # Where the basis fixes the value, the data say nothing of it. But a centred
        # line is zero at its covariate's mean.
        largest = errors(whole, root).max()
        if deriv or not largest:
            se, spread = np.where(se <= 1e-9 * largest, np.nan, [se, spread])
        fit = fit if deriv <= self.spline.degree else np.nan * fit
        lower = fit - width * spread - np.maximum(bias, 0)
        upper = fit + width * spread - np.minimum(bias, 0)
        return {"fit": fit, "se": se, "lower": lower, "upper": upper}
