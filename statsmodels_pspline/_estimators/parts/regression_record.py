"""What the records of GLS and of the GLM share: rows, and their errors' dependence."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd

from ..._inference.covariance.base import COVARIANCES, CovarianceEstimate
from ..._inference.dependence.base import AnyDependence
from ..._inference.dependence.independent import IndependentErrors
from ..._inference.dependence.rows import WeightedRows
from ..._inference.efficiency import unpenalized_root
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._typing import Array
from .record import FitRecord

R = TypeVar("R", bound="RegressionRecord")


@dataclass(frozen=True, kw_only=True)
class RegressionRecord(FitRecord):
    """A fit with its ``errors``' dependence, and the root of its sandwich's meat."""

    errors: AnyDependence
    meat_root: Array

    @property
    @abstractmethod
    def rows(self) -> WeightedRows:
        """The rows of the linear model that was solved, beside its fit."""

    @property
    def needs_robust_test(self) -> bool:
        return COVARIANCES[self.cov_type].robust

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        covariance = CovarianceEstimate(
            root=self.covariance_root,
            meat_root=self.meat_root,
            df=self.df,
            dependence=self.dependence,
        )
        return self.conventions.robust_test(
            self.errors, self.rows, covariance, hypothesis, gram
        )

    @property
    def has_serial_errors(self) -> bool:
        return not self.errors.has_independent_units

    def cluster_codes(self) -> Array | None:
        return self.errors.unit_codes

    def efficiency_over_baseline(self) -> pd.Series:
        """The baseline is the unpenalized spline on the same knots."""
        gram = self.problem.data.within[:-1, :-1]
        root, is_unique = unpenalized_root(gram, self.meat_root)
        efficiency = self.efficiency_by_term(
            self.term_variances(root), self.covariance_root
        )
        is_curve = efficiency.index.isin(self.design.curve_names)
        return efficiency.where(is_unique | is_curve)

    def without_rows(self: R) -> R:
        return replace(super().without_rows(), errors=IndependentErrors())
