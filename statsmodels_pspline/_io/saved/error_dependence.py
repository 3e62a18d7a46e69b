"""The keys "clusters" and "pairs", in which a file holds a fit's error dependence."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._engine.errors.timeline import Timeline
from ..._estimators.parts.setup import Setup
from ..._inference.dependence.base import ErrorDependence
from ..._inference.dependence.clustered import ClusteredErrors
from ..._inference.dependence.independent import IndependentErrors, independent_errors
from ..._inference.dependence.serial import SerialErrors
from ..._inference.dependence.survey import SurveyErrors
from ..._inference.dependence.two_way import TwoWayErrors
from ..._typing import Array


@dataclass(frozen=True)
class Pairs:
    """The section "pairs": the ``ways`` of two-way errors, or the fields of HAC's."""

    ways: Array = field(default_factory=lambda: np.empty((0, 0), np.intp))
    timeline: Timeline | None = None
    lags: int = 0
    rho: float = 0.0
    variance: float = 0.0


def saved_clusters(errors: ErrorDependence[Any]) -> Array | None:
    """Return the value of the key "clusters", which only one-way clusters have."""
    return errors.clusters if isinstance(errors, ClusteredErrors) else None


def saved_pairs(errors: ErrorDependence[Any]) -> Pairs | None:
    """Return the section "pairs", which only two-way and serial errors have."""
    if isinstance(errors, TwoWayErrors):
        return Pairs(ways=errors.ways)
    if isinstance(errors, SerialErrors):
        return Pairs(
            timeline=errors.timeline,
            lags=errors.lags,
            rho=errors.rho,
            variance=errors.variance,
        )
    return None


def restored_errors(
    setup: Setup, cov_type: str, clusters: Array | None, pairs: Pairs | None
) -> ErrorDependence[Any]:
    """Return the error dependence of a saved fit, as far as its tests need it."""
    if clusters is not None:
        return ClusteredErrors(clusters)
    if pairs is not None:
        if pairs.timeline is None:
            return TwoWayErrors(pairs.ways)
        return SerialErrors(
            timeline=pairs.timeline,
            lags=pairs.lags,
            rho=pairs.rho,
            variance=pairs.variance,
        )
    if not setup.has_rows:  # the tests were made before the rows were dropped
        return IndependentErrors()
    if setup.sample.sampling is not None:
        return SurveyErrors(setup.sample.sampling)
    return independent_errors(cov_type, getattr(setup, "ranks", None))
