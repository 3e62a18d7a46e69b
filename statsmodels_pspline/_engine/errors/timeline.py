"""Rows in time, as one series or as a panel of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from ..core.rows import CHUNK, Rows, stack


@dataclass(frozen=True)
class Timeline:
    """``order`` sorts the rows by series and time.

    In that order, ``gaps`` holds the steps since the row before: infinite for the first
    of a series.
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
    def least(self) -> float:
        """The lowest correlation; a negative one needs whole steps."""
        return -1.0 * (self.gaps == np.round(self.gaps)).all()

    def carried(self, rho: float) -> Array:
        """Return each error's correlation with the one before, in ``order``."""
        first = np.isinf(self.gaps)
        return np.where(first, 0.0, rho ** np.where(first, 1.0, self.gaps))

    def _dense(self, rows: Rows, factors: Array, at: slice) -> Array:
        own = self.order[at]
        return stack(rows.evaluate(own)) * factors[own]

    def autoregressive(self, rows: Rows, factors: Array, rho: float) -> Array:
        """Return the variance of the rows' total, times factors and AR(1) errors."""
        carried, last = self.carried(rho), np.zeros(rows.size)
        found = np.zeros((rows.size, rows.size))
        for first in range(0, rows.count, CHUNK):
            at = slice(first, first + CHUNK)
            x = self._dense(rows, factors, at)
            band, right = np.ones((2, x.shape[1])), x.T.copy("F")
            band[1, :-1] = -carried[at][1:]
            right[0] += carried[first] * last
            earlier = lapack.dtbtrs(band, right, uplo="L", diag="U")[0]
            found, last = found + x @ (earlier - x.T / 2), earlier[-1]
        return found + found.T

    def _lags(self, most: int, at: slice) -> Iterator[tuple[int, Array]]:
        """Yield each distance in rows, with Bartlett's weights of the pairs at it."""
        here = np.arange(len(self.gaps))[at]
        span = np.zeros(len(here))
        for k in range(1, len(self.gaps)):
            span = span + self.gaps[np.maximum(here - k + 1, 0)]
            if span.min() >= most + 1:
                return
            yield k, np.maximum(1 - span / (most + 1), 0)

    def bartlett(self, rows: Rows, factors: Array, most: int) -> Array:
        """Return the variance of the rows' total by Newey and West (1987)."""
        found, step = np.zeros((rows.size, rows.size)), CHUNK // 4
        for first in range(0, rows.count, step):
            at = slice(first, min(first + step, rows.count))
            lags = list(self._lags(most, at))
            back, count = len(lags), at.stop - first
            x = self._dense(rows, factors, slice(max(first - back, 0), at.stop))
            x = np.pad(x, [(0, 0), (back + count - x.shape[1], 0)])
            near = x[:, back:] / 2
            for k, weights in lags:
                near += weights * x[:, back - k : back - k + count]
            found += x[:, back:] @ near.T
        return found + found.T

    def bartlett_df(self, most: int) -> float:
        """Return the df of a t that has that estimate's noise, and its bias too.

        At 5%, a variance too low by the share b acts as 0.41 b added to 1 / df. The
        result is near the critical values of Kiefer and Vogelsang (2005).
        """
        lost = sum(w @ w + 0.41 * w.sum() for _, w in self._lags(most, slice(None)))
        return len(self.gaps) / (1 + 2 * lost / len(self.gaps))
