"""Area means under the Fay-Herriot model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ..._design.data.area_list import AreaList
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Refit
from ..._inference.bands.critical_values import critical
from ..._typing import Array
from ..adjust.benchmark import Benchmark, Regions, constraint
from ..options import AreaOptions
from ..predictor import AreaPredictor
from ..table import area_table
from ..uncertainty.resampling import FromProducts, bootstrap
from ..uncertainty.targets import Targets
from .linear import LinearMeans
from .scales import LogScale
from .transformed import Normals, TransformedReplicate, shifts

# From a generator and the effects: a fit to new direct estimates, and those estimates.
AreaRefitter = Callable[[np.random.Generator, Array], tuple[Refit, Array]]


def sampled_targets(predictor: AreaPredictor) -> Targets:
    """Return the sampled areas' true means as targets."""
    sums, weights = predictor.sample_sums()
    return Targets(sums / weights, np.ones_like(weights), np.arange(len(sums)))


def listed_targets(predictor: AreaPredictor, areas: AreaList, spatial: bool) -> Targets:
    """Return every listed area's; ``spatial`` ones have an effect without a sample."""
    design, sampled, count = predictor.design, areas.sampled, len(areas.ids)
    others = sampled.sum() + np.cumsum(~sampled) - 1 if spatial else -1
    a = np.empty((count, len(predictor.shift)))
    a[sampled] = sampled_targets(predictor).a
    if not sampled.all():
        rows = design.rows(areas.values, int((~sampled).sum()))
        a[~sampled] = rows.dense(predictor.to_local)
    return Targets(
        a, np.ones((count, 1)), np.where(sampled, np.cumsum(sampled) - 1, others)
    )


def of_listed(areas: AreaList, values: Array, absent: float = np.nan) -> Array:
    """Spread the sampled areas' values over the listed ones."""
    out = np.full(len(areas.ids), absent)
    out[areas.sampled] = values
    return out


@dataclass(frozen=True)
class AreaLevel:
    """The listed areas, their ``size``, and what is wanted of them."""

    predictor: AreaPredictor
    areas: AreaList
    targets: Targets
    size: Array
    options: AreaOptions
    regions: Regions | None = None

    @cached_property
    def _direct(self) -> Array:
        return of_listed(self.areas, self.predictor.areas.direct.estimate)

    @cached_property
    def benchmark(self) -> Benchmark | None:
        found = constraint(
            self.options.benchmark, self.size, self._direct, self.regions
        )
        if found is None or self.areas.exact is None:
            return found
        return found.holding(self.areas.exact, self._direct)

    def _table(self, estimate: Array, errors: dict[str, Array]) -> pd.DataFrame:
        areas, own = self.areas, self.predictor.areas.direct
        n = np.where(areas.sampled, np.nan, 0)
        if areas.unrated is not None:
            n[areas.unrated] = np.nan
        variance = of_listed(areas, own.variance)
        direct = self._direct, variance, variance
        return area_table(
            areas.labels, n, self.size, estimate, errors, self.options.alpha, direct
        )

    def linear(self, widest: Callable[[], Array] | None) -> pd.DataFrame:
        """Estimate the means; those without a sample get the ``widest`` limits."""
        count, predictor, doubt = len(self.size), self.predictor, self.predictor.doubt
        means = LinearMeans(
            predictor,
            self.targets,
            noise=of_listed(self.areas, np.zeros(1) if doubt is None else doubt, 0.0),
            movable=np.ones(count),
            benchmark=self.benchmark,
            resample=predictor.resample or FromProducts(predictor),
            direct_rest=partial(of_listed, self.areas),
        )
        table = self._table(*means.estimates(np.zeros(count), self.options))
        if widest is not None and self.options.mse and not self.areas.sampled.all():
            mse = np.maximum(table["mse"], widest() * ~self.areas.sampled)
            half = critical(self.options.alpha) * np.sqrt(mse)
            table["lower"], table["upper"] = (
                table["estimate"] - half,
                table["estimate"] + half,
            )
        return table if doubt is None else self._with_exact(table)

    def predicted(self, fit: Refit, data: CrossProducts) -> tuple[Array, Array]:
        """Return the means on the model's scale, and their effects' variances."""
        given, targets = fit.given or data.random.conditional(fit.psi), self.targets
        mean = targets.value(
            fit.coef + self.predictor.shift, fit.effects, len(fit.effects)
        )
        return mean, given.covariances[targets.area, 0, 0]

    def linearized(self, scale: LogScale | None) -> Targets:
        """Return the targets, times the slope of the way back to the data's scale."""
        if scale is None:
            return self.targets
        mean, unsure = self.predicted(self.predictor.fit, self.predictor.data)
        up, down = (scale.moments(mean + step, unsure)[0] for step in (1e-4, -1e-4))
        slope, targets = (up - down)[:, None] / 2e-4, self.targets
        return replace(targets, a=targets.a * slope, z=targets.z * slope)

    def replicate(
        self, refit: AreaRefitter, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array, bool]:
        """Draw what a `TransformedReplicate` needs."""
        predictor, targets = self.predictor, self.targets
        effects, covariance = predictor.draw_effects(rng)
        truth = targets.value(
            predictor.fit.coef + predictor.shift, effects, len(effects)
        )
        truth += targets.unsampled(np.sqrt(covariance[:1, :1]), rng)
        fit, direct = refit(rng, effects)
        found = self.predicted(fit, predictor.data)
        return truth, *found, of_listed(self.areas, direct, 0.0), fit.converged

    def transformed(
        self,
        scale: LogScale,
        errors: Callable[[], tuple[Normals, Normals]],
        refit: AreaRefitter,
    ) -> pd.DataFrame:
        """Estimate on the data's scale; ``errors`` gives the MSE's and laws."""
        options, benchmark = self.options, self.benchmark
        mean, unsure = self.predicted(self.predictor.fit, self.predictor.data)
        moved = 0 * mean
        if benchmark is not None:
            moved = shifts(scale, mean, unsure, benchmark)
        plain, estimate = (scale.moments(m, unsure)[0] for m in (mean, mean + moved))
        if options.mse is None:
            return self._with_exact(self._table(estimate, {}))
        law, wide = errors()
        found = {"mse": law.mse(scale, plain) + (estimate - plain) ** 2}
        if options.mse == "bootstrap":
            draw = partial(self.replicate, refit)
            found = bootstrap(TransformedReplicate(scale, draw, benchmark), options)
        wide = Normals(wide.shares, wide.means + moved, wide.variances + moved**2)
        lower, upper = (
            scale.inverse(wide.quantile(p))
            for p in (options.alpha / 2, 1 - options.alpha / 2)
        )
        ends = {
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        }
        return self._with_exact(self._table(estimate, found).assign(**ends))

    def _with_exact(self, table: pd.DataFrame) -> pd.DataFrame:
        if (at := self.areas.exact) is None:
            return table
        table.loc[at, ["estimate", "lower", "upper"]] = self._direct[at, None].repeat(
            3, 1
        )
        errors = table.columns.intersection(["mse", "cv", "direct_var", "bias", "mae"])
        table.loc[at, errors] = 0.0
        table.loc[at, ["rel_eff", "rel_eff_pooled"]] = np.nan
        return table
