"""Bootstrap tests of one of the fence's candidates against those that fit better."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array
from .candidates import Candidates, ProjectedResponse
from .error_draws import ErrorDraws

# The simplest candidate is selected at once, unless a test at this level rejects it.
SIMPLEST_LEVEL = 0.10
# A Bonferroni p-value below this rejects the simplest candidate without a bootstrap.
_CERTAIN_REJECTION = 1e-6


@dataclass(frozen=True)
class CandidateTests:
    """Tests of the candidates on a ``response``, whose lacks of fit are ``q``.

    The bootstrap's errors are multiplied by ``error_factor``.
    """

    candidates: Candidates
    response: ProjectedResponse
    q: Array
    error_factor: float

    def null_lack_of_fit(self, k: int, noise: ErrorDraws) -> Array:
        """Return all candidates' Q (rows) in samples (columns) from candidate k."""
        mean = self.candidates.fitted(k, self.response)
        return noise.lack_of_fit(mean, self.error_factor)

    def _beta_shapes(self, k: int) -> tuple[Array, Array]:
        """Return the beta distribution's shapes for each later candidate's Q over k's.

        As in an F test of nested models, they are half of the later one's residual
        degrees of freedom and half of its number of further columns.
        """
        ranks = self.candidates.ranks
        further_columns = np.maximum(ranks[k + 1 :] - ranks[k], 1)
        return self.candidates.df[k + 1 :] / 2, further_columns / 2

    def _least_f_pvalue(self, k: int) -> float:
        """Return the least p-value of F tests of candidate k against later ones."""
        a, b = self._beta_shapes(k)
        ratios = np.minimum(self.q[k + 1 :] / self.q[k], 1)
        return special.betainc(a, b, ratios).min()

    def p_against_any(self, k: int, null_q: Array) -> float:
        """Return the bootstrap p-value of candidate k against all later candidates.

        The statistic is the least p-value of the F tests. ``null_q`` comes from
        `null_lack_of_fit`.
        """
        a, b = self._beta_shapes(k)
        critical_ratios = special.betaincinv(a, b, self._least_f_pvalue(k))
        as_extreme = null_q[k + 1 :] / null_q[k] <= critical_ratios[:, None]
        return float(as_extreme.any(axis=0).mean())

    def p_against_best(self, k: int, null_q: Array) -> float:
        """Return the bootstrap p-value of candidate k's Q over the least Q.

        ``null_q`` comes from `null_lack_of_fit`.
        """
        observed = self.q[k] / self.q.min()
        return float(np.mean(null_q[k] / null_q.min(axis=0) >= observed))

    def simplest_fits(self, noise: ErrorDraws) -> bool:
        """Tell whether the simplest candidate stands a test against all the others."""
        if self._least_f_pvalue(0) * (len(self.q) - 1) < _CERTAIN_REJECTION:
            return False
        return self.p_against_any(0, self.null_lack_of_fit(0, noise)) > SIMPLEST_LEVEL
