"""Reading direct estimates, with their variances, their scale and their neighbours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.data import column_checks, columns, ids, variables
from ..._design.data.area_list import AreaList, build_areas
from ..._design.data.codes import label_index
from ..._design.data.effective_sizes import (
    effective_sizes,
    sample_sizes,
    sizes_for_fit,
    variances_follow_estimates,
)
from ..._design.data.frames import argument_column, id_column
from ..._design.data.neighbours import indexed_by, read_graph
from ..._design.data.row_arguments import RowArgument
from ..._design.data.sample import Sample
from ..._design.data.weights import check_sign
from ..._design.formula.specification import Specification
from ..._engine.errors.whitening.weights import Weights
from ..._engine.random.graph import Graph
from ..._smallarea.predictor import SampledAreas
from ..._survey.direct import DirectEstimates
from ..._typing import Array, RowValues
from ...exceptions import DataWarning
from ..parts.response_scale import IDENTITY_SCALE, AreaTransform, ResponseScale
from ..parts.setup import set_up
from .setup import AreaLevelSetup, area_groups

# An area is taken as observed in full if its variance and its squared CV are both this
# small a share of their medians.
_EXACT_VARIANCE_SHARE = 1e-5
# Below this median squared CV, the log of smoothed variances biases the fit too little
# to warn of.
_NOISY_SQUARED_CV = 0.02


def _vardir(sample: Sample) -> RowArgument:
    """Return the sampling variances of a model that was not given effective sizes."""
    assert sample.arguments.vardir is not None
    return sample.arguments.vardir


def _check_range(y: Array, area_ids: pd.Index, name: str, transform: str) -> None:
    """Refuse direct estimates that the named transform is not defined for."""
    if transform == "log":
        outside = y <= 0
        rule = "be positive; 'logit' and 'arcsine' take rates of 0"
    else:
        outside = (y < 0) | (y > 1)
        rule = "lie between 0 and 1, and not be a percentage"
    if outside.any():
        raise ValueError(
            f"With transform={transform!r}, {name} must {rule}. Areas "
            f"{listing(area_ids[outside], 5)} have {listing(y[outside], 5)}."
        )


def _on_model_scale(
    sample: Sample,
    name: str,
    transform: AreaTransform,
) -> tuple[Sample, Array]:
    """Return the sample with its estimates transformed, and their variances there."""
    n_eff = sample.arguments.n_eff
    precision = 1 / _vardir(sample).values if n_eff is None else n_eff.values
    transformed, variances = transform.scale.forward(sample.y, precision)
    sample = sample.with_arguments(response=RowArgument(name, sample.y))
    return replace(sample, y=transformed), variances


def _variances_of_rates(
    spec: Specification,
    y: Array,
    n_eff: Array,
    listed: AreaList,
    vardir: RowValues | None,
) -> Array:
    """Return the variances of direct rates: ``vardir``, or else p (1 - p) / n_eff.

    The latter is NaN for a rate of 0 or 1.
    """
    area_ids = listed.ids[listed.sampled]
    check_sign(n_eff, area_ids, "n_eff", zero=False, unit="areas")
    if vardir is None:
        return np.where(y % 1, y * (1 - y) / n_eff, np.nan)

    column = argument_column(spec.frame, vardir, "vardir").iloc[
        listed.positions[listed.sampled]
    ]
    variances = columns.numeric(column, "vardir")[0]
    check_sign(np.nan_to_num(variances), area_ids, "vardir", zero=True, unit="areas")
    return variances


def _direct_variances(
    spec: Specification,
    sample: Sample,
    listed: AreaList,
    vardir: RowValues | None,
) -> Array:
    """Check and return the direct estimates' sampling variances, before a transform."""
    n_eff = sample.arguments.n_eff
    if n_eff is not None:
        return _variances_of_rates(spec, sample.y, n_eff.values, listed, vardir)

    area_ids = listed.ids[listed.sampled]
    variances = _vardir(sample).values
    try:
        check_sign(variances, area_ids, "vardir", zero=False, unit="areas")
    except ValueError as error:
        raise ValueError(
            f"{error} For rates of 0 or 1, use transform='logit'; or else take the "
            "variances from smooth_variances."
        ) from None
    column_checks.check_spread(variances, area_ids, "vardir", "areas")
    column_checks.check_vardir(
        variances, sample.y, _vardir(sample).label, spec.response.label
    )
    return variances


def _flag_exact(sample: Sample, listed: AreaList) -> tuple[Sample, AreaList]:
    """Flag the areas whose sampling error is nothing beside the others'.

    The sample comes back with any effective sizes as the fit is to use them.
    """
    exact = np.zeros(len(listed.ids), bool)
    n_eff = sample.arguments.n_eff
    if n_eff is None:
        variances = _vardir(sample).values
        # Among totals, a small area has a small variance however noisy it is.
        squared_cvs = variances / np.where(sample.y != 0, sample.y**2, np.inf)
        tiny_variance = variances <= _EXACT_VARIANCE_SHARE * np.median(variances)
        tiny_cv = squared_cvs <= _EXACT_VARIANCE_SHARE * np.median(squared_cvs)
        exact[listed.sampled] = tiny_variance & tiny_cv
    else:
        sizes, exact[listed.sampled] = sizes_for_fit(n_eff.values, sample.y)
        sample = sample.with_arguments(n_eff=RowArgument(n_eff.label, sizes))
    return sample, replace(listed, exact=exact if exact.any() else None)


