"""The Fay-Herriot model, for a direct estimate in each area."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design import columns, doubts
from .._design.frames import side
from .._design.specification import Specification
from .._design.unsampled import AreaList, build_areas
from .._design.weights import check_sign
from .._engine.crossproducts import Groups
from .._engine.problem import fixed_count
from .._engine.whitening.weights import Weights
from .._smallarea import area_level
from .._smallarea.options import AreaOptions
from .._smallarea.predictor import SampledAreas
from .._survey.direct import DirectEstimates
from .._typing import Array
from ..exceptions import SamplingWarning
from .areas import AreaRecord, AreaSetup
from .record import finding
from .setup import extended, set_up


@dataclass(frozen=True, kw_only=True)
class FayHerriotSetup(AreaSetup):
    """``listed`` has the areas without a sample too."""

    listed: AreaList

    def sizes(self, sizes: Any) -> Array:
        """Return a size for every area, from a column, an array or a Series by id."""
        if isinstance(sizes, str):
            if self.frame is None:
                raise ValueError(
                    f"sizes={sizes!r} names a column, but saved results keep no "
                    "columns. Pass the sizes themselves."
                )
            sizes = side(self.frame, sizes, "sizes").to_numpy()
        values = columns.numeric(self.listed.per_area(sizes, "sizes"), "sizes")[0]
        check_sign(np.nan_to_num(values), self.listed.ids, "sizes", False, "areas")
        return values


def prepare(
    spec: Specification, missing: str, vardir: Any, areas: Any
) -> FayHerriotSetup:
    """Read the areas with their sampling variances."""
    sample, listed = build_areas(spec, vardir, areas, missing)
    ids, given = listed.ids[listed.sampled], sample.sides["vardir"]
    check_sign(given.values, ids, "vardir", zero=False, unit="areas")
    doubts.check_spread(given.values, ids, "vardir", "areas")
    doubts.check_vardir(given.values, sample.y, given.label, spec.response.label)
    repeated = listed.ids[listed.ids.duplicated()]
    if areas is not None and len(repeated):
        raise ValueError(
            f"areas must have one row each, but {listing(repeated.unique())} have "
            "more. For unit-level data, use pspline_mixed."
        )
    unknown = np.full(len(ids), np.nan)
    own = DirectEstimates(unknown, sample.y, sample.y, given.values, unknown)
    groups = Groups(np.arange(len(ids)), len(ids))
    setup = set_up(spec, sample, Weights(1 / given.values), groups)
    areas = SampledAreas(listed.label, ids, own, None)
    frame = spec.frame.copy(deep=False)
    return extended(setup, FayHerriotSetup, frame=frame, areas=areas, listed=listed)


@dataclass(frozen=True, kw_only=True)
class FayHerriotRecord(AreaRecord):
    setup: FayHerriotSetup
    known_scale = 1.0

    @property
    def llf(self) -> float:
        return super().llf - np.log(self.setup.areas.direct.variance).sum() / 2

    def standardized(self) -> Array:
        """With the area effects in the fit, residuals would trend with it."""
        spread = np.sqrt(self.setup.areas.direct.variance + self.fit.psi[0, 0])
        return (self.setup.kept.y - self.linear(self.setup.kept.rows)) / spread

    @finding
    def efficiency(self) -> pd.Series:
        listed, found = self.setup.listed, self.predictor()
        targets = area_level.sampled_targets(found)
        mse = found.analytic(targets, np.zeros(len(targets.a)))
        labels = listed.labels[listed.sampled]
        return pd.Series(found.areas.direct.variance / mse, labels)

    def area_means(self, sizes: Any, options: AreaOptions) -> pd.DataFrame:
        listed, benchmark = self.setup.listed, options.benchmark
        dropped = self.setup.dropped - len(listed.without_vardir)
        if dropped and benchmark is not None and not isinstance(benchmark, str):
            warn(
                f"The benchmark binds the listed areas only, and {dropped} with "
                "missing covariates or ids were dropped.",
                SamplingWarning,
            )
        size = None if sizes is None else self.setup.sizes(sizes)
        found = self.predictor(options.mse == "bootstrap")
        table = area_level.area_means(found, listed, size, options)
        return self.checked(table, benchmark)


def fit(
    setup: FayHerriotSetup, method: str = "reml", lam: Any = None
) -> FayHerriotRecord:
    """Estimate the variances."""
    given, count = setup.ratios(lam), setup.problem.data.nobs
    least = fixed_count(setup.problem, given) + 3
    if method == "adjusted" and count < least:
        raise ValueError(
            f"method='adjusted' needs {least} areas here; there are {count}."
        )
    return FayHerriotRecord.estimate(setup, method, given)
