"""Rows in time, as one series or as a panel of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from ..core.rows import CHUNK, Rows, stack

# In a t test at 5%, a variance that is too low by the share b acts as this times b
# added to 1 / df.
_BIAS_AS_INVERSE_DF = 0.41


@dataclass(frozen=True)
class Timeline:
    """The order of rows in time, and the gaps between them.

    Attributes
    ----------
    order : array
        Sorts the rows by series and time.
    gaps : array
        In that order, the steps since the row before: infinite for a series' first.
    """

    order: Array
    gaps: Array

    @cached_property
    def places(self) -> Array:
        """Each row's place in ``order``."""
        return np.argsort(self.order)

    @property
    def previous(self) -> Array:
        """The row before each, in the data's order; any for the first of a series."""
        return np.roll(self.order, 1)[self.places]

    @cached_property
    def min_correlation(self) -> float:
        """The lowest possible autocorrelation; a negative one needs whole steps."""
        return -1.0 if (self.gaps == np.round(self.gaps)).all() else 0.0

    def correlation_with_previous(self, rho: float) -> Array:
        """Return each AR(1) error's correlation with the one before, in ``order``."""
        starts_series = np.isinf(self.gaps)
        finite_gaps = np.where(starts_series, 1.0, self.gaps)
        return np.where(starts_series, 0.0, rho**finite_gaps)

    def _scaled_rows(self, rows: Rows, factors: Array, places: slice) -> Array:
        """Return the rows at some places in time order, times their ``factors``.

        The result is dense and transposed: columns by rows.
        """
        chosen = self.order[places]
        return stack(rows.evaluate(chosen)) * factors[chosen]

    def ar1_variance(self, rows: Rows, factors: Array, rho: float) -> Array:
        """Return the variance of the rows' total, each times a factor and AR(1) error.

        With x_t a row times its factor and r_t its correlation with the one before, let
        s_t = x_t + r_t s_(t-1). The variance is the sum of x_t (s_t - x_t / 2)', plus
        its transpose.
        """
        correlation = self.correlation_with_previous(rho)
        half = np.zeros((rows.size, rows.size))
        last_sum = np.zeros(rows.size)
        for start in range(0, rows.count, CHUNK):
            chunk = slice(start, start + CHUNK)
            x = self._scaled_rows(rows, factors, chunk)

            # The recursion is a bidiagonal system, which LAPACK solves in one call.
            band = np.ones((2, x.shape[1]))
            band[1, :-1] = -correlation[chunk][1:]
            right = x.T.copy("F")
            right[0] += correlation[start] * last_sum
            running_sums = lapack.dtbtrs(band, right, uplo="L", diag="U")[0]

            half += x @ (running_sums - x.T / 2)
            last_sum = running_sums[-1]
        return half + half.T

    def _bartlett_weights(self, max_lag: int, places: slice) -> Iterator[Array]:
        """Yield Bartlett's weights between some rows and those 1, 2, ... places back.

        A pair that is t steps of time apart has the weight 1 - t / (max_lag + 1), if
        that is positive. It stops at the first distance at which none is.
        """
        positions = np.arange(len(self.gaps))[places]
        spans = np.zeros(len(positions))
        for distance in range(1, len(self.gaps)):
            spans = spans + self.gaps[np.maximum(positions - distance + 1, 0)]
            if spans.min() >= max_lag + 1:
                return
            yield np.maximum(1 - spans / (max_lag + 1), 0)

    def newey_west_variance(self, rows: Rows, factors: Array, max_lag: int) -> Array:
        """Return the variance of the total of rows times factors (Newey and West 1987).

        It adds up the products of all pairs of them, with Bartlett's weights.
        """
        half = np.zeros((rows.size, rows.size))
        chunk_size = CHUNK // 4
        for start in range(0, rows.count, chunk_size):
            stop = min(start + chunk_size, rows.count)
            count = stop - start
            by_distance = list(self._bartlett_weights(max_lag, slice(start, stop)))
            back = len(by_distance)

            # The chunk follows the rows that it looks back to, or zeros at the start.
            x = self._scaled_rows(rows, factors, slice(max(start - back, 0), stop))
            x = np.pad(x, [(0, 0), (back + count - x.shape[1], 0)])
            lagged_sums = x[:, back:] / 2
            for distance, weights in enumerate(by_distance, 1):
                lagged_sums += weights * x[:, back - distance : back - distance + count]
            half += x[:, back:] @ lagged_sums.T
        return half + half.T

    def newey_west_df(self, max_lag: int) -> float:
        """Return the df of a t that allows for a Newey-West variance's noise and bias.

        Over all pairs of rows, the noise grows with the squares of Bartlett's weights
        and the bias with the weights. The result is near the critical values of Kiefer
        and Vogelsang (2005).
        """
        n = len(self.gaps)
        noise_and_bias = sum(
            weights @ weights + _BIAS_AS_INVERSE_DF * weights.sum()
            for weights in self._bartlett_weights(max_lag, slice(None))
        )
        return n / (1 + 2 * noise_and_bias / n)
