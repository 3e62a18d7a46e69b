"""Which areas differ from the whole or from one another, and how sure the ranks are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from ..._checks import choices
from ..._design.data import columns
from ..._inference.bands.critical_values import critical
from ..._typing import Array
from ..predictor import AreaPredictor
from .targets import Targets

_PAIRS = 2**21  # that are held at once


def _sidak(alpha: float, count: int, df: float = np.inf) -> float:
    """Return a multiple of the errors that holds for any correlation (Sidak 1967)."""
    return float(critical(-np.expm1(np.log1p(-alpha) / max(count, 1)), df))


def _variance_df(areas: int, edf: float) -> float:
    """Return Satterthwaite's df of the MSEs, where the effects have that edf.

    Far out in the tail, the error in the area variance counts. At a variance of zero
    the formula fails, and the floor is the least df of a t that has a kurtosis.
    """
    spare = max(areas - 1, 1)
    kept = min(edf / spare, 0.5)
    return min(max(spare * (kept / (1 - kept)) ** 2, 5), spare)


def _tukey(alpha: float, count: int) -> float:
    """Return the multiple for all pairs, from the range of that many normals."""
    z = np.linspace(-9, 9, 3601)
    density = count * np.exp(-(z**2) / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)

    def excess(q: float) -> float:
        inside = special.ndtr(z) - special.ndtr(z - q * np.sqrt(2))
        return density @ inside ** (count - 1) - (1 - alpha)

    return optimize.brentq(excess, 0, 12)


def _squares(root: Any) -> Array:
    return np.asarray(root.power(2).sum(axis=1)).ravel()


def _ranks(
    estimate: Array, own: Array, root: Array, effects: Any, most: float
) -> tuple[Array, Array]:
    """Count the areas that are surely below each, and above (Mogstad et al. 2024)."""
    count, root = len(estimate), root - root.mean(axis=0)
    total = own + (root**2).sum(axis=1) + _squares(effects)
    below, above = np.empty((2, count), np.int64)
    for first in range(0, count, step := max(_PAIRS // count, 1)):
        at = slice(first, first + step)
        variance = total[at, None] + total - 2 * root[at] @ root.T
        if effects.nnz:
            variance -= 2 * (effects[at] @ effects.T).toarray()
        gaps = estimate[at, None] - estimate
        sure = gaps**2 > most**2 * variance
        below[at], above[at] = (sure & (gaps > 0)).sum(1), (sure & (gaps < 0)).sum(1)
    return 1 + below, count - above


def _skewed(
    estimate: Array, mse: Array, limits: tuple[float, float], most: float
) -> tuple[Array, Array]:
    """Return the variances that give the log's or the logit's limits, if wider."""
    low, high = limits
    if np.isinf(low):
        return mse, mse
    above = np.maximum(estimate - low, 1e-100)
    slope = 1 / above + 1 / np.maximum(high - estimate, 1e-100)
    half = most * np.sqrt(np.log1p(np.minimum(mse * slope**2, 1e6))) * [[-1], [1]]
    if np.isinf(high):
        ends = low + above * np.exp(half)
    else:
        place = special.logit((above / (high - low)).clip(max=1 - 1e-16))
        ends = low + (high - low) * special.expit(place + half)
    down, up = np.maximum(((ends - estimate) / most) ** 2, mse)
    return down, up


@dataclass(frozen=True)
class AreaMeans:
    """A ``table``, and the way to its estimates' linear parts in a fit.

    Estimates are skewed away from any ``limits`` of their range.
    """

    table: pd.DataFrame
    predictor: AreaPredictor
    targets: Callable[[], Targets]
    limits: tuple[float, float] = (-np.inf, np.inf)

    def _errors(self) -> tuple[Array, Array, Any]:
        """Split the MSEs into independent parts and two roots of the shared ones."""
        mse, common = self.table["mse"].to_numpy(), self.predictor.common
        root, effects = np.empty((len(mse), 0)), None
        if common is not None:
            root, effects = common(self.targets())
        effects = sparse.csr_array((len(mse), 1)) if effects is None else effects
        shared = (root**2).sum(axis=1) + _squares(effects)
        factor = np.sqrt(np.minimum(mse, shared) / (shared + 1e-300))[:, None]
        effects = sparse.csr_array(effects.multiply(factor))
        return np.maximum(mse - shared, 0), root * factor, effects

    def _baseline(self, reference: Any) -> Array:
        """Return each area's weight in what the others are compared with."""
        table = self.table
        if reference is None:
            size = table["weight" if "weight" in table else "N"].fillna(1)
            return size.to_numpy(float) / size.sum()
        ids = columns.labels(table.index.tolist())
        at = columns.positions(ids, columns.labels([reference]))[0]
        if at < 0:
            raise ValueError(
                f"reference={reference!r} is not an area. {choices(reference, ids)}"
            )
        return np.eye(1, len(table), at)[0]

    def compared(
        self, reference: Any, simultaneous: bool, alpha: float, edf: float, moved: Array
    ) -> pd.DataFrame:
        """Compare the estimates plus what a benchmark ``moved``, taken as bias."""
        estimate, weights = self.table["estimate"].to_numpy(), self._baseline(reference)
        if (count := len(estimate)) < 2:
            raise ValueError("compare_areas needs at least two areas.")
        own, root, effects = self._errors()
        estimate, root = estimate + moved, np.column_stack([root, moved])
        variance = own * (1 - 2 * weights) + weights**2 @ own
        whole = effects.T @ weights
        variance += _squares(effects) - 2 * (effects @ whole) + whole @ whole
        se = np.sqrt(variance.clip(0) + ((root - weights @ root) ** 2).sum(axis=1))
        se[weights == 1] = 0.0
        each, pairs = float(critical(alpha)), _sidak(alpha, count - 1)
        if simultaneous:
            df = _variance_df(len(self.predictor.areas.ids), edf)
            each = _sidak(alpha, count - (reference is not None), df)
            pairs = _tukey(alpha, count)
        difference = estimate - weights @ estimate
        found = {"difference": difference, "se": se}
        mse = self.table["mse"].to_numpy()
        down, up = (v - mse for v in _skewed(estimate, mse, self.limits, each))
        for name, sign, mine, theirs in (
            ("lower", -1, down, up),
            ("upper", 1, up, down),
        ):
            added = (
                (1 - weights) ** 2 * mine + weights**2 @ theirs - weights**2 * theirs
            )
            found[name] = difference + sign * each * np.sqrt(se**2 + added.clip(0))
        # An area's mean has a range, and the baseline has limits of its own.
        reach = each * np.sqrt(
            weights**2 @ own + np.sum((weights @ root) ** 2) + whole @ whole
        )
        ends = np.subtract(self.limits, weights @ estimate) + np.array([-reach, reach])
        found |= {name: found[name].clip(*ends) for name in ("lower", "upper")}
        found["rank"] = 1 + np.searchsorted(np.sort(estimate), estimate)
        found["rank_lower"], found["rank_upper"] = _ranks(
            estimate, own, root, effects, pairs
        )
        return pd.DataFrame(found, self.table.index)
