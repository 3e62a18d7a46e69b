"""Choosing the fence's width c from the bootstrap frequency p*.

Candidates are numbered from the simplest, which is the one that the fence prefers.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from .candidates import Candidates, ErrorDraws, ProjectedResponse

SIMPLEST_LEVEL = 0.10
BEST_LEVEL = 0.01


@dataclass(frozen=True)
class Frequencies:
    """The step function p*, with its modal candidate, from each ``c`` on."""

    c: Array
    p_star: Array
    modal: Array


@dataclass(frozen=True)
class FenceChoice:
    """A width, how it was reached, and the candidate that it selects.

    Smoothing may add no more than ``room`` to that candidate's lack of fit.
    """

    c: float
    reason: str
    selected: int
    lack_of_fit: Array
    frequencies: Frequencies
    room: float = np.inf


def gaps(lack_of_fit: Array) -> Array:
    """Return Q less its minimum over candidates, with rounding error removed."""
    least = lack_of_fit.min(axis=0)
    found = lack_of_fit - least
    return np.where(found > 1e-9 * least, found, 0.0)


def best_fitting(lack_of_fit: Array) -> int:
    """Return the simplest candidate whose Q is the least, up to rounding."""
    return int(np.argmax(gaps(lack_of_fit) == 0))


def frequencies(lack_of_fit: Array) -> Frequencies:
    """Compute p* exactly: a replicate's choice changes at a few values of c only."""
    count, reps = lack_of_fit.shape
    enters = gaps(lack_of_fit)
    leaves = np.vstack([np.full(reps, np.inf), np.minimum.accumulate(enters)[:-1]])
    which = np.nonzero(enters < leaves)
    at = np.concatenate([enters[which], leaves[which]])
    c, step = np.unique(at, return_inverse=True)
    signs = np.repeat([1.0, -1.0], len(which[0]))
    changes = np.bincount(step * count + np.tile(which[0], 2), signs, len(c) * count)
    counts = np.cumsum(changes.reshape(-1, count), axis=0)[:-1]  # the last c is inf
    return Frequencies(c[:-1], counts.max(axis=1) / reps, counts.argmax(axis=1))


def _peaks(found: Frequencies, limit: float = np.inf) -> Array:
    """Return the steps at which p* peaks, for c below ``limit``.

    Both ends reach 1 trivially, and do not count.
    """
    count = int(np.searchsorted(found.c, limit))
    starts = np.flatnonzero(np.diff(found.modal[:count], prepend=-1))
    runs = zip(starts[1:], [*starts[2:], count], strict=False)
    peaks = [a + found.p_star[a:b].argmax() for a, b in runs if found.modal[a]]
    return np.array(peaks, np.intp)


def _at_peak(found: Frequencies, peaks: Array, rule: str, reps: int) -> float | None:
    """Return c at the one of these peaks that the rule picks."""
    if not len(peaks):
        return None
    heights = found.p_star[peaks]
    top = heights.max()
    if rule == "lower_bound":
        near = heights >= top - 1.96 * np.sqrt(top * (1 - top) / reps)
        return float(found.c[peaks[near][0]])
    return float(found.c[peaks[heights == top][-1]])


@dataclass(frozen=True)
class _Tests:
    """Bootstrap tests of candidates, on a response whose lacks of fit are ``q``."""

    candidates: Candidates
    response: ProjectedResponse
    q: Array
    stretch: float

    def draws(self, k: int, noise: ErrorDraws) -> Array:
        """Return the lacks of fit of samples from candidate k's own fit."""
        return noise.lack_of_fit(self.candidates.fitted(k, self.response), self.stretch)

    def _least_p(self, k: int) -> tuple[float, Array, Array]:
        """Return the least p-value of F against a later candidate, and its shapes."""
        ranks, later = self.candidates.ranks, slice(k + 1, None)
        a, b = self.candidates.df[later] / 2, np.maximum(ranks[later] - ranks[k], 1) / 2
        # The ratio of two Qs is a beta variable.
        ratios = np.minimum(self.q[later] / self.q[k], 1)
        return special.betainc(a, b, ratios).min(), a, b

    def against_any(self, k: int, null: Array) -> float:
        """Return the share of `draws` in which that least p-value is as small."""
        least, a, b = self._least_p(k)
        reached = null[k + 1 :] / null[k] <= special.betaincinv(a, b, least)[:, None]
        return float(reached.any(axis=0).mean())

    def against_best(self, k: int, null: Array) -> float:
        return float(np.mean(null[k] / null.min(axis=0) >= self.q[k] / self.q.min()))

    def simplest_fits(self, noise: ErrorDraws) -> bool:
        if self._least_p(0)[0] * (len(self.q) - 1) < 1e-6:
            return False
        return self.against_any(0, self.draws(0, noise)) > SIMPLEST_LEVEL

    def first_standing(self, noise: ErrorDraws, screened: bool) -> int:
        """Return the simplest candidate that is not rejected; the best never is."""
        best = best_fitting(self.q)
        # Only one that fits better than all simpler ones can be selected at any c.
        able = (self.q == np.minimum.accumulate(self.q)) | (not screened)
        able[0] = not screened  # it has had a test of its own
        for k in np.flatnonzero(able[:best]).tolist():
            null = self.draws(k, noise)
            if self.against_best(k, null) >= BEST_LEVEL and (
                not screened or self.against_any(k, null) >= BEST_LEVEL
            ):
                return k
        return best


def choose(
    candidates: Candidates,
    response: ProjectedResponse,
    noises: tuple[ErrorDraws, ErrorDraws],
    rule: str,
    c: float | None,
    stretch: float = 1.0,
    screened: bool = True,
) -> FenceChoice:
    """Run the fence, with the errors of `Fence.noise` times ``stretch``.

    Unless ``screened``, a rejected candidate may be selected, and smoothing may use
    all of the width. Results saved in format 1 were selected so.
    """
    noise, null = noises
    q = candidates.lack_of_fit(response)[:, 0]
    tests = _Tests(candidates, response, q, stretch)
    behind, best = gaps(q), best_fitting(q)
    found = frequencies(tests.draws(best, noise))

    def at(width: float, reason: str) -> FenceChoice:
        selected, room = int(np.argmax(behind <= width)), np.inf
        if screened and reason != "fixed":
            # The truth is expected to lie this far from the unpenalized fit.
            room = stretch**2 * noise.taken_up(selected)
        return FenceChoice(float(width), reason, selected, q, found, room)

    if c is not None:
        return at(c, "fixed")
    # p* cannot see either extreme, so screen for them (Jiang et al. 2008).
    if not best or tests.simplest_fits(null):
        return at(behind[0], "simplest")
    first = tests.first_standing(noise, screened)
    if first == best:
        return at(0.0, "best")
    c = _at_peak(found, _peaks(found), rule, noise.reps)
    if not screened:
        return at(0.0, "no peak") if c is None else at(c, rule)
    # A candidate that is plainly wrong has a p* of 1 too, over a wide range of c.
    limit = behind[:first].min()
    if c is None or c >= limit:
        peaks = _peaks(found, limit)
        clear = (found.modal[peaks] >= first) & (found.p_star[peaks] >= 0.5)
        c = _at_peak(found, peaks[clear], rule, noise.reps)
    return at(behind[first], "standing") if c is None else at(c, rule)
