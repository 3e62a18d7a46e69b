"""The mean of an inverse link, where its argument is normal; and effects to match.

The mode of an area's effect is not its mean: with a rare outcome, averaging about the
mode gives too many events. So the equations are solved with each row's mean averaged
over its effects' error, which is a variational normal approximation (Ormerod and Wand
2012). The sample's averaged means then add up to its responses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from ...._typing import Array, Family
from ..reweighting import Linearized, Reweighted, Step
from .laplace import GeneralizedModel

# The links whose inverses can be averaged.
AVERAGEABLE_LINKS = ("Logit", "Probit", "CLogLog", "Log")

# Guards against overflow.
_LARGEST_EXPONENT = 300.0

# Beyond this variance, the link's own distribution is narrower than the normal one, and
# the integral is taken over it.
_WIDE_VARIANCE = 4.0

# The most nodes of a Gauss-Hermite rule.
_MOST_HERMITE_NODES = 60


def link_name(family: Family) -> str:
    """Return the name of the class of a family's link."""
    return type(family.link).__name__


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Return the nodes and probabilities of a Gauss rule for the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _normal_rule(link: str, variance: Array) -> tuple[Array, Array]:
    """Return a Gauss-Hermite rule for averaging an inverse link over a normal.

    It has enough nodes for an error of about 1e-4 of the mean, at the largest variance.
    """
    largest = float(np.max(variance, initial=0))
    if link != "Logit":
        largest *= 3
    return _hermite(int(min(4 + 2 * largest**0.5 + 5 * largest, _MOST_HERMITE_NODES)))


def _inverse_link(link: str, eta: Array) -> tuple[Array, Array]:
    """Return the inverse logit or complementary log-log, and its derivative."""
    if link == "Logit":
        mu = 1 / (1 + np.exp(np.minimum(-eta, _LARGEST_EXPONENT)))
        return mu, mu * (1 - mu)
    rate = np.exp(np.minimum(eta, _LARGEST_EXPONENT))
    return -np.expm1(-rate), rate * np.exp(-rate)


def _moments_by_hermite(link: str, mean: Array, variance: Array) -> Array:
    """Return E F(eta), E F'(eta) and E F(eta)^2 by Gauss-Hermite quadrature.

    F is the inverse logit or complementary log-log, and eta is normal.
    """
    nodes, weights = _normal_rule(link, variance)
    sd = np.sqrt(variance)
    moments = np.zeros((3, *mean.shape))
    for node, weight in zip(nodes, weights, strict=True):
        mu, slope = _inverse_link(link, mean + node * sd)
        weighted_mu = weight * mu
        moments[0] += weighted_mu
        moments[1] += weight * slope
        moments[2] += weighted_mu * mu
    return moments


def _moments_by_latent(link: str, mean: Array, sd: Array) -> Array:
    """Return E F(eta), E F'(eta) and E F(eta)^2 for a normal eta of large variance.

    F, the inverse logit or complementary log-log, is the distribution function of a
    latent T. So E F(eta) = P(T < eta), which is integrated over a grid for T. F^2 is
    the distribution function of the larger of two, whose density is 2 F F'.
    """
    grid = np.arange(-22, 22, 0.7) if link == "Logit" else np.arange(-20, 4, 0.4)
    cdfs, density = _inverse_link(link, grid)
    moments = np.zeros((3, len(mean)))
    for latent, cdf, weight in zip(grid, cdfs, density / density.sum(), strict=True):
        z = (mean - latent) / sd
        weighted_tail = weight * special.ndtr(z)
        moments[0] += weighted_tail
        moments[1] += weight * np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * sd)
        moments[2] += weighted_tail * (2 * cdf)
    return moments


