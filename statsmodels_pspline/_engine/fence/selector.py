"""The whole fence procedure as a function of cross-products, fit included."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..core import fit as fitting
from ..core.coordinates import Coordinates
from ..core.crossproducts import CrossProducts
from ..core.likelihood import Likelihood
from ..core.problem import Problem, augmented
from ..core.spectrum import decompose
from .adaptive import FenceChoice, best_fitting, choose, gaps
from .candidates import Candidates, ErrorDraws, ProjectedResponse


def _area_rows(data: CrossProducts) -> tuple[Array, Array]:
    """Return the rows of area-level data, and their sampling variances."""
    root = data.areas.root[:, 0]
    return data.areas.sums[:, 0] / root, 1 / root[:, 0] ** 2


def unweighted(data: CrossProducts, known_scale: bool) -> Array:
    """Return the cross-products that ignore areas and sampling variances."""
    if not known_scale:
        return data.total()
    rows = _area_rows(data)[0]
    return rows.T @ rows


@dataclass(frozen=True)
class Fence:
    """Selects among candidates for data in the fine columns.

    Attributes
    ----------
    scale : float or None
        1 for area-level data, whose weights are inverse sampling variances.
    coordinates : callable
        For a candidate: its working columns in fine terms, and their record.
    curve : int
        Which of a candidate's curves is being selected.
    """

    candidates: Candidates
    data: CrossProducts
    scale: float | None
    coordinates: Callable[[int], tuple[Array, Coordinates]]
    curve: int

    def response(self, data: CrossProducts) -> ProjectedResponse:
        return self.candidates.response(unweighted(data, self.scale is not None)[-1])

    def noise(
        self, reps: int, rng: np.random.Generator
    ) -> tuple[ErrorDraws, ErrorDraws]:
        """Draw errors under the best-fitting candidate, and under the simplest."""
        q = self.candidates.lack_of_fit(self.response(self.data))[:, 0]
        best = best_fitting(q)
        return self._noise(best, q[best], reps, rng), self._noise(0, q[0], reps, rng)

    def _noise(
        self, k: int, q: float, reps: int, rng: np.random.Generator
    ) -> ErrorDraws:
        """Draw errors from the maximum likelihood fit of candidate k."""
        data, candidates, gram = self.data, self.candidates, self.data.total()[:-1, :-1]
        if not data.random.rank:
            return ErrorDraws(candidates, q / data.nobs * gram, q, reps, rng)
        columns = candidates.columns(k)
        likelihood = Likelihood(np.eye(columns.shape[1]), self.scale)
        own = data.in_columns(augmented(columns))
        fit = fitting.fit(own, (), np.empty(0), likelihood)
        if self.scale is not None:
            rows, variances = _area_rows(data)
            rows, variances = rows[:, :-1], variances + fit.psi[0, 0]
            gram, total = (rows.T * variances) @ rows, variances.sum()
            return ErrorDraws(candidates, gram, total, reps, rng)
        inner = data.areas.root.transpose(0, 2, 1) @ fit.psi @ data.areas.root
        sums, scale, p = data.areas.sums[:, :, :-1], fit.prss / data.nobs, len(gram)
        gram = gram + sums.reshape(-1, p).T @ (inner @ sums).reshape(-1, p)
        total = data.nobs + inner.trace(0, 1, 2).sum()
        return ErrorDraws(candidates, scale * gram, scale * total, reps, rng)

    def variance_ratio(self, data: CrossProducts, choice: FenceChoice) -> float:
        """Return 1 / lam for the largest lam that stays inside the fence."""
        from scipy.optimize import brentq

        columns, coordinates = self.coordinates(choice.selected)
        block = coordinates.blocks[self.curve]
        slack = min(choice.c - gaps(choice.lack_of_fit)[choice.selected], choice.room)
        if block.start == block.stop or slack <= 0:
            return 0.0 if block.start == block.stop else np.inf
        plain = CrossProducts(unweighted(data, self.scale is not None), data.nobs)
        plain = plain.in_columns(augmented(columns))
        theta = np.full(len(coordinates.blocks), np.inf)
        theta[self.curve] = 1.0
        problem = Problem(coordinates, plain, np.zeros(columns.shape[1]))
        spectrum = decompose(problem, theta, self.curve, plain.within)

        def excess(log_theta: float) -> float:
            left = spectrum.z / (1 + np.exp(log_theta) * spectrum.power)
            return left @ left - slack

        low, high = -np.log(spectrum.power[[0, -1]]) + [-30, 30]
        if excess(low) <= 0 or excess(high) >= 0:
            return 0.0 if excess(low) <= 0 else np.inf
        return float(np.exp(brentq(excess, low, high, xtol=1e-12)))

    def unit(self, choice: FenceChoice) -> float:
        """Return the factor that turns the fence's 1 / lam into the final model's.

        The fence's RSS is unweighted. An area-level model divides it by the areas'
        variances, for which the residual mean square stands.
        """
        squares = choice.lack_of_fit / self.candidates.df
        return 1.0 if self.scale is None else float(squares[choice.selected])


@dataclass(frozen=True)
class FenceRefitter:
    """Repeats the selection, of c too, and the fit, for a bootstrap replicate.

    ``given`` holds the curves' ratios, with NaN for those that are estimated.
    """

    fence: Fence
    noise: tuple[ErrorDraws, ErrorDraws]
    rule: str
    c: float | None
    given: Array
    near: fitting.Fit
    typical: float  # the residual mean square that `noise` was drawn for
    screened: bool

    def __call__(self, data: CrossProducts) -> fitting.Refit:
        fence, candidates = self.fence, self.fence.candidates
        response = fence.response(data)
        q = candidates.lack_of_fit(response)[:, 0]
        stretch = np.sqrt(q.min() / candidates.df[q.argmin()] / self.typical)
        settings = self.rule, self.c, stretch, self.screened
        choice = choose(candidates, response, self.noise, *settings)
        given = self.given.copy()
        if np.isnan(given[fence.curve]):
            given[fence.curve] = fence.variance_ratio(data, choice)
        given[fence.curve] *= fence.unit(choice)
        columns, coordinates = fence.coordinates(choice.selected)
        reml = Likelihood(None, fence.scale)
        refit = fitting.Refitter(coordinates.blocks, given, reml, self.near)
        found = refit(data.in_columns(augmented(columns)))
        return replace(found, coef=columns @ found.coef)
