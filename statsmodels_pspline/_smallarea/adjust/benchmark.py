"""Making area estimates agree with an overall figure, or with one for each region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._checks import is_real, listing, warn
from ..._design.data import columns
from ..._design.data.codes import label_index, positions_in
from ..._engine.control import BENCHMARK_SHIFT_TOL
from ..._typing import Array
from ...exceptions import SamplingWarning

# The search for a shift on a log or logit scale gives up beyond this.
WIDEST_SHIFT = 50


@dataclass(frozen=True)
class Regions:
    """Each area's region, as a position in ``ids``."""

    codes: Array
    ids: pd.Index


def _shifted_in_range(estimate: Array, low: Array, high: Array, shift: float) -> Array:
    """Shift estimates so that they stay between ``low`` and ``high``.

    The shift is added to the logit of each one's place in its range, or to the log of
    its distance from ``low`` if there is no upper end.
    """
    if np.isinf(high).any():
        return low + (estimate - low) * np.exp(shift)
    place = (estimate - low) / np.maximum(high - low, 1e-300)
    return low + (high - low) * special.expit(special.logit(place.clip(0, 1)) + shift)


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """A constraint on the weighted mean of each region's areas.

    Attributes
    ----------
    weights : array
        They sum to 1 over each region's areas that are bound.
    figures : array
        What each region's weighted mean must be.
    stated_figures : array
        The figures as the user gave them, which may be totals.
    direct : bool
        Whether the figures are direct estimates, and not known truths.
    region : array
        Each area's region.
    names : Index, optional
        Of the regions, unless the whole is the only one.
    """

    weights: Array
    figures: Array
    stated_figures: Array
    direct: bool
    region: Array
    names: pd.Index | None

    def means(self, values: Array) -> Array:
        """Return each region's weighted mean of a value for each area."""
        return np.bincount(self.region, self.weights * values, len(self.figures))

    def bound_areas(self, region: int) -> Array:
        """Flag the areas that count toward a region's figure."""
        return (self.region == region) & (self.weights > 0)

    def describe(self, region: int) -> str:
        """Name a region's figure, for a message."""
        where = "" if self.names is None else f" for {listing(self.names[[region]])}"
        return f"benchmark={self.stated_figures[region]:g}{where}"

    def holding(self, fixed: Array, values: Array) -> Benchmark:
        """Return the constraint on the other areas, if some are ``fixed`` at values."""
        weights = self.weights * ~fixed
        figures = self.figures - self.means(np.where(fixed, values, 0.0))

        # A region of fixed areas meets its direct figure but for rounding.
        free = np.bincount(self.region, weights, len(figures)) > 0
        unmet = ~free & (np.abs(figures) > 1e-9 * np.abs(self.figures))
        if unmet.any():
            raise ValueError(
                f"{self.describe(int(unmet.argmax()))} cannot be met: its areas were "
                "all taken whole."
            )
        return replace(self, weights=weights, figures=figures * free)

    def _share_out(self, gaps: Array, movable: Array) -> Array:
        """Return the changes to area estimates that close each region's gap.

        Within a region they are in proportion to ``movable``.
        """
        movable = movable * (self.weights > 0)
        totals = self.means(movable)
        return movable * (gaps / np.where(totals != 0, totals, np.inf))[self.region]

    def adjusted_errors(
        self, errors: Array, movable: Array, direct_errors: Array | None
    ) -> Array:
        """Return a bootstrap replicate's errors after it is benchmarked.

        Its figures are true, unless they come from estimates with ``direct_errors``.
        """
        figure_errors: Array | float = 0.0
        if direct_errors is not None:
            figure_errors = self.means(np.nan_to_num(direct_errors))
        return errors + self._share_out(figure_errors - self.means(errors), movable)

    def adjustment(self, estimate: Array, movable: Array) -> Array:
        """Return what must be added to the estimates, in proportion to ``movable``."""
        gaps = self.figures - self.means(estimate)
        adjustment = self._share_out(gaps, movable)
        unmet = np.abs(self.means(adjustment) - gaps) > 1e-8 * np.abs(estimate).max()
        if unmet.any():
            raise ValueError(
                f"{self.describe(int(unmet.argmax()))} cannot be met: no area has "
                "anything left to predict."
            )
        return adjustment

    def bounded_adjustment(
        self, estimate: Array, movable: Array, low: Array, high: Array
    ) -> Array:
        """Return what must be added to estimates that lie from ``low`` to ``high``.

        It is `adjustment`, except in the regions where that would leave the range.
        """
        adjustment = self.adjustment(estimate, movable)
        adjusted = estimate + adjustment
        outside = (adjusted < low - 1e-12) | (adjusted > high + 1e-12)
        for region in np.unique(self.region[outside]):
            bound = self.bound_areas(region)
            shifted = self._meet_in_range(region, estimate, low, high)
            adjustment[bound] = shifted - estimate[bound]
        return adjustment

    def _meet_in_range(
        self, region: int, estimate: Array, low: Array, high: Array
    ) -> Array:
        """Return a region's estimates after the log or logit shift to its figure."""
        bound = self.bound_areas(region)

        def shifted(shift: float) -> Array:
            return _shifted_in_range(estimate[bound], low[bound], high[bound], shift)

        def gap(shift: float) -> float:
            return self.weights[bound] @ shifted(shift) - self.figures[region]

        if not gap(-WIDEST_SHIFT) < 0 < gap(WIDEST_SHIFT):
            raise ValueError(
                f"{self.describe(region)} is too far from the model's mean, "
                f"{self.means(estimate)[region]:g}: given the sample, it would take "
                "areas out of the indicator's range."
            )
        return shifted(
            optimize.brentq(gap, -WIDEST_SHIFT, WIDEST_SHIFT, xtol=BENCHMARK_SHIFT_TOL)
        )


