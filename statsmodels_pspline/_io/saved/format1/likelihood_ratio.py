"""The simulated null distribution of a curve's likelihood ratio, as in format 1."""

import numpy as np

from ...._engine.core.spectrum import Spectrum
from ...._inference.hypotheses.components import tail_probability
from ...._inference.hypotheses.likelihood_ratio import likelihood_ratio_statistics

# The number of draws that format 1 had, and the batches in which it drew them.
_DRAWS = 40_000
_BATCHES = 20


def simulated_p_value(spectrum: Spectrum, statistic: float) -> float:
    """Return the p-value of a curve's likelihood ratio, by plain simulation."""
    # A fixed seed makes the p-value a function of the data alone.
    rng = np.random.default_rng(0)
    batch_size = _DRAWS // _BATCHES
    draws = []
    for _ in range(_BATCHES):
        squares = rng.standard_normal((batch_size, len(spectrum.z))) ** 2
        rss = 2 * rng.standard_gamma(spectrum.df / 2, batch_size)
        draws.append(likelihood_ratio_statistics(spectrum, squares, rss))
    return tail_probability(statistic, np.concatenate(draws), spectrum.fixed + 1)
