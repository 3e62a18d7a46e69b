"""Direct estimates, with their variances, their scale and their neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.data import column_checks as doubts
from ..._design.data import columns, variables
from ..._design.data.area_list import AreaList, build_areas
from ..._design.data.effective_sizes import (
    effective_sizes,
    follows_estimates,
    in_fit,
    sample_sizes,
)
from ..._design.data.frames import side, side_ids
from ..._design.data.ids import codes
from ..._design.data.neighbours import indexed_by, read_graph
from ..._design.data.row_arguments import RowArgument
from ..._design.data.sample import Sample
from ..._design.data.weights import check_sign
from ..._design.formula.specification import Specification
from ..._engine.core.crossproducts import Groups
from ..._engine.errors.whitening.weights import Weights
from ..._engine.random.graph import Graph
from ..._smallarea.adjust.benchmark import Regions
from ..._smallarea.estimators.scales import SCALES
from ..._smallarea.predictor import SampledAreas
from ..._survey.direct import DirectEstimates
from ..._typing import Array
from ...exceptions import DataWarning
from ..areas import AreaSetup
from ..setup import extended, set_up


@dataclass(frozen=True, kw_only=True)
class FayHerriotSetup(AreaSetup):
    """``listed`` has the areas without a sample too; ``transform`` names a scale."""

    listed: AreaList
    transform: str | None = None
    graph: Graph | None = None

    @property
    def groups(self) -> Groups:
        return replace(super().groups, graph=self.graph)

    @property
    def effect_ids(self) -> pd.Index:
        if self.graph is None:
            return self.areas.ids
        return self.areas.ids.append(self.listed.ids[~self.listed.sampled])

    @property
    def variances(self) -> Array:
        """The sampling variances on the model's scale."""
        return self.problem.data.by_area().areas.root[:, 0, 0] ** -2.0

    def _per_area(self, given: Any, name: str) -> pd.Series:
        """Return a value for every area, from a column, an array or a Series by id."""
        if isinstance(given, str):
            if self.frame is None:
                raise ValueError(
                    f"{name}={given!r} names a column, but saved results keep no "
                    f"columns. Pass the {'sizes' if name == 'sizes' else 'values'} "
                    "themselves."
                )
            given = side(self.frame, given, name).to_numpy()
        return self.listed.per_area(given, name)

    def regions(self, given: Any) -> Regions:
        found, names = codes(
            pd.Series(self._per_area(given, "benchmark_by")), "benchmark_by"
        )
        if (found < 0).any():
            lacking = listing(self.listed.ids[found < 0], 5)
            raise ValueError(f"benchmark_by is missing for areas {lacking}.")
        return Regions(*columns.used(found, names))

    def sizes(self, sizes: Any) -> Array:
        values = columns.numeric(self._per_area(sizes, "sizes"), "sizes")[0]
        check_sign(np.nan_to_num(values), self.listed.ids, "sizes", False, "areas")
        return values


def _transformed(
    sample: Sample, ids: pd.Index, name: str, transform: str
) -> tuple[Sample, Array]:
    """Return the sample on the model's scale, and its sampling variances there."""
    y, scale = sample.y, SCALES[transform]
    bad = (y <= 0) if transform == "log" else (y < 0) | (y > 1)
    if bad.any():
        rule = "lie between 0 and 1, and not be a percentage"
        if transform == "log":
            rule = "be positive; 'logit' and 'arcsine' take rates of 0"
        raise ValueError(
            f"With transform={transform!r}, {name} must {rule}. Areas "
            f"{listing(ids[bad], 5)} have {listing(y[bad], 5)}."
        )
    given = sample.sides.get("n_eff")
    precision = 1 / sample.sides["vardir"].values if given is None else given.values
    t, variances = scale.forward(y, precision)
    sample = sample.with_arguments(response=RowArgument(name, y))
    return replace(sample, y=t), variances


def _checked_variances(
    spec: Specification, sample: Sample, listed: AreaList, vardir: Any
) -> Array:
    """Return the sampled areas' variances, on the data's scale."""
    ids, y = listed.ids[listed.sampled], sample.y
    if "n_eff" in sample.sides:
        sizes = sample.sides["n_eff"].values
        check_sign(sizes, ids, "n_eff", zero=False, unit="areas")
        if vardir is None:
            return np.where(y % 1, y * (1 - y) / sizes, np.nan)
        own = side(spec.frame, vardir, "vardir").iloc[listed.positions[listed.sampled]]
        values = columns.numeric(own, "vardir")[0]
        check_sign(np.nan_to_num(values), ids, "vardir", zero=True, unit="areas")
        return values
    given = sample.sides["vardir"]
    try:
        check_sign(given.values, ids, "vardir", zero=False, unit="areas")
    except ValueError as error:
        raise ValueError(
            f"{error} For rates of 0 or 1, use transform='logit'; or else take the "
            "variances from smooth_variances."
        ) from None
    doubts.check_spread(given.values, ids, "vardir", "areas")
    doubts.check_vardir(given.values, y, given.label, spec.response.label)
    return given.values


