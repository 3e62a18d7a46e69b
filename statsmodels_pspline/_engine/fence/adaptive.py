"""Choosing the fence's width c from the bootstrap frequency p*.

The fence admits each candidate whose lack of fit Q is within c of the least, and
selects the simplest of those. Candidates are numbered from the simplest. p* is the
frequency, over bootstrap samples, of the candidate that is selected most often.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._typing import Array
from .candidate_tests import CandidateTests
from .candidates import Candidates, ProjectedResponse
from .error_draws import ErrorDraws

# The level at which a test against better-fitting candidates rejects a candidate.
CANDIDATE_LEVEL = 0.01
# Where the highest peak of p* would admit a rejected candidate, a lower one must reach
# this to take its place.
_MIN_PEAK_HEIGHT = 0.5
_LOWER_BOUND_Z = 1.96  # of the 95% bound on the highest peak, in the rule "lower_bound"
_TIE_TOLERANCE = 1e-9  # two Qs that differ by this share are equal up to rounding


@dataclass(frozen=True)
class Frequencies:
    """The step function p*, with its modal candidate, from each ``c`` on."""

    c: Array
    p_star: Array
    modal: Array


@dataclass(frozen=True)
class FenceChoice:
    """A width ``c``, the ``reason`` for it, and the candidate that it selects.

    Smoothing may add no more than ``smoothing_allowance`` to that candidate's lack of
    fit.
    """

    c: float
    reason: str
    selected: int
    lack_of_fit: Array
    frequencies: Frequencies
    smoothing_allowance: float = np.inf


def excess_lack_of_fit(lack_of_fit: Array) -> Array:
    """Return each candidate's lack of fit less the least, without rounding error."""
    least = lack_of_fit.min(axis=0)
    excess = lack_of_fit - least
    return np.where(excess > _TIE_TOLERANCE * least, excess, 0.0)


def best_fitting(lack_of_fit: Array) -> int:
    """Return the simplest candidate whose lack of fit is the least, up to rounding."""
    return int(np.argmax(excess_lack_of_fit(lack_of_fit) == 0))


def frequencies(lack_of_fit: Array) -> Frequencies:
    """Compute p* exactly, from each candidate's (row) Q in each replicate (column).

    A replicate selects a candidate from the c at which the fence admits it, up to the c
    at which it admits a simpler one. So the counts change at a few values of c only.
    """
    candidate_count, reps = lack_of_fit.shape
    enters = excess_lack_of_fit(lack_of_fit)
    leaves = np.vstack([np.full(reps, np.inf), np.minimum.accumulate(enters)[:-1]])
    ever_selected = np.nonzero(enters < leaves)
    candidate = ever_selected[0]

    events = np.concatenate([enters[ever_selected], leaves[ever_selected]])
    signs = np.repeat([1.0, -1.0], len(candidate))
    c, step = np.unique(events, return_inverse=True)
    cells = step * candidate_count + np.tile(candidate, 2)
    changes = np.bincount(cells, signs, len(c) * candidate_count)

    # The last c is infinite.
    counts = np.cumsum(changes.reshape(-1, candidate_count), axis=0)[:-1]
    return Frequencies(
        c=c[:-1],
        p_star=counts.max(axis=1) / reps,
        modal=counts.argmax(axis=1),
    )


def inner_peaks(curve: Frequencies, limit: float = np.inf) -> Array:
    """Return the steps at which p* peaks, for widths c below ``limit``.

    Each run of steps with one modal candidate has one peak. The first run and those of
    the simplest candidate reach 1 trivially, and do not count.
    """
    step_count = int(np.searchsorted(curve.c, limit))
    run_starts = np.flatnonzero(np.diff(curve.modal[:step_count], prepend=-1))
    peaks = [
        start + curve.p_star[start:stop].argmax()
        for start, stop in pairwise([*run_starts[1:], step_count])
        if curve.modal[start] != 0
    ]
    return np.array(peaks, np.intp)


def width_at_peak(
    curve: Frequencies, peaks: Array, rule: str, reps: int
) -> float | None:
    """Return the width c at the highest of these peaks of p*, or None if it has none.

    The rule "lower_bound" takes the first peak within the 95% bound of the highest.
    """
    if not len(peaks):
        return None

    heights = curve.p_star[peaks]
    top = heights.max()
    if rule == "lower_bound":
        bound = top - _LOWER_BOUND_Z * np.sqrt(top * (1 - top) / reps)
        return float(curve.c[peaks[heights >= bound][0]])
    return float(curve.c[peaks[heights == top][-1]])