def _warn_zeros_left_out(spec: Specification, sample: Sample, listed: AreaList) -> None:
    """Warn of direct estimates of zero that stay out of the fit, without a variance."""
    if (
        listed.lacks_vardir is None
        or not listed.lacks_vardir.any()
        or sample.y.min() < 0
    ):
        return
    rows = spec.frame.iloc[listed.positions[listed.lacks_vardir]]
    zeros = variables.read(spec.response, rows, "number").values == 0
    if zeros.any():
        warn(
            f"Areas {listing(listed.without_vardir[zeros], 5)} have an estimate of "
            "0 and no variance. They stay out of the fit, which biases it upward. "
            "Use transform='logit' with n_eff=, or smooth_variances.",
            DataWarning,
        )


def _warn_smoothed_under_log(
    spec: Specification,
    sample: Sample,
    listed: AreaList,
) -> None:
    """Warn of variances that do not rise with their estimates, under the log."""
    y = sample.y
    if y.min() <= 0:
        return
    variances = _vardir(sample).values
    n = sample_sizes(spec.frame)[listed.positions[listed.sampled]]
    noisy = np.median(variances / y**2) > _NOISY_SQUARED_CV
    if noisy and not variances_follow_estimates(y**2, variances, n):
        warn(
            "vardir does not rise with the estimates, as if it were smoothed. On "
            "the log scale the high ones then weigh more, which biases the fit "
            "upward. Give vardir as a smoothed squared CV times the squared "
            "estimate.",
            DataWarning,
        )


def _check_one_row_each(listed: AreaList) -> None:
    """Refuse area ids that stand in several rows."""
    repeated = listed.ids[listed.ids.duplicated()]
    if len(repeated):
        raise ValueError(
            f"areas must have one row each, but {listing(repeated.unique())} have "
            "more. For unit-level data, use pspline_mixed."
        )


def _neighbour_graph(
    spec: Specification,
    listed: AreaList,
    areas: RowValues | None,
    neighbours: object,
) -> Graph:
    """Return the graph of neighbouring areas, numbered with the sampled ones first."""
    if areas is None:
        in_data = spec.frame.index.unique()
    else:
        in_data = ids.codes(id_column(spec.frame, areas, "areas"), "areas")[1]
    sampled_first = listed.ids[np.argsort(~listed.sampled, kind="stable")]
    return read_graph(
        indexed_by(neighbours, listed.ids.name),
        label_index(list(sampled_first)),
        label_index(list(in_data)),
    )


def _sampled_areas(
    listed: AreaList, estimates: Array, variances: Array
) -> SampledAreas:
    """Return the sampled areas with their direct estimates, of unknown sample sizes."""
    unknown = np.full(len(estimates), np.nan)
    direct = DirectEstimates(
        n=unknown,
        mean=estimates,
        estimate=estimates,
        variance=variances,
        size=unknown,
    )
    return SampledAreas(
        label=listed.label,
        ids=listed.ids[listed.sampled],
        direct=direct,
        weighted=None,
    )


def prepare(
    spec: Specification,
    missing: str,
    *,
    vardir: RowValues | None,
    areas: RowValues | None,
    transform: str | None = None,
    n_eff: RowValues | None = None,
    neighbours: object = None,
) -> AreaLevelSetup:
    """Read the areas with their sampling variances, and any neighbours."""
    if transform in ("logit", "arcsine"):
        sizes = effective_sizes(spec, vardir, n_eff)
        sample, listed = build_areas(spec, sizes, areas, missing, "n_eff")
    else:
        sample, listed = build_areas(spec, vardir, areas, missing)

    variances = _direct_variances(spec, sample, listed, vardir)
    _warn_zeros_left_out(spec, sample, listed)
    if transform == "log":
        _warn_smoothed_under_log(spec, sample, listed)
    sample, listed = _flag_exact(sample, listed)
    if areas is not None:
        _check_one_row_each(listed)
    sampled_areas = _sampled_areas(listed, sample.y, variances)

    name = spec.response.label
    response_scale: ResponseScale = IDENTITY_SCALE
    if transform is not None:
        _check_range(sample.y, sampled_areas.ids, name, transform)
        response_scale = AreaTransform(name=transform)
        sample, variances = _on_model_scale(sample, name, response_scale)
        name = f"{transform}({name})"

    graph = None
    if neighbours is not None:
        graph = _neighbour_graph(spec, listed, areas, neighbours)
    groups = area_groups(sample, graph)
    return set_up(spec, sample, Weights(1 / variances), groups).extended(
        AreaLevelSetup,
        response=name,
        response_scale=response_scale,
        frame=spec.frame.copy(deep=False),
        areas=sampled_areas,
        listed=listed,
        graph=graph,
    )
