"""The keys "clusters" and "pairs", in which a file holds a fit's error dependence."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._engine.errors.timeline import Timeline
from ..._estimators.parts.setup import Setup
from ..._inference.dependence.base import AnyDependence
from ..._inference.dependence.clustered import ClusteredErrors
from ..._inference.dependence.independent import IndependentErrors, independent_errors
from ..._inference.dependence.serial import SerialErrors
from ..._inference.dependence.survey import SurveyErrors
from ..._inference.dependence.two_way import TwoWayErrors
from ..._typing import Array
from .sections import Attributes


@dataclass(frozen=True)
class Pairs:
    """The section "pairs": the ``ways`` of two-way errors, or the fields of HAC's."""

    ways: Array = field(default_factory=lambda: np.empty((0, 0), np.intp))
    timeline: Timeline | None = None
    lags: int = 0
    rho: float = 0.0
    variance: float = 0.0

    def errors(self) -> TwoWayErrors | SerialErrors:
        """Return the two-way or the serial errors that the section describes."""
        if self.timeline is None:
            return TwoWayErrors(self.ways)
        return SerialErrors(
            timeline=self.timeline,
            lags=self.lags,
            rho=self.rho,
            variance=self.variance,
        )


@dataclass(frozen=True)
class SavedErrors:
    """Stands in for an `ErrorDependence`, as far as a fit's tests need it.

    One-way clusters have ``clusters``, and two-way and serial errors have ``pairs``.
    Any other dependence follows from the model and the fit's ``cov_type``.
    """

    clusters: Array | None = None
    pairs: Pairs | None = None

    @classmethod
    def of(cls, errors: AnyDependence) -> SavedErrors:
        """Return what a file holds of the dependence between a fit's errors."""
        if isinstance(errors, ClusteredErrors):
            return cls(clusters=errors.clusters)
        if isinstance(errors, TwoWayErrors):
            return cls(pairs=Pairs(ways=errors.ways))
        if isinstance(errors, SerialErrors):
            pairs = Pairs(
                timeline=errors.timeline,
                lags=errors.lags,
                rho=errors.rho,
                variance=errors.variance,
            )
            return cls(pairs=pairs)
        return cls()

    def restored(self, record: Attributes) -> AnyDependence:
        """Return the error dependence of the saved fit that has these attributes."""
        if self.clusters is not None:
            return ClusteredErrors(self.clusters)
        if self.pairs is not None:
            return self.pairs.errors()

        setup: Setup = record["setup"]
        if not setup.has_rows:  # the tests were made before the rows were dropped
            return IndependentErrors()
        if setup.sample.sampling is not None:
            return SurveyErrors(setup.sample.sampling)
        return independent_errors(record["cov_type"], getattr(setup, "ranks", None))
