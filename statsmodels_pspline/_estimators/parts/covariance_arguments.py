"""Reading the arguments ``cov_type`` and ``cov_kwds`` into an `ErrorDependence`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, integer, known_keywords, listing, option, warn
from ..._design.data import ids
from ..._design.data.codes import distinct_rows, drop_unused_levels
from ..._design.data.frames import argument_column
from ..._design.data.times import timeline_of
from ..._inference.covariance.base import COVARIANCES, CovarianceType, covariance_of
from ..._inference.dependence.base import AnyDependence
from ..._inference.dependence.clustered import ClusteredErrors
from ..._inference.dependence.independent import independent_errors
from ..._inference.dependence.serial import SerialErrors
from ..._inference.dependence.survey import SurveyErrors
from ..._inference.dependence.two_way import TwoWayErrors
from ..._typing import Array, RowValues
from ...exceptions import DataWarning
from .setup import Setup

# HAC warns if less than this share of neighbouring rows lie within its window.
_MIN_SHARE_IN_WINDOW = 0.05


def chosen_covariance(
    setup: Setup, name: str | None, cov_kwds: Mapping[str, object] | None, default: str
) -> CovarianceType:
    """Return the covariance type that ``cov_type`` names, and check ``cov_kwds``' keys.

    A survey design implies "survey", and two columns of ``groups`` imply "two-way".
    """
    if setup.survey is None:
        cov_type = covariance_of("gls", default if name is None else name)
    else:
        option("With design=, cov_type", name, (None, "survey"))
        cov_type = COVARIANCES["survey"]

    keywords = cov_kwds or {}
    known_keywords(f"cov_kwds of {cov_type.name}", keywords, cov_type.keywords)
    if len(_split_ways(setup, keywords.get("groups"))) == 2:
        return COVARIANCES["two-way"]
    return cov_type


def read_errors(
    setup: Setup,
    cov_type: CovarianceType,
    cov_kwds: Mapping[str, object] | None,
    ranks: Array | None = None,
) -> AnyDependence:
    """Return the dependence between the errors that a covariance type allows for.

    ``ranks`` are the strata of "ranked_set".
    """
    if setup.sample.sampling is not None:
        return SurveyErrors(setup.sample.sampling)
    if cov_type.name == "HAC":
        return _serial_errors(setup, cov_kwds or {})
    if cov_type.name in ("cluster", "two-way"):
        return _clustered_errors(setup, cov_kwds or {})
    return independent_errors(cov_type.name, ranks)


def _serial_errors(setup: Setup, cov_kwds: Mapping[str, object]) -> SerialErrors:
    """Read the ``cov_kwds`` of a HAC covariance, and warn if its window is empty."""
    corrected = flag("use_correction", cov_kwds.get("use_correction", False))
    if cov_kwds.get("maxlags") is None:
        raise ValueError(
            "cov_type='HAC' needs cov_kwds={'maxlags': ...}, the number of steps "
            "in time over which errors may be correlated."
        )
    sample = setup.sample
    if not sample.weights.all():
        raise ValueError("cov_type='HAC' does not go with weights of zero.")

    lags = integer("maxlags", cov_kwds["maxlags"], 0, len(sample.y) - 1)
    timeline, step = timeline_of(sample)
    if lags and (timeline.gaps < lags + 1).mean() < _MIN_SHARE_IN_WINDOW:
        warn(
            f"maxlags={lags} counts steps of {step}, and hardly any two rows of a "
            "series are that close. So the errors allow for no serial correlation.",
            DataWarning,
        )
    return SerialErrors(timeline=timeline, lags=lags, corrected=corrected)


def _clustered_errors(
    setup: Setup, cov_kwds: Mapping[str, object]
) -> ClusteredErrors | TwoWayErrors:
    """Read the ``cov_kwds`` of a covariance that is clustered in one way or in two."""
    corrected = flag("use_correction", cov_kwds.get("use_correction", True))
    if "groups" not in cov_kwds:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")

    groups_by_way = _split_ways(setup, cov_kwds["groups"])
    ways = [_cluster_codes(setup, groups) for groups in groups_by_way]
    if len(ways) == 1:
        return ClusteredErrors(clusters=ways[0], corrected=corrected)
    intersections = distinct_rows(ways)[1]
    return TwoWayErrors(ways=np.array([*ways, intersections]), corrected=corrected)


def _split_ways(setup: Setup, groups: Any) -> list[RowValues]:
    """Split ``cov_kwds["groups"]`` into a name or a column for each way of clusters."""
    # A list this short cannot hold a value for each row.
    if isinstance(groups, list | tuple) and len(groups) <= 3 < setup.problem.data.nobs:
        ways = list(groups)
    elif isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif np.ndim(groups) == 2:
        ways = list(np.transpose(groups))
    else:
        ways = [groups]

    if len(ways) not in (1, 2):
        raise ValueError(f"groups must be one column or two; it has {len(ways)}.")
    return ways


def _cluster_codes(setup: Setup, groups: Any) -> Array:
    """Return each sample row's cluster as a code from 0, given a name or a column.

    A column may have a value for each row of the data, or for each row of the sample.
    """
    sample = setup.sample
    fits_sample = np.ndim(groups) > 0 and len(groups) == len(sample.y)
    if setup.frame is None or (fits_sample and len(groups) != len(setup.frame)):
        labels = argument_column(pd.DataFrame(index=sample.index), groups, "groups")
    else:
        labels = argument_column(setup.frame, groups, "groups")
        if sample.positions is not None:
            labels = labels.iloc[sample.positions]

    codes, levels = ids.codes(labels, "groups")
    if (codes < 0).any():
        raise ValueError(
            f"groups is missing in rows {listing(sample.index[codes < 0], 5)}. "
            "Leave them out of the model, with subset=."
        )

    codes, levels = drop_unused_levels(codes, levels)
    ids.warn_spellings(levels, "groups")
    if len(levels) < 2:
        raise ValueError("cov_type='cluster' needs at least two clusters in groups.")
    return codes
