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

from ..._typing import Array
from ..reweighting import Linearized, Reweighted, Step
from .laplace import GeneralizedModel

LINKS = ("Logit", "Probit", "CLogLog", "Log")
_LARGEST = 300.0  # exponent


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _inverse(link: str, eta: Array) -> tuple[Array, Array]:
    """Return a probability, and its derivative."""
    if link == "Logit":
        mu = 1 / (1 + np.exp(np.minimum(-eta, _LARGEST)))
        return mu, mu * (1 - mu)
    rate = np.exp(np.minimum(eta, _LARGEST))
    return -np.expm1(-rate), rate * np.exp(-rate)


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
    # Enough nodes for an error below 1e-5 of the mean.
    most = float(np.max(variance, initial=0)) * (1 if link == "Logit" else 3)
    nodes, weights = _hermite(int(min(4 + 2 * most**0.5 + 5 * most, 60)))
    sd, found = np.sqrt(variance), np.zeros((3, *np.broadcast(mean, variance).shape))
    for node, weight in zip(nodes, weights, strict=True):
        mu, slope = _inverse(link, mean + node * sd)
        found[1] += weight * slope
        part = weight * mu
        found[0] += part
        found[2] += part * mu
    return found[0], found[1], found[2]


def link_name(family: Any) -> str:
    return type(family.link).__name__


@dataclass(frozen=True)
class AveragedModel(GeneralizedModel):
    """Its solution has the effects' means given the sample, and their precision."""

    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        assert last is not None and self.groups is not None
        given = last.problem.data.random.conditional(last.fit.psi)
        variance = self.groups.variances(given)[self.groups.codes]
        link, eta, weights = link_name(self.family), working.eta, self.weights
        if link not in ("Logit", "Log"):
            weights = working.slope**2 / averaged(link, eta, 0 * eta)[1].clip(1e-200)
        # The data pin the averaged mean, so eta will offset a change in the variance.
        # Linearizing there keeps the steps from circling.
        before = last.params if isinstance(last.params, np.ndarray) else 0.0
        pinned = np.maximum(1 - variance / (last.fit.psi.trace() + 1e-300), 0)
        growth = (
            1.0 if link == "Log" else (1 - 2 * working.mu) / np.sqrt(1 + variance / 3)
        )
        eta = eta - (variance - before) / 2 * pinned * growth
        mu, slope, _ = averaged(link, eta, variance)
        root = np.sqrt(np.maximum(weights * slope, 1e-200))
        own = Linearized(eta, mu, root, weights * (self.y - mu) / root)
        return replace(super().step(own, shift, last), params=variance)