def _flag_exact(sample: Sample, listed: AreaList) -> tuple[Sample, AreaList]:
    """Flag the areas whose sampling error is nothing beside the others'."""
    exact = np.zeros(len(listed.ids), bool)
    if (given := sample.sides.get("n_eff")) is None:
        variances = sample.sides["vardir"].values
        # Among totals, a small area has a small variance however noisy it is.
        relative = variances / np.where(sample.y != 0, sample.y**2, np.inf)
        tiny = (v <= 1e-5 * np.median(v) for v in (variances, relative))
        exact[listed.sampled] = np.logical_and(*tiny)
    else:
        sizes, exact[listed.sampled] = in_fit(given.values, sample.y)
        sample = sample.with_arguments(n_eff=RowArgument(given.label, sizes))
    return sample, replace(listed, exact=exact if exact.any() else None)


def _warn_bias(
    spec: Specification, sample: Sample, listed: AreaList, transform: str | None
) -> None:
    """Warn where the weights depend on the estimates themselves."""
    y = sample.y
    if listed.unrated is not None and listed.unrated.any() and y.min() >= 0:
        rows = spec.frame.iloc[listed.positions[listed.unrated]]
        zeros = variables.read(spec.response, rows, "number").values == 0
        if zeros.any():
            warn(
                f"Areas {listing(listed.without_vardir[zeros], 5)} have an estimate of "
                "0 and no variance. They stay out of the fit, which biases it upward. "
                "Use transform='logit' with n_eff=, or smooth_variances.",
                DataWarning,
            )
    if transform == "log" and y.min() > 0:
        variances = sample.sides["vardir"].values
        n = sample_sizes(spec.frame)[listed.positions[listed.sampled]]
        noisy = np.median(variances / y**2) > 0.02
        if noisy and not follows_estimates(y**2, variances, n):
            warn(
                "vardir does not rise with the estimates, as if it were smoothed. On "
                "the log scale the high ones then weigh more, which biases the fit "
                "upward. Give vardir as a smoothed squared CV times the squared "
                "estimate.",
                DataWarning,
            )


def _graph(spec: Specification, listed: AreaList, areas: Any, neighbours: Any) -> Graph:
    known = spec.frame.index.unique()
    if areas is not None:
        known = codes(side_ids(spec.frame, areas, "areas"), "areas")[1]
    ordered = listed.ids[np.argsort(~listed.sampled, kind="stable")]
    neighbours = indexed_by(neighbours, listed.ids.name)
    return read_graph(
        neighbours, columns.labels(list(ordered)), columns.labels(list(known))
    )


def prepare(
    spec: Specification,
    missing: str,
    vardir: Any,
    areas: Any,
    transform: str | None = None,
    n_eff: Any = None,
    neighbours: Any = None,
) -> FayHerriotSetup:
    """Read the areas with their sampling variances, and any neighbours."""
    if transform in ("logit", "arcsine"):
        sizes = effective_sizes(spec, vardir, n_eff)
        sample, listed = build_areas(spec, sizes, areas, missing, "n_eff")
    else:
        sample, listed = build_areas(spec, vardir, areas, missing)
    ids, y, name = listed.ids[listed.sampled], sample.y, spec.response.label
    variances = direct = _checked_variances(spec, sample, listed, vardir)
    _warn_bias(spec, sample, listed, transform)
    sample, listed = _flag_exact(sample, listed)
    repeated = listed.ids[listed.ids.duplicated()]
    if areas is not None and len(repeated):
        raise ValueError(
            f"areas must have one row each, but {listing(repeated.unique())} have "
            "more. For unit-level data, use pspline_mixed."
        )
    if transform is not None:
        (sample, variances), name = (
            _transformed(sample, ids, name, transform),
            f"{transform}({name})",
        )
    graph = None if neighbours is None else _graph(spec, listed, areas, neighbours)
    unknown = np.full(len(ids), np.nan)
    own = SampledAreas(
        listed.label, ids, DirectEstimates(unknown, y, y, direct, unknown), None
    )
    groups = Groups(np.arange(len(ids)), len(ids), graph=graph)
    setup = replace(set_up(spec, sample, Weights(1 / variances), groups), response=name)
    more = {"areas": own, "listed": listed, "transform": transform, "graph": graph}
    return extended(setup, FayHerriotSetup, frame=spec.frame.copy(deep=False), **more)
