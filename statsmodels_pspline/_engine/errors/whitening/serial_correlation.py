"""Working correlations that depend on the times of a subject's rows."""

from abc import abstractmethod

import numpy as np

from ...._typing import Array
from ...control import EXACT_RHO_SCORING, RHO_SCORING
from ...core.band_products import add_products
from ...core.crossproducts import accumulate
from ...core.rows import CHUNK, Rows, stack
from ...irls.reweighting import Linearized
from ..panel import Panel, SubjectBatch
from .correlation import MAX_CORRELATION, Correlation, with_response_band

# A spread that changes with time scales the slope of later residuals on earlier ones.
# So that slope may stray only this far, on Fisher's z scale, from the estimate that
# treats both alike.
_MAX_STRAY = 0.1
_MIN_POSITIVE_RHO = 1e-8  # stands for zero, where a fractional lag bars a negative rho
_START_GRID_LIMIT = 0.95  # of |rho|, on the grid that starts the search for it
_START_GRID_SIZE = 10
_START_GRID_SHIFT = 0.01  # keeps the grid off zero
_START_PAIRS = 20_000  # a starting value needs no more
_MAX_RHO_STEP = 0.3  # the longest scoring step in rho
# An indefinite matrix's eigenvalues are raised to the size of its most negative one, so
# that no direction gets a huge weight, but to no more than this.
_MAX_EIGENVALUE_FLOOR = 0.5