def inverse_link_moments(
    link: str, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """Return the means of an inverse link, of its derivative, and of its square.

    Its argument is normal, with that mean and variance. The log and probit links have
    closed forms.
    """
    if link == "Log":
        mu = np.exp(np.minimum(mean + variance / 2, _LARGEST_EXPONENT))
        return mu, mu, mu**2 * np.exp(np.minimum(variance, 50))

    if link == "Probit":
        sd = np.sqrt(1 + variance)
        z = mean / sd
        mu = special.ndtr(z)
        slope = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / sd
        square = mu - 2 * special.owens_t(z, 1 / np.sqrt(1 + 2 * variance))
        return mu, slope, square

    mean, variance = np.broadcast_arrays(mean, variance)
    wide = variance > _WIDE_VARIANCE
    if wide.any():
        moments = np.zeros((3, *mean.shape))
        moments[:, wide] = _moments_by_latent(link, mean[wide], np.sqrt(variance[wide]))
        moments[:, ~wide] = _moments_by_hermite(link, mean[~wide], variance[~wide])
    else:
        moments = _moments_by_hermite(link, mean, variance)
    return moments[0], moments[1], moments[2]


def _inverse_mills_ratio(z: Array) -> Array:
    """Return the standard normal density over its distribution function."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def _binary_derivatives(link: str, y: Array, eta: Array) -> Array:
    """Return the score and the observed information of a proportion ``y``, in eta.

    They are for one trial, under the probit or the complementary log-log link.
    """
    # The slopes of log(mu) and of -log(1 - mu), and minus the logs' second derivatives.
    if link == "Probit":
        success_slope = _inverse_mills_ratio(eta)
        failure_slope = _inverse_mills_ratio(-eta)
        success_information = success_slope * (success_slope + eta)
        failure_information = failure_slope * (failure_slope - eta)
    else:
        failure_slope = np.exp(np.clip(eta, -30, 6))
        success_slope = failure_slope / np.expm1(failure_slope)
        success_information = success_slope * (failure_slope + success_slope - 1)
        failure_information = failure_slope

    success = [success_slope, success_information]
    failure = [-failure_slope, failure_information]
    return y * success + (1 - y) * failure


@dataclass(frozen=True)
class AveragedModel(GeneralizedModel):
    """A GLMM whose solution has the effects' means given the sample, not their modes.

    Its weights give the effects' precision. A step's ``params`` are the variances of
    the rows' effects, over which it averaged.
    """

    def _expected_derivatives(self, link: str, eta: Array, variance: Array) -> Array:
        """Return each row's score and information, averaged over its effect's error.

        The linear predictor is normal, with the mean ``eta`` and that variance.
        """
        if link in ("Logit", "Log"):  # canonical
            mu, slope, _ = inverse_link_moments(link, eta, variance)
            return self.weights * np.array([self.y - mu, slope])

        nodes, weights = _normal_rule("Logit", variance)
        sd = np.sqrt(variance)
        expected = np.zeros((2, len(eta)))
        for node, weight in zip(nodes, weights, strict=True):
            expected += weight * _binary_derivatives(link, self.y, eta + node * sd)
        return self.weights * expected

    def linearize(self, eta: Array) -> Linearized | None:
        """Return a linearization that serves only to measure the length of a step.

        Its means are the plain ones, clipped so that they stay finite, and its
        residuals give a scale of about 1.
        """
        highest = np.inf if link_name(self.family) == "Log" else 3
        clipped = super().linearize(eta.clip(-10, highest))
        if clipped is None:
            return None
        return replace(clipped, eta=eta, pearson=np.ones(len(eta)))

    def overshoots(
        self, working: Linearized, moved: Linearized, fraction: float
    ) -> bool:
        """Accept every step, as the plain deviance is not what these steps lower."""
        return False

    def drift(self, move: Array) -> float:
        """Return zero: separation is for the fit of the mode to detect."""
        return 0.0

    def step(
        self, working: Linearized, preliminary_coef: Array, last: Reweighted | None
    ) -> Step:
        """Return the working linear model of the averaged score and information.

        They are averaged over the effects' conditional variances in the last fit.
        """
        assert last is not None and self.groups is not None
        link = link_name(self.family)
        conditional = last.problem.data.random.conditional_variances(last.fit.psi)
        variance = self.groups.intercept_error_variances(conditional)[self.groups.codes]

        # Changing a large variance slowly keeps the steps from circling.
        previous = last.params if isinstance(last.params, np.ndarray) else 0.0
        variance = np.clip(variance, previous / 1.5 - 1, previous * 1.5 + 1)
        variance = previous + (variance - previous) / np.clip(variance / 4, 1, 3)

        # The data pin the averaged mean, so eta will offset a change in the variance.
        # Linearizing there also keeps the steps from circling.
        eta = working.eta
        pinned_share = np.maximum(1 - variance / (last.fit.psi.trace() + 1e-300), 0)
        # About the averaged mean's second derivative in eta, over its first.
        convexity: Array | float = 1.0
        if link != "Log":
            convexity = np.tanh(-eta / 2) / np.sqrt(1 + variance / 3)
        eta = eta - (variance - previous) / 2 * pinned_share * convexity

        score, information = self._expected_derivatives(link, eta, variance)
        slope = np.sqrt(np.maximum(information, 1e-200))
        linearized = Linearized(
            eta=eta, mu=working.mu, slope=slope, pearson=score / slope
        )
        return replace(
            super().step(linearized, preliminary_coef, last), params=variance
        )
