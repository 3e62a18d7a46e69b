"""Area means under the Fay-Herriot model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._design.data.area_list import AreaList
from ..._survey.direct import Comparison
from ..._typing import Array
from ..adjust.benchmark import Benchmark, Regions, read_benchmark
from ..arguments import BenchmarkFigures
from ..checks.benchmark import BenchmarkContext
from ..layout import TableRows
from ..predictor import AreaPredictor
from ..uncertainty.resampler import Resampler
from ..uncertainty.targets import Targets
from .linear import LinearMeans, NonSampledPart
from .scales import AreaScale
from .transformed import NormalMixtures, TransformedMeans, fitted_moments

_SLOPE_STEP = 1e-4  # of a central difference, on the model's scale


def listed_targets(predictor: AreaPredictor, areas: AreaList, spatial: bool) -> Targets:
    """Return the true means of all a Fay-Herriot model's areas, as targets.

    In a ``spatial`` model an area has a predicted effect even without a sample.
    """
    sampled = areas.sampled
    columns = np.empty((len(sampled), len(predictor.model.preliminary_coef)))
    weighted_columns, weights = predictor.sample_sums()
    columns[sampled] = weighted_columns / weights
    if not sampled.all():
        rows = predictor.model.design.rows(areas.values, int((~sampled).sum()))
        columns[~sampled] = rows.dense(predictor.model.to_local)

    # The effects of areas without a sample come after the others.
    unsampled_position = sampled.sum() + np.cumsum(~sampled) - 1 if spatial else -1
    position = np.where(sampled, np.cumsum(sampled) - 1, unsampled_position)
    return Targets(a=columns, z=np.ones((len(sampled), 1)), area=position)


def _for_listed_areas(
    areas: AreaList, values: Array | float, absent: float = np.nan
) -> Array:
    """Spread the sampled areas' values over all listed areas; others get ``absent``."""
    listed = np.full(len(areas.ids), absent)
    listed[areas.sampled] = values
    return listed


@dataclass(frozen=True, kw_only=True)
class AreaLevel:
    """A Fay-Herriot model's listed areas, from which its estimators are built.

    Attributes
    ----------
    targets : Targets
        The areas' true means, on the model's scale.
    size : array
        The areas' populations, which weigh them in a benchmark; NaN if unknown.
    benchmark, regions : optional
        The user's ``benchmark``, and the areas' values of ``benchmark_by``.
    benchmark_context : BenchmarkContext
        What the benchmark is checked against.
    """

    predictor: AreaPredictor
    areas: AreaList
    targets: Targets
    size: Array
    benchmark: BenchmarkFigures | None
    regions: Regions | None
    benchmark_context: BenchmarkContext

    @cached_property
    def _direct_estimates(self) -> Comparison:
        """The listed areas' direct estimates, and their known variances twice."""
        direct = self.predictor.areas.direct
        variance = _for_listed_areas(self.areas, direct.variance)
        return _for_listed_areas(self.areas, direct.estimate), variance, variance

    def _benchmark(self) -> Benchmark | None:
        """Read the user's benchmark; areas without sampling error stay as they are."""
        direct = self._direct_estimates[0]
        benchmark = read_benchmark(self.benchmark, self.size, direct, self.regions)
        if benchmark is None or self.areas.exact is None:
            return benchmark
        return benchmark.holding(self.areas.exact, direct)

    def _rows(self, exact: Array | None) -> TableRows:
        """Describe the table's rows; n is 0 without a sample, and else unknown."""
        n = np.where(self.areas.sampled, np.nan, 0)
        if self.areas.lacks_vardir is not None:
            n[self.areas.lacks_vardir] = np.nan
        return TableRows(index=self.areas.labels, n=n, size=self.size, exact=exact)

    def linear_estimator(self, averaged_mse: Callable[[], Array] | None) -> LinearMeans:
        """Return the estimator of a model without a transform.

        ``averaged_mse`` gives the MSEs over the variances' posterior. The limits of
        an area without a sample are at least as wide as those imply.
        """
        predictor = self.predictor
        count = len(self.size)
        noise = _for_listed_areas(self.areas, predictor.mse.outlier_variance, 0.0)
        # Only a robust fit can miss the areas that have no sampling error.
        exact = self.areas.exact if predictor.model.is_robust else None

        least_limit_mse = None
        if averaged_mse is not None and not self.areas.sampled.all():
            least_limit_mse = partial(_where_unsampled, averaged_mse, self.areas)

        return LinearMeans(
            rows=self._rows(exact),
            predictor=predictor,
            observed=np.zeros(count),
            nonsampled=NonSampledPart(
                targets=self.targets, noise=noise, share=np.ones(count)
            ),
            direct_estimates=self._direct_estimates,
            benchmark=self._benchmark(),
            make_resampler=partial(predictor.resampling.from_products, predictor),
            direct_nonsampled=partial(_for_listed_areas, self.areas),
            least_limit_mse=least_limit_mse,
            benchmark_context=self.benchmark_context,
        )

    def transformed_estimator(
        self,
        scale: AreaScale,
        distributions: Callable[[], tuple[NormalMixtures, NormalMixtures]],
        make_resampler: Callable[[], Resampler],
    ) -> TransformedMeans:
        """Return the estimator of a model with a transform; see `TransformedMeans`."""
        return TransformedMeans(
            rows=self._rows(self.areas.exact),
            predictor=self.predictor,
            targets=self.targets,
            scale=scale,
            sampled=self.areas.sampled,
            direct_estimates=self._direct_estimates,
            benchmark=self._benchmark(),
            make_resampler=make_resampler,
            distributions=distributions,
            benchmark_context=self.benchmark_context,
        )

    def linearized(self, scale: AreaScale | None) -> Targets:
        """Return the targets, times the slope of the way back to the data's scale."""
        targets = self.targets
        if scale is None:
            return targets

        mean, variance = fitted_moments(targets, self.predictor.model)
        above = scale.moments(mean + _SLOPE_STEP, variance)[0]
        below = scale.moments(mean - _SLOPE_STEP, variance)[0]
        slope = (above - below)[:, None] / (2 * _SLOPE_STEP)
        return replace(targets, a=targets.a * slope, z=targets.z * slope)


def _where_unsampled(mse: Callable[[], Array], areas: AreaList) -> Array:
    """Return the listed areas' MSEs, with zeros for those that have a sample."""
    return mse() * ~areas.sampled