class Screening:
    """Keeps the fence from selecting a candidate that a bootstrap test rejects.

    It also limits the smoothing. `choose` takes any object with these two methods.
    """

    def width(
        self, tests: CandidateTests, noise: ErrorDraws, curve: Frequencies, rule: str
    ) -> tuple[float, str]:
        """Return the width c and its reason, once the simplest candidate is rejected.

        That is a peak of p* which keeps all rejected candidates out. Without one, c
        just admits the simplest candidate that stands.
        """
        standing = _simplest_standing(tests, noise)
        if standing == best_fitting(tests.q):
            return 0.0, "best"

        excess = excess_lack_of_fit(tests.q)
        admits_rejected = excess[:standing].min()
        c = width_at_peak(curve, inner_peaks(curve), rule, noise.reps)
        # A candidate that is plainly wrong has a p* of 1 too, over a wide range of c.
        if c is None or c >= admits_rejected:
            peaks = inner_peaks(curve, admits_rejected)
            stands = curve.modal[peaks] >= standing
            is_high = curve.p_star[peaks] >= _MIN_PEAK_HEIGHT
            c = width_at_peak(curve, peaks[stands & is_high], rule, noise.reps)

        if c is None:
            return excess[standing], "standing"
        return c, rule

    def room(self, noise: ErrorDraws, selected: int, error_factor: float) -> float:
        """Return the most that smoothing may add to the selected candidate's Q.

        The truth is expected to lie this far from the unpenalized fit.
        """
        return error_factor**2 * noise.fitted_by_knots(selected)


SCREENING = Screening()


def _simplest_standing(tests: CandidateTests, noise: ErrorDraws) -> int:
    """Return the simplest candidate after the first that bootstrap tests do not reject.

    The first has had a test of its own, and the best-fitting one is never rejected.
    """
    best = best_fitting(tests.q)
    # Only one that fits better than all simpler ones can be selected at any c.
    selectable = tests.q == np.minimum.accumulate(tests.q)
    for k in range(1, best):
        if not selectable[k]:
            continue
        null_q = tests.null_lack_of_fit(k, noise)
        if tests.p_against_best(k, null_q) < CANDIDATE_LEVEL:
            continue
        if tests.p_against_any(k, null_q) >= CANDIDATE_LEVEL:
            return k
    return best


def choose(
    candidates: Candidates,
    response: ProjectedResponse,
    noises: tuple[ErrorDraws, ErrorDraws],
    rule: str,
    c: float | None,
    error_factor: float = 1.0,
    screening: Screening = SCREENING,
) -> FenceChoice:
    """Choose the fence's width, unless ``c`` fixes it, and select a candidate.

    Parameters
    ----------
    noises : pair of ErrorDraws
        Errors under the best-fitting candidate, and under the simplest.
    rule : str
        Which peak of p* to take, as in `width_at_peak`.
    error_factor : float
        What those errors are multiplied by.
    screening : Screening
        Chooses the width if neither extreme is selected at once, and limits smoothing.
    """
    noise, noise_under_simplest = noises
    q = candidates.lack_of_fit(response)[:, 0]
    excess = excess_lack_of_fit(q)
    best = best_fitting(q)
    tests = CandidateTests(
        candidates=candidates,
        response=response,
        q=q,
        error_factor=error_factor,
    )
    curve = frequencies(tests.null_lack_of_fit(best, noise))

    # p* cannot see either extreme, so test for them first (Jiang et al. 2008).
    if c is not None:
        width, reason = c, "fixed"
    elif best == 0 or tests.simplest_fits(noise_under_simplest):
        width, reason = excess[0], "simplest"
    else:
        width, reason = screening.width(tests, noise, curve, rule)

    selected = int(np.argmax(excess <= width))
    return FenceChoice(
        c=float(width),
        reason=reason,
        selected=selected,
        lack_of_fit=q,
        frequencies=curve,
        smoothing_allowance=screening.room(noise, selected, error_factor)
        if c is None
        else np.inf,
    )
