"""The whole fence procedure as a function of cross-products, fit included."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..control import FENCE_LOG_RATIO_TOL
from ..core import fit as fitting
from ..core.coordinate_systems import Coordinates
from ..core.crossproducts import CrossProducts
from ..core.likelihood import Likelihood
from ..core.problem import Problem, with_response_column
from ..core.spectrum import decompose
from .adaptive import (
    FenceChoice,
    Screening,
    best_fitting,
    choose,
    excess_lack_of_fit,
)
from .candidates import Candidates, ProjectedResponse
from .error_draws import ErrorDraws

# How far the search for a log variance ratio reaches beyond the curve's spectrum. At
# its ends, the curve is as good as a polynomial, or unpenalized.
_LOG_RATIO_MARGIN = 30


def _area_rows(data: CrossProducts) -> tuple[Array, Array]:
    """Return the rows of area-level data, response last, and their sampling variances.

    They are recovered from the areas' weighted cross-products.
    """
    root = data.areas.root[:, 0]
    return data.areas.sums[:, 0] / root, 1 / root[:, 0] ** 2


def unweighted(data: CrossProducts, known_scale: bool) -> Array:
    """Return the cross-products that ignore areas and sampling variances."""
    if not known_scale:
        return data.total()
    rows, _ = _area_rows(data)
    return rows.T @ rows


def _area_level_errors(
    data: CrossProducts, area_variance: float
) -> tuple[Array, float]:
    """Return X'VX and tr(V), for the covariance V of a Fay-Herriot model's response."""
    rows, sampling_variances = _area_rows(data)
    x = rows[:, :-1]
    variances = sampling_variances + area_variance
    return (x.T * variances) @ x, variances.sum()


def _unit_level_errors(
    data: CrossProducts, area_covariance: Array, scale: float
) -> tuple[Array, float]:
    """Return X'VX and tr(V), for V = scale (I + Z area_covariance Z')."""
    root = data.areas.root
    sums = data.areas.sums[:, :, :-1]
    p = sums.shape[2]
    from_effects = root.transpose(0, 2, 1) @ area_covariance @ root

    between = sums.reshape(-1, p).T @ (from_effects @ sums).reshape(-1, p)
    covariance = data.total()[:-1, :-1] + between
    total_variance = data.nobs + from_effects.trace(0, 1, 2).sum()
    return scale * covariance, scale * total_variance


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
        """Return the data's response in the candidates' orthonormal coordinates."""
        return self.candidates.response(unweighted(data, self.scale is not None)[-1])

    def draw_errors(
        self, reps: int, rng: np.random.Generator
    ) -> tuple[ErrorDraws, ErrorDraws]:
        """Draw errors under the best-fitting candidate, and under the simplest."""
        q = self.candidates.lack_of_fit(self.response(self.data))[:, 0]

        def draws_under(k: int) -> ErrorDraws:
            covariance, total_variance = self._fitted_errors(k, q[k])
            return ErrorDraws(self.candidates, covariance, total_variance, reps, rng)

        return draws_under(best_fitting(q)), draws_under(0)

    def _fitted_errors(self, k: int, lack_of_fit: float) -> tuple[Array, float]:
        """Return X'VX and tr(V), with V the response's covariance under candidate k.

        X holds the fine columns. V is the maximum likelihood estimate, with any area
        effects; without them, it is ``lack_of_fit`` / n times the identity.
        """
        data = self.data
        if not data.random.rank:
            return lack_of_fit / data.nobs * data.total()[:-1, :-1], lack_of_fit

        columns = self.candidates.columns(k)
        likelihood = Likelihood(np.eye(columns.shape[1]), self.scale)
        candidate_data = data.in_columns(with_response_column(columns))
        fit = fitting.fit(candidate_data, (), np.empty(0), likelihood)

        components = data.random.components(fit.psi)
        if self.scale is not None:
            return _area_level_errors(data, components.area_variance)
        scale = fit.prss / data.nobs
        return _unit_level_errors(data, components.area_covariance, scale)

    def variance_ratio(self, data: CrossProducts, choice: FenceChoice) -> float:
        """Return 1 / lam for the largest lam that keeps the choice inside the fence.

        In the curve's spectrum, with coefficients z and eigenvalues d, smoothing adds
        sum (z / (1 + d / lam))^2 to the lack of fit.
        """
        from scipy.optimize import brentq

        columns, coordinates = self.coordinates(choice.selected)
        block = coordinates.blocks[self.curve]
        if block.start == block.stop:
            return 0.0
        slack = min(
            choice.c - excess_lack_of_fit(choice.lack_of_fit)[choice.selected],
            choice.smoothing_allowance,
        )
        if slack <= 0:
            return np.inf

        plain = CrossProducts(unweighted(data, self.scale is not None), data.nobs)
        plain = plain.in_columns(with_response_column(columns))
        problem = Problem(coordinates, plain, np.zeros(columns.shape[1]))
        theta = np.full(len(coordinates.blocks), np.inf)
        theta[self.curve] = 1.0
        spectrum = decompose(problem, theta, self.curve, plain.within)

        def excess(log_ratio: float) -> float:
            """Return what smoothing adds to the lack of fit, beyond the slack."""
            residuals = spectrum.z / (1 + np.exp(log_ratio) * spectrum.power)
            return residuals @ residuals - slack

        margins = [-_LOG_RATIO_MARGIN, _LOG_RATIO_MARGIN]
        low, high = -np.log(spectrum.power[[0, -1]]) + margins
        if excess(low) <= 0:
            return 0.0
        if excess(high) >= 0:
            return np.inf
        return float(np.exp(brentq(excess, low, high, xtol=FENCE_LOG_RATIO_TOL)))

    def ratio_factor(self, choice: FenceChoice) -> float:
        """Return the factor that turns the fence's 1 / lam into the final model's.

        The fence's RSS is unweighted. An area-level model divides it by the areas'
        variances, for which the residual mean square stands.
        """
        if self.scale is None:
            return 1.0
        k = choice.selected
        return float(choice.lack_of_fit[k] / self.candidates.df[k])


@dataclass(frozen=True)
class FenceRefitter:
    """Repeats the selection, of c too, and the fit, for a bootstrap replicate.

    Attributes
    ----------
    error_draws, rule, c
        As in `choose`.
    fixed_ratios : array
        The curves' fixed variance ratios, with NaN for those that are estimated.
    start : Fit
        The fit to start from.
    reference_mean_square : float
        The residual mean square that ``error_draws`` was drawn for.
    screening : Screening
        The rule for which candidates may be selected.
    """

    fence: Fence
    error_draws: tuple[ErrorDraws, ErrorDraws]
    rule: str
    c: float | None
    fixed_ratios: Array
    start: fitting.Fit
    reference_mean_square: float
    screening: Screening

    def _select(self, data: CrossProducts) -> FenceChoice:
        """Run the fence on a replicate, with the stored errors scaled to its noise."""
        candidates = self.fence.candidates
        response = self.fence.response(data)
        q = candidates.lack_of_fit(response)[:, 0]
        mean_square = q.min() / candidates.df[q.argmin()]
        return choose(
            candidates,
            response,
            self.error_draws,
            self.rule,
            self.c,
            error_factor=np.sqrt(mean_square / self.reference_mean_square),
            screening=self.screening,
        )

    def __call__(self, data: CrossProducts) -> fitting.Refit:
        """Select and fit on a replicate; the coefficients are in the fine columns."""
        fence = self.fence
        choice = self._select(data)

        fixed_ratios = self.fixed_ratios.copy()
        if np.isnan(fixed_ratios[fence.curve]):
            fixed_ratios[fence.curve] = fence.variance_ratio(data, choice)
        fixed_ratios[fence.curve] *= fence.ratio_factor(choice)

        columns, coordinates = fence.coordinates(choice.selected)
        reml = Likelihood(None, fence.scale)
        refitter = fitting.Refitter(coordinates.blocks, fixed_ratios, reml, self.start)
        refit = refitter(data.in_columns(with_response_column(columns)))
        return replace(refit, coef=columns @ refit.coef)
