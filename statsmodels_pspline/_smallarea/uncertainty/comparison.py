"""Which areas differ from the whole or from one another, and how sure the ranks are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from ..._checks import choices
from ..._design.data.codes import label_index, positions_in
from ..._inference.bands.critical_values import critical_value
from ..._typing import Array, Label
from ..predictor import AreaPredictor
from .targets import Targets

# The floor on the MSEs' degrees of freedom: the least of a t that has a kurtosis.
MIN_VARIANCE_DF = 5

# The pairs of areas that are held in memory at once.
_PAIRS_PER_CHUNK = 2**21


def _sidak(alpha: float, count: int, df: float = np.inf) -> float:
    """Return the critical value for ``count`` simultaneous intervals (Sidak 1967).

    It holds for any correlation between the estimates.
    """
    return float(critical_value(-np.expm1(np.log1p(-alpha) / max(count, 1)), df))


def _variance_df(areas: int, edf: float) -> float:
    """Return Satterthwaite's df of area MSEs, where the area effects have that edf.

    Far out in the tail, the error in the area variance counts. At a variance of zero
    the formula fails, so it has a floor.
    """
    full_df = max(areas - 1, 1)
    shrinkage = min(edf / full_df, 0.5)
    df = full_df * (shrinkage / (1 - shrinkage)) ** 2
    return min(max(df, MIN_VARIANCE_DF), full_df)


def _tukey(alpha: float, count: int) -> float:
    """Return Tukey's critical value for all the differences of ``count`` estimates.

    It is the upper ``alpha`` quantile of the range of that many normals, over sqrt(2).
    """
    z = np.linspace(-9, 9, 3601)
    density = count * np.exp(-(z**2) / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)

    def excess_coverage(q: float) -> float:
        inside = special.ndtr(z) - special.ndtr(z - q * np.sqrt(2))
        return density @ inside ** (count - 1) - (1 - alpha)

    return optimize.brentq(excess_coverage, 0, 12)


def _row_squares(matrix: sparse.csr_array) -> Array:
    """Return the sum of squares of each row of a sparse matrix."""
    return np.asarray(matrix.power(2).sum(axis=1)).ravel()


@dataclass(frozen=True)
class _ErrorCovariance:
    """The covariance of area estimates' errors, ``diag(independent) + C C' + E E'``.

    C is ``coef_root``, from the coefficients, and E is ``effects_root``, from the
    random effects that several estimates share.
    """

    independent: Array
    coef_root: Array
    effects_root: sparse.csr_array

    def mean_variance(self, weights: Array) -> float:
        """Return the error variance of a weighted mean of the area estimates."""
        mean_effects = self.effects_root.T @ weights
        return (
            weights**2 @ self.independent
            + np.sum((weights @ self.coef_root) ** 2)
            + mean_effects @ mean_effects
        )

    def difference_se(self, weights: Array) -> Array:
        """Return the standard error of each area estimate less their weighted mean."""
        effects = self.effects_root
        mean_effects = effects.T @ weights
        variance = self.independent * (1 - 2 * weights) + weights**2 @ self.independent
        variance += (
            _row_squares(effects)
            - 2 * (effects @ mean_effects)
            + mean_effects @ mean_effects
        )
        from_coef = ((self.coef_root - weights @ self.coef_root) ** 2).sum(axis=1)
        se = np.sqrt(variance.clip(0) + from_coef)
        se[weights == 1] = 0.0
        return se


def _rank_limits(
    estimate: Array, errors: _ErrorCovariance, critical_value: float
) -> tuple[Array, Array]:
    """Return the lowest and the highest rank of each area (Mogstad et al. 2024).

    They come from counting the areas that are significantly below it, and above it.
    """
    count = len(estimate)
    root = errors.coef_root - errors.coef_root.mean(axis=0)
    effects = errors.effects_root
    total = errors.independent + (root**2).sum(axis=1) + _row_squares(effects)

    below = np.empty(count, np.int64)
    above = np.empty(count, np.int64)
    step = max(_PAIRS_PER_CHUNK // count, 1)
    for first in range(0, count, step):
        rows = slice(first, first + step)
        variance = total[rows, None] + total - 2 * root[rows] @ root.T
        if effects.nnz:
            variance -= 2 * (effects[rows] @ effects.T).toarray()
        gaps = estimate[rows, None] - estimate
        significant = gaps**2 > critical_value**2 * variance
        below[rows] = (significant & (gaps > 0)).sum(axis=1)
        above[rows] = (significant & (gaps < 0)).sum(axis=1)
    return 1 + below, count - above


def _one_sided_variances(
    estimate: Array, mse: Array, limits: tuple[float, float], critical_value: float
) -> tuple[Array, Array]:
    """Return a variance for each side of an estimate whose range has ``limits``.

    With these, normal limits below and above reach as far as those on the log scale,
    or on the logit scale if there is an upper limit too. Neither is less than the MSE.
    """
    low, high = limits
    if np.isinf(low):
        return mse, mse

    above_low = np.maximum(estimate - low, 1e-100)
    link_slope = 1 / above_low + 1 / np.maximum(high - estimate, 1e-100)
    link_sd = np.sqrt(np.log1p(np.minimum(mse * link_slope**2, 1e6)))
    margins = critical_value * link_sd * [[-1], [1]]
    if np.isinf(high):
        ends = low + above_low * np.exp(margins)
    else:
        logit = special.logit((above_low / (high - low)).clip(max=1 - 1e-16))
        ends = low + (high - low) * special.expit(logit + margins)
    down, up = np.maximum(((ends - estimate) / critical_value) ** 2, mse)
    return down, up


def _skewed_se(se: Array, weights: Array, in_area: Array, in_others: Array) -> Array:
    """Return the standard error of each area less a weighted mean, with added variance.

    An area's own variance grows by ``in_area``, and each other area's by ``in_others``.
    """
    added = (
        (1 - weights) ** 2 * in_area + weights**2 @ in_others - weights**2 * in_others
    )
    return np.sqrt(se**2 + added.clip(0))


@dataclass(frozen=True, kw_only=True)
class AreaMeans:
    """A ``table`` of area estimates, with what is needed to compare them.

    ``targets`` gives the estimates' linear parts in the fit. Estimates are skewed away
    from any ``limits`` of their range.
    """

    table: pd.DataFrame
    predictor: AreaPredictor
    targets: Callable[[], Targets]
    limits: tuple[float, float] = (-np.inf, np.inf)

    def _error_covariance(self, bias: Array) -> _ErrorCovariance:
        """Split a table's MSEs into independent parts and parts that areas share.

        The shared parts are scaled down where they would exceed the MSE. The ``bias``
        is added as one more shared error.
        """
        mse = self.table["mse"].to_numpy()
        coef_root, effects = self.predictor.mse.shared_errors(self.targets())
        if effects is None:
            effects = sparse.csr_array((len(mse), 1))

        shared = (coef_root**2).sum(axis=1) + _row_squares(effects)
        factor = np.sqrt(np.minimum(mse, shared) / (shared + 1e-300))[:, None]
        return _ErrorCovariance(
            independent=np.maximum(mse - shared, 0),
            coef_root=np.column_stack([coef_root * factor, bias]),
            effects_root=sparse.csr_array(effects.multiply(factor)),
        )

    def _baseline_weights(self, reference: Label | None) -> Array:
        """Return each area's weight in the mean that the areas are compared with.

        That is the ``reference`` area's, or without one the whole population's.
        """
        table = self.table
        if reference is None:
            size = table["weight" if "weight" in table else "N"].fillna(1)
            return size.to_numpy(float) / size.sum()

        ids = label_index(table.index.tolist())
        position = positions_in(ids, label_index([reference]))[0]
        if position < 0:
            raise ValueError(
                f"reference={reference!r} is not an area. {choices(reference, ids)}"
            )
        return np.eye(1, len(table), position)[0]

    def compared(
        self,
        reference: Label | None,
        simultaneous: bool,
        alpha: float,
        edf: float,
        benchmark_change: Array,
    ) -> pd.DataFrame:
        """Return each area's difference from a baseline and its rank, with limits.

        ``edf`` is that of the area effects. ``benchmark_change`` is what a benchmark
        adds to the estimates, and counts as a bias.
        """
        weights = self._baseline_weights(reference)
        count = len(self.table)
        if count < 2:
            raise ValueError("compare_areas needs at least two areas.")
        errors = self._error_covariance(bias=benchmark_change)
        estimate = self.table["estimate"].to_numpy() + benchmark_change
        baseline = weights @ estimate
        difference = estimate - baseline
        se = errors.difference_se(weights)

        if simultaneous:
            df = _variance_df(len(self.predictor.areas.ids), edf)
            comparisons = count if reference is None else count - 1
            for_differences = _sidak(alpha, comparisons, df)
            for_ranks = _tukey(alpha, count)
        else:
            for_differences = float(critical_value(alpha))
            for_ranks = _sidak(alpha, count - 1)

        # A difference is low if the area is low or the others are high.
        mse = self.table["mse"].to_numpy()
        down, up = _one_sided_variances(estimate, mse, self.limits, for_differences)
        lower_se = _skewed_se(se, weights, in_area=down - mse, in_others=up - mse)
        upper_se = _skewed_se(se, weights, in_area=up - mse, in_others=down - mse)

        # An area's mean has a range, and the baseline has limits of its own.
        baseline_margin = for_differences * np.sqrt(errors.mean_variance(weights))
        least = self.limits[0] - baseline - baseline_margin
        most = self.limits[1] - baseline + baseline_margin

        rank_lower, rank_upper = _rank_limits(estimate, errors, for_ranks)
        return pd.DataFrame(
            {
                "difference": difference,
                "se": se,
                "lower": (difference - for_differences * lower_se).clip(least, most),
                "upper": (difference + for_differences * upper_se).clip(least, most),
                "rank": 1 + np.searchsorted(np.sort(estimate), estimate),
                "rank_lower": rank_lower,
                "rank_upper": rank_upper,
            },
            index=self.table.index,
        )
