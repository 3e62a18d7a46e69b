"""Working correlations that depend on the times of a subject's rows."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.crossproducts import accumulate, add_products
from ...core.rows import CHUNK, Rows, stack
from ...irls.reweighting import Linearized
from ..panel import Panel, SubjectBatch
from .correlation import LARGEST, Correlation

_STRAY = 0.1  # on Fisher's z scale


class Autoregressive(Correlation):
    """The parameter is the correlation one `Panel.step` apart.

    It can be negative only if all lags are whole steps.
    """

    def __init__(self, panel: Panel, grid: bool) -> None:
        super().__init__(panel)
        self._gaps = np.full(len(panel.time), np.inf)
        self._gaps[~panel.first] = panel.lags(panel.gaps)
        self._adjacent = grid and bool((self._gaps[~panel.first] == 1).all())
        self._lags, self._lag_of = panel.pairs[2], None
        if 2 * len(np.unique(some := self._lags[:CHUNK])) < len(some):
            self._lags, self._lag_of = np.unique(self._lags, return_inverse=True)
        self._least = -LARGEST if (self._lags == np.round(self._lags)).all() else 1e-8

    def estimate(self, working: Linearized, edf: float, previous: Any) -> float:
        r, panel = working.pearson, self.panel
        if not len(self._lags) or not r.any():
            return 0.0
        if self._adjacent:
            sizes = panel.sizes[panel.subject]
            products = r[1:] * r[:-1] / np.maximum(sizes[1:] - 1, 1)
            rho = products[~panel.first[1:]].sum() / (r**2 / sizes)[sizes > 1].sum()
            return float(np.clip(rho, -LARGEST, LARGEST))
        earlier, later, _ = panel.pairs
        a, b = r.take(earlier), r.take(later)
        cross, first, second = (
            v if self._lag_of is None else np.bincount(self._lag_of, v)
            for v in (a * b, a * a, b * b)
        )
        # A spread that changes with time scales the slope of later residuals on earlier
        # ones. So it may stray only a little from the estimate that treats both alike.
        slope, both = self._regress(cross, first, previous), (first + second) / 2
        even = np.arctanh(self._regress(cross, both, slope, _STRAY / 10))
        if abs(np.arctanh(slope) - even) > _STRAY / 2:  # it may bind, so be exact
            rho = float(np.tanh(even))
            for _ in range(2):
                rho = self._regress(cross, both, rho, 1e-8)
            even = np.arctanh(rho)
        return float(np.clip(slope, *np.tanh([even - _STRAY, even + _STRAY])))

    def _regress(
        self, cross: Array, square: Array, rho: float, enough: float = 1e-3
    ) -> float:
        """Regress later residuals on earlier ones, with the slope ``rho ** lag``."""
        lags = self._lags
        if rho == 0:
            grid = np.linspace(max(self._least, -0.95), 0.95, 10) + 0.01
            at = slice(None, None, len(lags) // 20_000 + 1)  # a start needs no more
            powers = grid[:, None] ** lags[at]
            misfit = (powers * (powers * square[at] - 2 * cross[at])).sum(axis=1)
            rho = float(grid[np.argmin(misfit)])
        for _ in range(4):  # the scoring loop goes on until these steps vanish
            score, information = 0.0, 1e-300
            for first in range(0, len(lags), CHUNK):
                lag, own = (v[first : first + CHUNK] for v in (lags, square))
                power = np.exp(np.log(rho) * lag) if rho > 0 else rho**lag
                slope = power * (lag / rho)
                weighted = slope / np.maximum(1 - power**2, 1e-12)
                information += float(weighted @ (slope * own))
                score += float(weighted @ (cross[first : first + CHUNK] - power * own))
            step = score / information
            lowest = rho - 0.3 if self._least < 0 else rho / 10
            limits = max(lowest, self._least), min(rho + 0.3, LARGEST)
            rho = float(np.clip(rho + step, *limits)) or 1e-12
            if len(lags) > CHUNK and abs(step) < enough * (1 - rho**2):
                break
        return rho

    def gram(self, params: Any, rows: Rows, slope: Array, y: Array) -> Array:
        """Sum over each row with itself, and with the one before it."""
        first = self.panel.first
        rho = (params ** np.where(first, 1, self._gaps)).clip(
            -LARGEST, LARGEST
        ) * ~first
        link = rho / (1 - rho**2)
        own = (1 + rho * link + np.roll(rho * link, -1)) * slope**2
        link *= slope * np.roll(slope, 1)
        cross, last = np.zeros((rows.size + 1,) * 2), None
        for at, bands in rows:
            bands = [*bands, SparseColumns(None, (y[at] / slope[at])[None], 1)]
            before = [b.rolled() for b in bands]
            factor = np.append(0.0, link[at][1:])
            add_products(cross, [b.scaled(factor) for b in bands], before)
            head = stack([b.head() for b in bands])
            cross += 0.0 if last is None else link[at.start] * head @ last.T
            last = stack([b.head() for b in before])
        return accumulate(rows, y / slope, own).within - cross - cross.T

    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        # The innovations are independent, so the inverse is tridiagonal.
        gaps = batch.shaped(self._gaps[batch.rows])[:, 1:, None]
        rho = np.clip(params**gaps, -LARGEST, LARGEST)
        out = x.copy()
        out[:, 1:] -= rho * x[:, :-1]
        out[:, 1:] /= 1 - rho**2
        out[:, :-1] -= rho * out[:, 1:]
        return out


class _Patterned(Correlation):
    """Subjects with the same times share a matrix, which is inverted once."""

    def __init__(self, panel: Panel, keys: Array) -> None:
        super().__init__(panel)
        self._keys = keys
        self._patterns: dict[tuple[int, int], tuple[Array, Array]] = {}

    @abstractmethod
    def matrices(self, params: Any, keys: Array) -> Array:
        """Return the correlation matrix for each row of ``keys``."""

    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        place = (batch.rows.start, batch.rows.stop)
        if place not in self._patterns:
            keys = batch.shaped(self._keys[batch.rows])
            patterns, which = np.unique(keys, axis=0, return_inverse=True)
            self._patterns[place] = (patterns, which.ravel())
        patterns, which = self._patterns[place]
        inverses = np.linalg.inv(positive(self.matrices(params, patterns)))
        return (inverses if len(patterns) == 1 else inverses[which]) @ x


def positive(matrices: Array) -> Array:
    """Raise eigenvalues that are too small: moment estimates need not be definite."""
    least = 1 - LARGEST
    try:
        np.linalg.cholesky(matrices - least * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        # The floor rises with the shortfall, so no direction gets a huge weight.
        values = np.maximum(values, np.clip(-values[..., :1], least, 0.5))
        matrices = vectors * values[..., None, :] @ vectors.swapaxes(-1, -2)
        spread = np.sqrt(matrices.diagonal(0, -1, -2))
        matrices = matrices / (spread[..., :, None] * spread[..., None, :])
    return matrices


class Stationary(_Patterned):
    """A correlation for each lag up to ``max_lag``, in whole `Panel.step`."""

    def __init__(self, panel: Panel, max_lag: int, grid: bool) -> None:
        super().__init__(panel, panel.time - panel.time[panel.starts][panel.subject])
        self.start, self._grid = np.zeros(max_lag + 1), grid
        earlier, later, lags = panel.pairs
        lags = np.maximum(np.round(lags), 1)
        near = lags <= max_lag
        self._earlier = earlier[near]
        self._later = later[near]
        self._lag = lags[near].astype(np.intp)
        cells = panel.subject[self._earlier] * (max_lag + 1) + self._lag
        counts = np.bincount(cells, minlength=len(panel.sizes) * (max_lag + 1))
        subjects = (counts.reshape(-1, max_lag + 1) > 0).sum(axis=0)
        self._shares = 1 / (counts[cells] * subjects[self._lag])

    def estimate(self, working: Linearized, edf: float, previous: Any) -> Array:
        r, panel = working.pearson, self.panel
        products = r[self._earlier] * r[self._later] * self._shares
        scale = np.mean(panel.totals(r**2) / panel.sizes if self._grid else r**2)
        found = np.bincount(self._lag, products, len(self.start)) / (scale + 1e-300)
        found[0] = self._grid  # as statsmodels reports it; the diagonal is always 1
        return np.clip(found, -1, 1)

    def matrices(self, params: Any, keys: Array) -> Array:
        spans = np.abs(keys[:, :, None] - keys[:, None, :])
        lags = np.clip(np.round(self.panel.lags(spans)), 1, len(params)).astype(np.intp)
        return np.where(spans == 0, 1.0, np.append(params, 0.0)[lags])


class Unstructured(_Patterned):
    """A correlation for each pair of distinct times."""

    def __init__(self, panel: Panel) -> None:
        self.times, visit = np.unique(panel.time, return_inverse=True)
        super().__init__(panel, visit)
        self.start = np.eye(len(self.times))
        self._counts = self._products(np.ones(len(visit)))

    def _products(self, values: Array) -> Array:
        table = np.zeros((len(self.panel.sizes), len(self.times)))
        table[self.panel.subject, self._keys] = values
        return table.T @ table

    def estimate(self, working: Linearized, edf: float, previous: Any) -> Array:
        divisor = np.maximum(self._counts - edf, np.maximum(self._counts / 2, 0.5))
        moments = self._products(working.pearson) / divisor + 1e-300 * self.start
        spread = np.sqrt(moments.diagonal())
        return positive(moments / spread[:, None] / spread)

    def matrices(self, params: Any, keys: Array) -> Array:
        return params[keys[:, :, None], keys[:, None, :]]