def _regional_figures(benchmark: Any, regions: pd.Index) -> Array:
    """Read the user's Series or dict of benchmarks, in the order of the ``regions``."""
    if not isinstance(benchmark, pd.Series | Mapping):
        raise ValueError(
            "With benchmark_by, benchmark must be a Series by its values, or 'direct'; "
            f"got {benchmark!r}."
        )
    series = pd.Series(benchmark)
    names = label_index(series.index.tolist())
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique(), 5)
        raise ValueError(f"benchmark has several figures for regions {repeated}.")

    positions = positions_in(names, regions)
    figures = np.append(columns.numeric(series, "benchmark")[0], np.nan)[positions]
    if np.isnan(figures).any():
        lacking = listing(regions[np.isnan(figures)], 5)
        raise ValueError(f"benchmark has no figure for regions {lacking}.")

    unused = names.delete(positions)
    if len(unused):
        warn(
            f"benchmark has regions {listing(unused, 5)}, which have no area.",
            SamplingWarning,
        )
    return figures


def _direct_benchmark(
    size: Array, direct: Array, region: Array, names: pd.Index | None
) -> Benchmark:
    """Bind each region's sampled areas to the mean of their direct estimates."""
    size = size * ~np.isnan(direct)
    region_size = np.bincount(region, size)
    if names is not None and not region_size.all():
        raise ValueError(
            f"Regions {listing(names[region_size == 0], 5)} have no sample, and so no "
            "direct benchmark. Give benchmark as a Series, or merge regions."
        )
    figures = np.bincount(region, size * np.nan_to_num(direct)) / region_size
    return Benchmark(
        weights=size / region_size[region],
        figures=figures,
        stated_figures=figures,
        direct=True,
        region=region,
        names=names,
    )


def read_benchmark(
    benchmark: Any,
    size: Array,
    direct: Array,
    regions: Regions | None = None,
    totals: bool = False,
) -> Benchmark | None:
    """Interpret the user's ``benchmark``, of means or of ``totals``.

    ``size`` weighs the areas, whose ``direct`` estimates are NaN without a sample.
    """
    if benchmark is None:
        return None
    region = np.zeros(len(size), np.intp) if regions is None else regions.codes
    names = None if regions is None else regions.ids
    if isinstance(benchmark, str) and benchmark == "direct":
        return _direct_benchmark(size, direct, region, names)

    if names is not None:
        figures = _regional_figures(benchmark, names)
    elif is_real(benchmark) and np.isfinite(float(benchmark)):
        figures = np.array([benchmark], float)
    else:
        raise ValueError(
            f"benchmark must be the overall mean, or 'direct'; got {benchmark!r}. A "
            "figure for each region needs benchmark_by=."
        )
    region_size = np.bincount(region, size)
    return Benchmark(
        weights=size / region_size[region],
        figures=figures / region_size if totals else figures,
        stated_figures=figures,
        direct=False,
        region=region,
        names=names,
    )
