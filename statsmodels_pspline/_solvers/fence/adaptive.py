"""Choosing the fence's width c from the bootstrap frequency p*.

Candidates are numbered from the simplest, which is the one that the fence prefers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from .candidates import Candidates, Noise, Response

SIMPLEST_LEVEL = 0.10
BEST_LEVEL = 0.01


@dataclass(frozen=True)
class Frequencies:
    """The step function p*, with its modal candidate, from each ``c`` on."""

    c: Array
    p_star: Array
    modal: Array


@dataclass(frozen=True)
class Choice:
    """A width, how it was reached, and the candidate that it selects."""

    c: float
    reason: str
    selected: int
    lack_of_fit: Array
    frequencies: Frequencies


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
    counts = np.cumsum(changes.reshape(-1, count), axis=0)[
        :-1
    ]  # the last c is infinite
    return Frequencies(c[:-1], counts.max(axis=1) / reps, counts.argmax(axis=1))


def _peak(found: Frequencies, rule: str, reps: int) -> float | None:
    """Return c at a peak of p*. Both ends reach 1 trivially, and do not count."""
    starts = np.flatnonzero(np.diff(found.modal, prepend=-1))
    runs = zip(starts[1:], [*starts[2:], len(found.c)], strict=False)
    peaks = [a + found.p_star[a:b].argmax() for a, b in runs if found.modal[a]]
    if not peaks:
        return None
    heights = found.p_star[peaks]
    top = heights.max()
    if rule == "lower_bound":
        return float(
            found.c[
                peaks[
                    np.argmax(heights >= top - 1.96 * np.sqrt(top * (1 - top) / reps))
                ]
            ]
        )
    return float(found.c[peaks[np.flatnonzero(heights == top)[-1]]])


def _simplest_fits(
    candidates: Candidates, response: Response, q: Array, noise: Noise, stretch: float
) -> bool:
    """Test the simplest candidate by the smallest p-value of F against any other."""
    extra = np.maximum(candidates.ranks - candidates.ranks[0], 1)[1:]
    df = candidates.df[1:]
    # The ratio of two Qs is a beta variable, on which each F test has a threshold.
    smallest = special.betainc(df / 2, extra / 2, np.minimum(q[1:] / q[0], 1)).min()
    if smallest * len(df) < 1e-6:
        return False
    thresholds = special.betaincinv(df / 2, extra / 2, smallest)
    null = noise.lack_of_fit(candidates.fitted(0, response), stretch)
    return bool(
        (null[1:] / null[0] <= thresholds[:, None]).any(axis=0).mean() > SIMPLEST_LEVEL
    )


def _best_stands_out(
    candidates: Candidates, response: Response, q: Array, noise: Noise, stretch: float
) -> bool:
    """Test each simpler candidate against the best fit, the closest rival first."""
    best = best_fitting(q)
    for k in np.argsort(q[:best]):
        null = noise.lack_of_fit(candidates.fitted(k, response), stretch)
        if np.mean(null[k] / null.min(axis=0) >= q[k] / q[best]) >= BEST_LEVEL:
            return False
    return True


def choose(
    candidates: Candidates,
    response: Response,
    noises: tuple[Noise, Noise],
    rule: str,
    c: float | None,
    stretch: float = 1.0,
) -> Choice:
    """Run the fence, with the errors of `Selector.noise` times ``stretch``."""
    noise, null = noises
    q = candidates.lack_of_fit(response)[:, 0]
    behind = gaps(q)
    best = best_fitting(q)
    found = frequencies(noise.lack_of_fit(candidates.fitted(best, response), stretch))
    reason = "fixed"
    if c is None:
        # p* cannot see either extreme, so screen for them (Jiang et al. 2008).
        if best == 0 or _simplest_fits(candidates, response, q, null, stretch):
            c, reason = float(behind[0]), "simplest"
        elif _best_stands_out(candidates, response, q, noise, stretch):
            c, reason = 0.0, "best"
        else:
            c, reason = _peak(found, rule, noise.reps), rule
            c, reason = (0.0, "no peak") if c is None else (c, reason)
    return Choice(c, reason, int(np.argmax(behind <= c)), q, found)
