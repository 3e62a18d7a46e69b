"""Making area estimates agree with an overall figure, or with one for each region."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._checks import is_real, listing, warn
from ..._design.data import columns
from ..._typing import Array
from ...exceptions import SamplingWarning


@dataclass(frozen=True)
class Regions:
    """Each area's region, as a position in ``ids``."""

    codes: Array
    ids: pd.Index


def _within(estimate: Array, low: Array, high: Array, shift: float) -> Array:
    """Shift the logit of each estimate's place in its range; or the log, if open."""
    if np.isinf(high).any():
        return low + (estimate - low) * np.exp(shift)
    place = (estimate - low) / np.maximum(high - low, 1e-300)
    return low + (high - low) * special.expit(special.logit(place.clip(0, 1)) + shift)


@dataclass(frozen=True)
class Benchmark:
    """A constraint on the weighted mean of each region's areas.

    Attributes
    ----------
    weights : array
        They sum to 1 over each region's areas that are bound.
    direct : bool
        Whether the figures are direct estimates, and not known truths.
    names : Index, optional
        Of the regions, unless the whole is the only one.
    given : array, optional
        The figures as the user gave them, which may be totals.
    """

    weights: Array
    figures: Array
    direct: bool
    region: Array
    names: pd.Index | None = None
    given: Array | None = None

    def means(self, values: Array) -> Array:
        return np.bincount(self.region, self.weights * values, len(self.figures))

    def describe(self, k: int) -> str:
        where = "" if self.names is None else f" for {listing(self.names[[k]])}"
        figures = self.figures if self.given is None else self.given
        return f"benchmark={figures[k]:g}{where}"

    def holding(self, fixed: Array, values: Array) -> "Benchmark":
        """Return the constraint on the other areas, if some are ``fixed`` at values."""
        weights = self.weights * ~fixed
        figures = self.figures - self.means(np.where(fixed, values, 0.0))
        given = self.figures if self.given is None else self.given
        # A region of fixed areas meets its direct figure but for rounding.
        free = np.bincount(self.region, weights, len(figures)) > 0
        if (unmet := ~free & (np.abs(figures) > 1e-9 * np.abs(self.figures))).any():
            raise ValueError(
                f"{self.describe(int(unmet.argmax()))} cannot be met: its areas were "
                "all taken whole."
            )
        return replace(self, weights=weights, figures=figures * free, given=given)

    def _spread(self, gaps: Array, movable: Array) -> Array:
        """Share out each region's gap, in proportion to ``movable``."""
        movable = movable * (self.weights > 0)
        totals = self.means(movable)
        return movable * (gaps / np.where(totals != 0, totals, np.inf))[self.region]

    def errors(self, error: Array, movable: Array, miss: Array | None) -> Array:
        """Benchmark a replicate; ``miss`` is the error of its direct estimates."""
        off = 0.0 if miss is None else self.means(np.nan_to_num(miss))
        return error + self._spread(off - self.means(error), movable)

    def check(self, moved: Array, mse: Array) -> None:
        """Warn of an adjustment that no bootstrap replicate could have needed."""
        # Among many regions, one may be twice its error off by chance.
        most = 2 + np.sqrt(np.log(len(self.figures)))
        far = np.flatnonzero(
            self.means(np.abs(moved)) > most * self.means(np.sqrt(mse))
        )
        if len(far):
            warn(
                f"{self.describe(far[0])} moves the estimates by more than twice their "
                "errors. Either it or the model is wrong, and the bootstrap MSE allows "
                "for neither.",
                SamplingWarning,
            )

    def adjustment(self, estimate: Array, movable: Array) -> Array:
        """Return what must be added to the estimates."""
        gaps = self.figures - self.means(estimate)
        found = self._spread(gaps, movable)
        unmet = np.abs(self.means(found) - gaps) > 1e-8 * np.abs(estimate).max()
        if unmet.any():
            raise ValueError(
                f"{self.describe(int(unmet.argmax()))} cannot be met: no area has "
                "anything left to predict."
            )
        return found

    def bounded(
        self, estimate: Array, movable: Array, low: Array, high: Array
    ) -> Array:
        """Return `adjustment`, or another in regions where that would leave a range."""
        moved = self.adjustment(estimate, movable)
        outside = (estimate + moved < low - 1e-12) | (estimate + moved > high + 1e-12)
        for k in np.unique(self.region[outside]):
            at = (self.region == k) & (self.weights > 0)
            own = estimate[at], low[at], high[at]

            def gap(shift: float, k: int = k, at: Array = at, own: Any = own) -> float:
                return self.weights[at] @ _within(*own, shift) - self.figures[k]  # type: ignore[call-arg]

            if not gap(-50) < 0 < gap(50):
                raise ValueError(
                    f"{self.describe(k)} is too far from the model's mean, "
                    f"{self.means(estimate)[k]:g}: given the sample, it would take "
                    "areas out of the indicator's range."
                )
            shift = optimize.brentq(gap, -50, 50, xtol=1e-14)
            moved[at] = _within(*own, shift) - estimate[at]
        return moved


def _by_region(benchmark: Any, ids: pd.Index) -> Array:
    if not isinstance(benchmark, pd.Series | Mapping):
        raise ValueError(
            "With benchmark_by, benchmark must be a Series by its values, or 'direct'; "
            f"got {benchmark!r}."
        )
    given = pd.Series(benchmark)
    names = columns.labels(given.index.tolist())
    if not names.is_unique:
        twice = listing(names[names.duplicated()].unique(), 5)
        raise ValueError(f"benchmark has several figures for regions {twice}.")
    at = columns.positions(names, ids)
    figures = np.append(columns.numeric(given, "benchmark")[0], np.nan)[at]
    if np.isnan(figures).any():
        lacking = listing(ids[np.isnan(figures)], 5)
        raise ValueError(f"benchmark has no figure for regions {lacking}.")
    if len(unused := names.delete(at)):
        warn(
            f"benchmark has regions {listing(unused, 5)}, which have no area.",
            SamplingWarning,
        )
    return figures


def constraint(
    benchmark: Any,
    size: Array,
    direct: Array,
    regions: Regions | None = None,
    totals: bool = False,
) -> Benchmark | None:
    """Interpret the user's ``benchmark``, of means or of ``totals``.

    ``direct`` is NaN without a sample.
    """
    if benchmark is None:
        return None
    codes = np.zeros(len(size), np.intp) if regions is None else regions.codes
    names = None if regions is None else regions.ids
    if isinstance(benchmark, str) and benchmark == "direct":
        size = size * ~np.isnan(direct)
        sums = np.bincount(codes, size)
        if names is not None and not sums.all():
            raise ValueError(
                f"Regions {listing(names[sums == 0], 5)} have no sample, and so no "
                "direct benchmark. Give benchmark as a Series, or merge regions."
            )
        figures = np.bincount(codes, size * np.nan_to_num(direct)) / sums
        return Benchmark(size / sums[codes], figures, True, codes, names)
    if names is not None:
        figures = _by_region(benchmark, names)
    elif is_real(benchmark) and np.isfinite(float(benchmark)):
        figures = np.array([benchmark], float)
    else:
        raise ValueError(
            f"benchmark must be the overall mean, or 'direct'; got {benchmark!r}. A "
            "figure for each region needs benchmark_by=."
        )
    sums = np.bincount(codes, size)
    means = figures / sums if totals else figures
    return Benchmark(size / sums[codes], means, False, codes, names, figures)
