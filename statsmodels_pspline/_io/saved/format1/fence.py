"""The rule by which the fence selected in results that were saved in format 1."""

import numpy as np

from ...._engine.fence.adaptive import (
    CANDIDATE_LEVEL,
    Frequencies,
    Screening,
    best_fitting,
    inner_peaks,
    width_at_peak,
)
from ...._engine.fence.candidate_tests import CandidateTests
from ...._engine.fence.error_draws import ErrorDraws


class Unscreened(Screening):
    """A rejected candidate may be selected, and smoothing may use all of the width."""

    def width(
        self, tests: CandidateTests, noise: ErrorDraws, curve: Frequencies, rule: str
    ) -> tuple[float, str]:
        """Return the width c at a peak of p*, and its reason.

        It is zero if a test against the best-fitting candidate rejects all simpler
        ones, or if p* has no inner peak.
        """
        any_stands = any(
            tests.p_against_best(k, tests.null_lack_of_fit(k, noise)) >= CANDIDATE_LEVEL
            for k in range(best_fitting(tests.q))
        )
        if not any_stands:
            return 0.0, "best"

        c = width_at_peak(curve, inner_peaks(curve), rule, noise.reps)
        if c is None:
            return 0.0, "no peak"
        return c, rule

    def room(self, noise: ErrorDraws, selected: int, error_factor: float) -> float:
        return np.inf
