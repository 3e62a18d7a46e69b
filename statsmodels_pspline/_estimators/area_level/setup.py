"""Direct estimates with their sampling variances, before they are fitted."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial

from ..._checks import listing
from ..._design.data import columns, ids
from ..._design.data.area_list import AreaList
from ..._design.data.codes import drop_unused_levels
from ..._design.data.frames import argument_column
from ..._design.data.sample import Sample
from ..._design.data.weights import check_sign
from ..._engine.core.groups import Groups
from ..._engine.irls.glm.area_fitter import AreaFitter
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.random.components import VarianceComponents
from ..._engine.random.graph import Graph
from ..._engine.random.spatial import SpatialEffects
from ..._smallarea.adjust.benchmark import Regions
from ..._smallarea.arguments import AreaValues
from ..._smallarea.estimators.area_level import listed_targets
from ..._smallarea.estimators.scales import AreaScale
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.targets import Targets
from ..._typing import Array
from ..parts.areas.setup import AreaSetup
from ..parts.response_scale import AreaTransform


def area_groups(sample: Sample, graph: Graph | None) -> Groups:
    """Give each row its own area effect, which is spatial if there is a ``graph``."""
    count = len(sample.y)
    make_structure = None if graph is None else partial(SpatialEffects.of, graph)
    return Groups(codes=np.arange(count), count=count, make_structure=make_structure)


@dataclass(frozen=True, kw_only=True)
class AreaLevelSetup(AreaSetup):
    """``listed`` has the areas without a sample too, and ``graph`` their neighbours."""

    listed: AreaList
    graph: Graph | None = None

    @property
    def groups(self) -> Groups:
        return area_groups(self.sample, self.graph)

    @property
    def known_scale(self) -> float:
        return 1.0

    @property
    def has_neighbours(self) -> bool:
        return self.graph is not None

    @property
    def effect_ids(self) -> pd.Index:
        """Neighbours predict an effect for the areas without a sample too."""
        if self.graph is None:
            return self.areas.ids
        return self.areas.ids.append(self.listed.ids[~self.listed.sampled])

    @property
    def transform(self) -> str | None:
        """The name of the direct estimates' transform, if they have one."""
        scale = self.response_scale
        return scale.name if isinstance(scale, AreaTransform) else None

    @property
    def area_scale(self) -> AreaScale | None:
        """That scale itself, with its inverse and its moments."""
        scale = self.response_scale
        return scale.scale if isinstance(scale, AreaTransform) else None

    @property
    def sampling_variances(self) -> Array:
        """The direct estimates' variances, on the model's scale."""
        return self.problem.data.by_area().areas.root[:, 0, 0] ** -2.0

    def effect_variances(self, components: VarianceComponents) -> Array | float:
        """Return the prior variance of the random effect in each direct estimate."""
        graph = self.graph
        if graph is None or components.spatial_rho is None:
            return components.area_variance
        precision = graph.factor(graph.terms(components.spatial_rho))
        relative = graph.in_area_order(precision.inverse_diagonal())
        return components.area_variance * relative[: len(self.areas.ids)]

    def targets(self, predictor: AreaPredictor) -> Targets:
        """Return the true means of all the listed areas, as targets of prediction."""
        return listed_targets(predictor, self.listed, self.has_neighbours)

    @cached_property
    def family_fitter(self) -> AreaFitter:
        """Under the logit, direct rates are binomial shares of their n_eff."""
        sample = self.sample
        assert sample.arguments.n_eff is not None
        count = len(sample.y)
        model = GeneralizedModel(
            rows=sample.rows,
            y=self.areas.direct.estimate,
            offset=np.zeros(count),
            weights=sample.arguments.n_eff.values,
            family=Binomial(),
            coordinates=self.problem.coordinates,
            nobs=count,
            groups=self.groups,
        )
        return AreaFitter(model, None)

    def _per_area(self, argument: AreaValues, name: str) -> pd.Series:
        """Return a value for every area, from a column, an array or a Series by id."""
        if isinstance(argument, str):
            if self.frame is None:
                noun = "sizes" if name == "sizes" else "values"
                raise ValueError(
                    f"{name}={argument!r} names a column, but saved results keep no "
                    f"columns. Pass the {noun} themselves."
                )
            argument = argument_column(self.frame, argument, name).to_numpy()
        return self.listed.per_area(argument, name)

    def read_regions(self, benchmark_by: AreaValues) -> Regions:
        """Return each listed area's region."""
        values = pd.Series(self._per_area(benchmark_by, "benchmark_by"))
        codes, names = ids.codes(values, "benchmark_by")
        if (codes < 0).any():
            lacking = listing(self.listed.ids[codes < 0], 5)
            raise ValueError(f"benchmark_by is missing for areas {lacking}.")
        codes, names = drop_unused_levels(codes, names)
        return Regions(codes=codes, ids=names)

    def read_sizes(self, sizes: AreaValues) -> Array:
        """Return each listed area's population size."""
        values = columns.numeric(self._per_area(sizes, "sizes"), "sizes")[0]
        check_sign(
            np.nan_to_num(values), self.listed.ids, "sizes", zero=False, unit="areas"
        )
        return values
