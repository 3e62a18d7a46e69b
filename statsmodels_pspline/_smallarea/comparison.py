"""Which areas differ from the whole or from one another, and how sure the ranks are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._checks import choices
from .._design import columns
from .._inference.bands import critical
from .._typing import Array
from .predictor import AreaPredictor
from .targets import Targets

_PAIRS = 2**21  # that are held at once


def _sidak(alpha: float, count: int) -> float:
    """Return a multiple of the errors that holds for any correlation (Sidak 1967)."""
    return float(critical(-np.expm1(np.log1p(-alpha) / max(count, 1))))


def _tukey(alpha: float, count: int) -> float:
    """Return the multiple for all pairs, from the range of that many normals."""
    z = np.linspace(-9, 9, 3601)
    density = count * np.exp(-(z**2) / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)

    def excess(q: float) -> float:
        inside = special.ndtr(z) - special.ndtr(z - q * np.sqrt(2))
        return density @ inside ** (count - 1) - (1 - alpha)

    return optimize.brentq(excess, 0, 12)


def _ranks(
    estimate: Array, own: Array, root: Array, most: float
) -> tuple[Array, Array]:
    """Count the areas that are surely below each, and above (Mogstad et al. 2024)."""
    count, root = len(estimate), root - root.mean(axis=0)
    total, (below, above) = own + (root**2).sum(axis=1), np.empty((2, count), np.int64)
    for first in range(0, count, step := max(_PAIRS // count, 1)):
        at = slice(first, first + step)
        variance = total[at, None] + total - 2 * root[at] @ root.T
        gaps = estimate[at, None] - estimate
        sure = gaps**2 > most**2 * variance
        below[at], above[at] = (sure & (gaps > 0)).sum(1), (sure & (gaps < 0)).sum(1)
    return 1 + below, count - above


@dataclass(frozen=True)
class AreaMeans:
    """A ``table``, and the way to its estimates' linear parts in a fit."""

    table: pd.DataFrame
    predictor: AreaPredictor
    targets: Callable[[], Targets]

    def _errors(self) -> tuple[Array, Array]:
        """Split the MSEs into independent parts and a root of the shared ones."""
        mse, common = self.table["mse"].to_numpy(), self.predictor.common
        if common is None:
            return mse, np.empty((len(mse), 0))
        root = common(self.targets())
        shared = (root**2).sum(axis=1)
        root = root * np.sqrt(np.minimum(mse, shared) / (shared + 1e-300))[:, None]
        return np.maximum(mse - shared, 0), root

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
        self, reference: Any, simultaneous: bool, alpha: float
    ) -> pd.DataFrame:
        estimate, weights = self.table["estimate"].to_numpy(), self._baseline(reference)
        if (count := len(estimate)) < 2:
            raise ValueError("compare_areas needs at least two areas.")
        own, root = self._errors()
        variance = own * (1 - 2 * weights) + weights**2 @ own
        se = np.sqrt(variance.clip(0) + ((root - weights @ root) ** 2).sum(axis=1))
        each, pairs = float(critical(alpha)), _sidak(alpha, count - 1)
        if simultaneous:
            each = _sidak(alpha, count - (reference is not None))
            pairs = _tukey(alpha, count)
        difference = estimate - weights @ estimate
        found = {"difference": difference, "se": se}
        found |= {"lower": difference - each * se, "upper": difference + each * se}
        found["rank"] = 1 + np.searchsorted(np.sort(estimate), estimate)
        found["rank_lower"], found["rank_upper"] = _ranks(estimate, own, root, pairs)
        return pd.DataFrame(found, self.table.index)
