"""What the records of the models without random effects share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._inference.covariance.base import CovarianceEstimate
from .._inference.dependence.base import ErrorDependence
from .._inference.dependence.rows import WeightedRows
from .._inference.efficiency import unpenalized_root
from .._inference.hypotheses.hypothesis import Hypothesis
from .._typing import Array
from .record import FitRecord, finding


@dataclass(frozen=True, kw_only=True)
class RowsRecord(FitRecord):
    """A fit with its ``errors``' dependence, and the root of its sandwich's meat."""

    errors: ErrorDependence[Any]
    meat_root: Array

    @property
    @abstractmethod
    def rows(self) -> WeightedRows: ...

    def units_of_rows(self) -> Array | None:
        return self.errors.unit_codes

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        covariance = CovarianceEstimate(
            root=self.root,
            meat_root=self.meat_root,
            df=self.df,
            dependence=self.dependence,
        )
        return self.errors.test(self.rows, covariance, hypothesis, gram)

    @finding
    def short_of_knots(self) -> list[str]:
        """Errors that are correlated in time would pass for a pattern."""
        autoregressive = getattr(self, "rho", None) is not None
        if autoregressive or not self.errors.has_independent_units:
            return []
        return super().short_of_knots

    def over_unpenalized(self) -> pd.Series:
        """Return each term's efficiency over the unpenalized spline."""
        gram = self.problem.data.within[:-1, :-1]
        root, unique = unpenalized_root(gram, self.meat_root)
        found = self.over(self.term_variances(root), self.root)
        return found.where(unique | found.index.isin(self.design.curve_names))
