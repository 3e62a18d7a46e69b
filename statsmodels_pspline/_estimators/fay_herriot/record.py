"""The record of an area-level fit, and its table of estimates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.matrix.smooths import warn_outside
from ..._engine.core.fit import Refit
from ..._engine.core.likelihood import Likelihood
from ..._engine.core.problem import fixed_count
from ..._smallarea.adjust.benchmark import Regions
from ..._smallarea.estimators.area_level import (
    AreaLevel,
    AreaRefitter,
    listed_targets,
    sampled_targets,
)
from ..._smallarea.estimators.scales import SCALES, LogScale
from ..._smallarea.estimators.transformed import Normals
from ..._smallarea.options import AreaOptions
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.analytic_mse import averaged
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._smallarea.uncertainty.resampling import FromProducts
from ..._smallarea.uncertainty.spatial_mse import spatial_mse
from ..._smallarea.uncertainty.targets import Targets
from ..._typing import Array
from ...exceptions import SamplingWarning
from ..areas import AreaRecord
from ..record import finding
from .setup import FayHerriotSetup


@dataclass(frozen=True, kw_only=True)
class FayHerriotRecord(AreaRecord):
    """``rho_statistic`` is the likelihood ratio over independent area effects."""

    setup: FayHerriotSetup
    rho_statistic: float | None = None
    known_scale = 1.0

    @property
    def llf(self) -> float:
        setup, jacobian = self.setup, 0.0
        if setup.transform == "log":
            lost = fixed_count(self.problem, self.fit.theta) * (self.method != "ml")
            jacobian = (lost - self.problem.data.nobs) * np.log(
                setup.areas.direct.estimate
            ).mean()
        return super().llf - np.log(setup.variances).sum() / 2 + jacobian

    def standardized(self) -> Array:
        """With the area effects in the fit, residuals would trend with it."""
        setup, own = self.setup, self.fit.psi[0, 0]
        if (graph := setup.graph) is not None:
            prior = graph.factor(graph.terms(self.fit.psi[0, 1])).inverse_diagonal()
            own = own * graph.restored(prior)[: len(setup.areas.ids)]
        return (setup.kept.y - self.linear(setup.kept.rows)) / np.sqrt(
            setup.variances + own
        )

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        found = super().predictor(bootstrap)
        if self.setup.graph is None:
            return found
        return replace(found, analytic=partial(spatial_mse, self.estimated))

    def _widest(self, targets: Targets) -> Array:
        """Return the MSE over the likely variances, which a small estimate hides."""
        likely = self.likely_variances(Likelihood(None, self.working_scale))
        return averaged(self.estimated, likely, targets, np.zeros(len(targets.a)))

    def _laws(self, level: AreaLevel) -> tuple[Normals, Normals]:
        """Return the true means' law on the model's scale: for MSEs, and for limits."""
        found, targets = level.predictor, level.targets
        mean = level.predicted(found.fit, found.data)[0][None]
        mse = found.analytic(targets, np.zeros(len(targets.a)))[None]
        wide = np.maximum(mse, self._widest(targets))
        return Normals(np.ones(1), mean, mse), Normals(np.ones(1), mean, wide)

    def _refitter(self, predictor: AreaPredictor) -> AreaRefitter:
        scale = SCALES[str(self.setup.transform)]
        return partial(_redrawn, FromProducts(predictor), scale)

    def _means(
        self, size: Array | None, regions: Regions | None, options: AreaOptions
    ) -> AreaMeans:
        setup, found = self.setup, self.predictor_for(options)
        spatial, count = setup.graph is not None, len(setup.listed.ids)
        if not setup.listed.sampled.all():
            warn_outside(found.design.outside(setup.listed.values))
        targets = listed_targets(found, setup.listed, spatial)
        size = np.full(count, np.nan) if size is None else size
        level = AreaLevel(found, setup.listed, targets, size, options, regions)
        scale = SCALES.get(str(setup.transform))
        if scale is not None:
            laws = partial(self._laws, level)
            table = level.transformed(scale, laws, self._refitter(found))
        else:
            if (
                found.design is not self.design
            ):  # the fence's bootstrap has other columns
                targets = listed_targets(self.predictor(), setup.listed, spatial)
            table = level.linear(
                None if self.format1 else partial(self._widest, targets)
            )
        limits = (-np.inf, np.inf) if scale is None else (0.0, scale.most)
        return AreaMeans(table, found, partial(level.linearized, scale), limits)

    @finding
    def efficiency(self) -> pd.Series:
        listed, found = self.setup.listed, self.predictor()
        targets, options = (
            sampled_targets(found),
            AreaOptions("analytic", 2, 0.05, None, 0, None),
        )
        if self.setup.transform is None:
            mse = found.analytic(targets, np.zeros(len(targets.a)))
        else:
            level, scale = (
                AreaLevel(found, listed, targets, listed.sampled, options),
                SCALES[self.setup.transform],
            )
            estimate = scale.moments(*level.predicted(found.fit, found.data))[0]
            mse = self._laws(level)[0].mse(scale, estimate)
        return pd.Series(
            found.areas.direct.variance / mse, listed.labels[listed.sampled]
        )

    def area_means(self, sizes: Any, regions: Any, options: AreaOptions) -> AreaMeans:
        listed, benchmark = self.setup.listed, options.benchmark
        dropped = self.setup.dropped - len(listed.without_vardir)
        if dropped and benchmark is not None and not isinstance(benchmark, str):
            warn(
                f"The benchmark binds the listed areas only, and {dropped} with "
                "missing covariates or ids were dropped.",
                SamplingWarning,
            )
        if isinstance(benchmark, str) and len(listed.without_vardir):
            warn(
                "benchmark='direct' leaves out areas "
                f"{listing(listed.without_vardir, 5)}, which have no vardir. "
                "smooth_variances gives them one.",
                SamplingWarning,
            )
        sizes = None if sizes is None else self.setup.sizes(sizes)
        regions = None if regions is None else self.setup.regions(regions)
        return self.checked(self._means(sizes, regions, options), benchmark)


def _redrawn(
    resample: FromProducts, scale: LogScale, rng: np.random.Generator, effects: Array
) -> tuple[Refit, Array]:
    fit, y = resample(rng, effects)
    assert y is not None
    return fit, scale.inverse(y)
