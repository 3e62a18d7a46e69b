"""The mean of an inverse link, where its argument is normal; and effects to match.

The mode of an area's effect is not its mean: with a rare outcome, averaging about the
mode gives too many events. So the equations are solved with each row's mean averaged
over its effects' error, which is a variational normal approximation (Ormerod and Wand
2012). The sample's averaged means then add up to its responses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ...._typing import Array
from ..reweighting import Linearized, Reweighted, Step
from .laplace import GeneralizedModel

LINKS = ("Logit", "Probit", "CLogLog", "Log")
_LARGEST = 300.0  # exponent
_WIDE = 4.0  # variance


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _rule(link: str, variance: Array) -> tuple[Array, Array]:
    """Return enough nodes for an error of about 1e-4 of the mean."""
    most = float(np.max(variance, initial=0)) * (1 if link == "Logit" else 3)
    return _hermite(int(min(4 + 2 * most**0.5 + 5 * most, 60)))


def _inverse(link: str, eta: Array) -> tuple[Array, Array]:
    """Return a probability, and its derivative."""
    if link == "Logit":
        mu = 1 / (1 + np.exp(np.minimum(-eta, _LARGEST)))
        return mu, mu * (1 - mu)
    rate = np.exp(np.minimum(eta, _LARGEST))
    return -np.expm1(-rate), rate * np.exp(-rate)


def _over_latent(link: str, mean: Array, sd: Array) -> Array:
    """Integrate over the link's own distribution, where that is the narrower."""
    grid = np.arange(-22, 22, 0.7) if link == "Logit" else np.arange(-20, 4, 0.4)
    (mu, density), found = _inverse(link, grid), np.zeros((3, len(mean)))
    for at, below, weight in zip(grid, mu, density / density.sum(), strict=True):
        z = (mean - at) / sd
        found[::2] += weight * special.ndtr(z) * [[1], [2 * below]]
        found[1] += weight * np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * sd)
    return found


def averaged(link: str, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the means of the inverse link, of its derivative, and of its square."""
    if link == "Log":
        first = np.exp(np.minimum(mean + variance / 2, _LARGEST))
        return first, first, first**2 * np.exp(np.minimum(variance, 50))
    if link == "Probit":
        spread = np.sqrt(1 + variance)
        first, k = special.ndtr(mean / spread), mean / spread
        second = first - 2 * special.owens_t(k, 1 / np.sqrt(1 + 2 * variance))
        return first, np.exp(-(k**2) / 2) / np.sqrt(2 * np.pi) / spread, second
    mean, variance = np.broadcast_arrays(mean, variance)
    found, wide = np.zeros((3, *mean.shape)), variance > _WIDE
    if wide.any():
        found[:, wide] = _over_latent(link, mean[wide], np.sqrt(variance[wide]))
        found[:, ~wide] = averaged(link, mean[~wide], variance[~wide])
        return found[0], found[1], found[2]
    (nodes, weights), sd = _rule(link, variance), np.sqrt(variance)
    for node, weight in zip(nodes, weights, strict=True):
        mu, slope = _inverse(link, mean + node * sd)
        found[1] += weight * slope
        part = weight * mu
        found[0] += part
        found[2] += part * mu
    return found[0], found[1], found[2]


def _mills(z: Array) -> Array:
    """Return the normal density over the distribution function."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def link_name(family: Any) -> str:
    return type(family.link).__name__


@dataclass(frozen=True)
class AveragedModel(GeneralizedModel):
    """Its solution has the effects' means given the sample, and their precision."""

    def _expected(self, link: str, eta: Array, variance: Array) -> Array:
        """Return the means of each row's score and of its information."""
        if link in ("Logit", "Log"):
            mu, slope, _ = averaged(link, eta, variance)
            return self.weights * np.array([self.y - mu, slope])
        found, sd = np.zeros((2, len(eta))), np.sqrt(variance)
        for node, weight in zip(*_rule("Logit", variance), strict=True):
            at = eta + node * sd
            if link == "Probit":
                up, down = (_mills(sign * at) for sign in (1, -1))
                bends = up * (up + at), down * (down - at)
            else:
                down = np.exp(np.clip(at, -30, 6))
                up = down / np.expm1(down)
                bends = up * (down + up - 1), down
            found += weight * (
                self.y * [up, bends[0]] + (1 - self.y) * [-down, bends[1]]
            )
        return self.weights * found

    def linearize(self, eta: Array) -> Linearized | None:
        """The plain means serve only to measure a step, and must stay finite."""
        found = super().linearize(
            eta.clip(-10, np.inf if link_name(self.family) == "Log" else 3)
        )
        return found and replace(found, eta=eta, pearson=np.ones(len(eta)))

    def overshoots(self, working: Linearized, moved: Linearized, share: float) -> bool:
        """The plain deviance is not what these steps lower."""
        return False

    def runaway(self, move: Array, working: Linearized) -> tuple[float, bool]:
        return 0.0, False

    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        assert last is not None and self.groups is not None
        given = last.problem.data.random.conditional(last.fit.psi)
        variance = self.groups.variances(given)[self.groups.codes]
        link, eta = link_name(self.family), working.eta
        # The data pin the averaged mean, so eta will offset a change in the variance.
        # Linearizing there, and changing a large one slowly, keeps steps from circling.
        before = last.params if isinstance(last.params, np.ndarray) else 0.0
        variance = np.clip(variance, before / 1.5 - 1, before * 1.5 + 1)
        variance = before + (variance - before) / np.clip(variance / 4, 1, 3)
        pinned = np.maximum(1 - variance / (last.fit.psi.trace() + 1e-300), 0)
        growth = 1.0 if link == "Log" else np.tanh(-eta / 2) / np.sqrt(1 + variance / 3)
        eta = eta - (variance - before) / 2 * pinned * growth
        score, information = self._expected(link, eta, variance)
        root = np.sqrt(np.maximum(information, 1e-200))
        own = Linearized(eta, working.mu, root, score / root)
        return replace(super().step(own, shift, last), params=variance)