class Autoregressive(Correlation):
    """The correlation rho ** lag between two rows, with lags in `Panel.step`.

    rho can be negative only if all lags are whole steps. With ``grid``, and no gaps in
    any subject's times, it is estimated from adjacent rows alone.
    """

    def __init__(self, panel: Panel, grid: bool) -> None:
        super().__init__(panel)
        self._gaps = np.full(len(panel.time), np.inf)
        self._gaps[~panel.first] = panel.lags(panel.gaps)
        self._adjacent_only = grid and bool((self._gaps[~panel.first] == 1).all())

        # If the pairs have few distinct lags, their products are summed by lag.
        _, _, self._lags = panel.pairs
        self._lag_code: Array | None = None
        some_lags = self._lags[:CHUNK]
        if 2 * len(np.unique(some_lags)) < len(some_lags):
            self._lags, self._lag_code = np.unique(self._lags, return_inverse=True)

        whole_lags = (self._lags == np.round(self._lags)).all()
        self._min_rho = -MAX_CORRELATION if whole_lags else _MIN_POSITIVE_RHO

    def estimate(self, working: Linearized, edf: float, previous: float) -> float:
        residuals = working.pearson
        if not len(self._lags) or not residuals.any():
            return 0.0
        if self._adjacent_only:
            return self._from_adjacent_rows(residuals)
        return self._from_all_pairs(residuals, previous)

    def _from_adjacent_rows(self, residuals: Array) -> float:
        """Estimate an AR(1) correlation from the products of adjacent residuals.

        It is the sum of the subjects' mean products, over that of their mean squares.
        """
        panel = self.panel
        sizes = panel.sizes[panel.subject]
        products = residuals[1:] * residuals[:-1] / np.maximum(sizes[1:] - 1, 1)
        covariance = products[~panel.first[1:]].sum()
        variance = (residuals**2 / sizes)[sizes > 1].sum()
        return float(np.clip(covariance / variance, -MAX_CORRELATION, MAX_CORRELATION))

    def _by_lag(self, values: Array) -> Array:
        """Sum the values of pairs of rows by lag, unless each pair stands alone."""
        return values if self._lag_code is None else np.bincount(self._lag_code, values)

    def _from_all_pairs(self, residuals: Array, start: float) -> float:
        """Estimate an AR(1) correlation by regressing later residuals on earlier ones.

        The estimate is held near a symmetric one, whose denominator is the mean of the
        earlier and the later squares, and which a changing spread does not mislead.
        """
        earlier_rows, later_rows, _ = self.panel.pairs
        earlier = residuals.take(earlier_rows)
        later = residuals.take(later_rows)
        products = self._by_lag(earlier * later)
        earlier_squares = self._by_lag(earlier * earlier)
        mean_squares = (earlier_squares + self._by_lag(later * later)) / 2

        rho = self._regress(products, earlier_squares, start)
        symmetric = self._regress(products, mean_squares, rho, _MAX_STRAY / 10)
        z = np.arctanh(symmetric)
        if abs(np.arctanh(rho) - z) > _MAX_STRAY / 2:  # the bound may bind, so be exact
            symmetric = float(np.tanh(z))
            for _ in range(EXACT_RHO_SCORING.maxiter):
                symmetric = self._regress(
                    products, mean_squares, symmetric, EXACT_RHO_SCORING.tol
                )
            z = np.arctanh(symmetric)

        lowest, highest = np.tanh([z - _MAX_STRAY, z + _MAX_STRAY])
        return float(np.clip(rho, lowest, highest))

    def _starting_rho(self, products: Array, squares: Array) -> float:
        """Return the rho on a grid that minimizes sum (later - rho ** lag earlier)^2.

        ``products`` holds later times earlier residuals, and ``squares`` earlier ones
        squared.
        """
        lowest = max(self._min_rho, -_START_GRID_LIMIT)
        grid = np.linspace(lowest, _START_GRID_LIMIT, _START_GRID_SIZE)
        grid += _START_GRID_SHIFT
        thinned = slice(None, None, len(self._lags) // _START_PAIRS + 1)
        powers = grid[:, None] ** self._lags[thinned]
        misfit = powers * (powers * squares[thinned] - 2 * products[thinned])
        return float(grid[np.argmin(misfit.sum(axis=1))])

    def _scoring_step(self, products: Array, squares: Array, rho: float) -> float:
        """Return the Gauss-Newton step in rho for later = rho ** lag * earlier + error.

        ``products`` holds later times earlier residuals, and ``squares`` earlier ones
        squared. A pair is weighted by its error's precision, 1 / (1 - rho ** (2 lag)).
        """
        score = 0.0
        information = 1e-300
        for start in range(0, len(self._lags), CHUNK):
            chunk = slice(start, start + CHUNK)
            lag = self._lags[chunk]
            power = np.exp(np.log(rho) * lag) if rho > 0 else rho**lag
            derivative = power * (lag / rho)
            weighted = derivative / np.maximum(1 - power**2, 1e-12)
            information += float(weighted @ (derivative * squares[chunk]))
            score += float(weighted @ (products[chunk] - power * squares[chunk]))
        return score / information

    def _regress(
        self,
        products: Array,
        squares: Array,
        rho: float,
        tolerance: float = RHO_SCORING.tol,
    ) -> float:
        """Improve rho in a regression of later on earlier residuals, slope rho ** lag.

        It takes a few bounded scoring steps from ``rho``, or from a grid if that is 0.
        Only with very many pairs does it stop early, at a step below ``tolerance``.
        """
        if rho == 0:
            rho = self._starting_rho(products, squares)

        for _ in range(RHO_SCORING.maxiter):
            step = self._scoring_step(products, squares, rho)
            lowest = rho - _MAX_RHO_STEP if self._min_rho < 0 else rho / 10
            lowest = max(lowest, self._min_rho)
            highest = min(rho + _MAX_RHO_STEP, MAX_CORRELATION)
            rho = float(np.clip(rho + step, lowest, highest))
            if rho == 0:
                rho = 1e-12  # the next step divides by it
            if len(self._lags) > CHUNK and abs(step) < tolerance * (1 - rho**2):
                break
        return rho

    def _inverse_bands(self, params: float, slope: Array) -> tuple[Array, Array]:
        """Return the diagonal of S R^-1 S, and minus its entries just left of that.

        R is an AR(1) correlation matrix, whose inverse is tridiagonal, and S is
        diag(slope). With r a row's correlation with the one before and r+ the next
        row's, R^-1 has 1 + r^2 / (1 - r^2) + r+^2 / (1 - r+^2), and -r / (1 - r^2).
        """
        first = self.panel.first
        r = params ** np.where(first, 1, self._gaps)
        r = r.clip(-MAX_CORRELATION, MAX_CORRELATION) * ~first
        adjacent = r / (1 - r**2)
        diagonal = (1 + r * adjacent + np.roll(r * adjacent, -1)) * slope**2
        adjacent *= slope * np.roll(slope, 1)
        return diagonal, adjacent

    def gram(self, params: float, rows: Rows, slope: Array, y: Array) -> Array:
        """Return C'R^-1 C, from each row's products with itself and the one before."""
        diagonal, adjacent = self._inverse_bands(params, slope)
        lagged = np.zeros((rows.size + 1, rows.size + 1))
        last_row = None
        for at, bands in rows:
            bands = with_response_band(bands, y[at] / slope[at])
            previous = [band.rolled() for band in bands]
            weights = np.append(0.0, adjacent[at][1:])
            add_products(lagged, [band.scaled(weights) for band in bands], previous)

            # A chunk's first row follows the last row of the chunk before.
            if last_row is not None:
                first_row = stack([band.head() for band in bands])
                lagged += adjacent[at.start] * first_row @ last_row.T
            last_row = stack([band.head() for band in previous])
        return accumulate(rows, y / slope, diagonal).within - lagged - lagged.T

    def solve(self, params: float, batch: SubjectBatch, x: Array) -> Array:
        """Multiply each subject's ``x`` by the inverse of its AR(1) correlation matrix.

        That is T'D^-1 T, where T takes the innovations and D holds their variances.
        """
        gaps = batch.shaped(self._gaps[batch.rows])[:, 1:, None]
        r = np.clip(params**gaps, -MAX_CORRELATION, MAX_CORRELATION)
        solved = x.copy()
        solved[:, 1:] -= r * x[:, :-1]
        solved[:, 1:] /= 1 - r**2
        solved[:, :-1] -= r * solved[:, 1:]
        return solved


def _positive_definite(matrices: Array) -> Array:
    """Return correlation matrices with any eigenvalues that are too small raised.

    Moment estimates need not be positive definite. The diagonal stays at one.
    """
    smallest = 1 - MAX_CORRELATION
    try:
        np.linalg.cholesky(matrices - smallest * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        floor = np.clip(-values[..., :1], smallest, _MAX_EIGENVALUE_FLOOR)
        values = np.maximum(values, floor)
        matrices = vectors * values[..., None, :] @ vectors.swapaxes(-1, -2)
        sd = np.sqrt(matrices.diagonal(0, -1, -2))
        matrices = matrices / (sd[..., :, None] * sd[..., None, :])
    return matrices


class _Patterned(Correlation):
    """A correlation whose matrix depends only on a subject's pattern of times.

    ``keys`` stands for each row's time. Subjects with the same keys share a matrix,
    which is inverted once.
    """

    def __init__(self, panel: Panel, keys: Array) -> None:
        super().__init__(panel)
        self._keys = keys
        self._patterns_by_batch: dict[tuple[int, int], tuple[Array, Array]] = {}

    @abstractmethod
    def matrices(self, params: Array, keys: Array) -> Array:
        """Return the correlation matrix for each row of ``keys``."""

    def _patterns(self, batch: SubjectBatch) -> tuple[Array, Array]:
        """Return a batch's distinct patterns of times, and which each subject has."""
        place = (batch.rows.start, batch.rows.stop)
        if place not in self._patterns_by_batch:
            keys = batch.shaped(self._keys[batch.rows])
            patterns, codes = np.unique(keys, axis=0, return_inverse=True)
            self._patterns_by_batch[place] = (patterns, codes.ravel())
        return self._patterns_by_batch[place]

    def solve(self, params: Array, batch: SubjectBatch, x: Array) -> Array:
        patterns, codes = self._patterns(batch)
        inverses = np.linalg.inv(_positive_definite(self.matrices(params, patterns)))
        return (inverses if len(patterns) == 1 else inverses[codes]) @ x


class Stationary(_Patterned):
    """A correlation for each lag up to ``max_lag``, in whole `Panel.step`."""

    def __init__(self, panel: Panel, max_lag: int, grid: bool) -> None:
        time_since_first = panel.time - panel.time[panel.starts][panel.subject]
        super().__init__(panel, time_since_first)
        self.start = np.zeros(max_lag + 1)
        self._grid = grid

        earlier, later, lags = panel.pairs
        lags = np.maximum(np.round(lags), 1)
        in_reach = lags <= max_lag
        self._earlier = earlier[in_reach]
        self._later = later[in_reach]
        self._lag = lags[in_reach].astype(np.intp)

        # At each lag, products are averaged within subjects, and then over subjects.
        cells = panel.subject[self._earlier] * (max_lag + 1) + self._lag
        pair_counts = np.bincount(cells, minlength=len(panel.sizes) * (max_lag + 1))
        subject_counts = (pair_counts.reshape(-1, max_lag + 1) > 0).sum(axis=0)
        self._pair_weights = 1 / (pair_counts[cells] * subject_counts[self._lag])

    def estimate(self, working: Linearized, edf: float, previous: Array) -> Array:
        """Return the residuals' mean product at each lag, over their mean square."""
        residuals = working.pearson
        if self._grid:
            scale = np.mean(self.panel.totals(residuals**2) / self.panel.sizes)
        else:
            scale = np.mean(residuals**2)

        products = residuals[self._earlier] * residuals[self._later]
        products *= self._pair_weights
        covariances = np.bincount(self._lag, products, len(self.start))
        correlations = covariances / (scale + 1e-300)
        # Lag 0 is as statsmodels reports it; a matrix's diagonal is always 1.
        correlations[0] = 1.0 if self._grid else 0.0
        return np.clip(correlations, -1, 1)

    def matrices(self, params: Array, keys: Array) -> Array:
        """Return the correlation matrix for each row of times; 0 beyond ``max_lag``."""
        spans = np.abs(keys[:, :, None] - keys[:, None, :])
        lags = np.clip(np.round(self.panel.lags(spans)), 1, len(params)).astype(np.intp)
        return np.where(spans == 0, 1.0, np.append(params, 0.0)[lags])


class Unstructured(_Patterned):
    """A correlation for each pair of the distinct ``times``."""

    def __init__(self, panel: Panel) -> None:
        self.times, time_code = np.unique(panel.time, return_inverse=True)
        super().__init__(panel, time_code)
        self.start = np.eye(len(self.times))
        self._pair_counts = self._products_by_times(np.ones(len(time_code)))

    def _products_by_times(self, values: Array) -> Array:
        """Sum over subjects the product of their values at each pair of times."""
        table = np.zeros((len(self.panel.sizes), len(self.times)))
        table[self.panel.subject, self._keys] = values
        return table.T @ table

    def estimate(self, working: Linearized, edf: float, previous: Array) -> Array:
        """Return the residuals' correlations between times, made positive definite.

        Each covariance loses ``edf`` degrees of freedom, but at most half of its pairs.
        """
        counts = self._pair_counts
        divisors = np.maximum(counts - edf, np.maximum(counts / 2, 0.5))
        covariance = self._products_by_times(working.pearson) / divisors
        covariance += 1e-300 * np.eye(len(self.times))
        sd = np.sqrt(covariance.diagonal())
        return _positive_definite(covariance / sd[:, None] / sd)

    def matrices(self, params: Array, keys: Array) -> Array:
        return params[keys[:, :, None], keys[:, None, :]]
