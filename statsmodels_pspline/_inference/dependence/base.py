"""What every kind of dependence between a linear model's errors supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from ..._engine.core.fit import Fit
from ..._engine.errors.shared_errors import SharedErrorSummary
from ..._typing import Array
from ..bias import bias_root
from ..covariance.base import CovarianceEstimate, sandwich
from ..hypotheses.hypothesis import Hypothesis
from .rows import LinearModel, WeightedRows, residual_scale
from .solver import Solver

R = TypeVar("R", bound=WeightedRows)


@dataclass(frozen=True)
class Smoothed(Generic[R]):
    """A fit's ``rows``, and the ``errors`` with what smoothing estimated of them."""

    rows: R
    errors: ErrorDependence[R]


class ErrorDependence(ABC, Generic[R]):
    """How the errors of a linear model, or of a GLM's working model, are related.

    A kind of dependence chooses the smoothing, and gives the sandwich's meat, the
    degrees of freedom and the robust test of a curve. It is immutable: `smooth` returns
    a copy that holds its estimates, and `covariance` and `test` are asked of that copy.
    """

    # Whether the smoothing allows for more noise than independent rows would have.
    adjusts_smoothing: ClassVar[bool] = True
    # Whether the rows fall into independent units, such as rows, clusters or PSUs.
    has_independent_units: ClassVar[bool] = True

    @property
    def unit_codes(self) -> Array | None:
        """Each sample row's independent unit, if the units are groups of rows."""
        return None

    @abstractmethod
    def rows(self, model: LinearModel, fit: Fit, scale: float) -> R:
        """Return a fit beside its rows, in the form that the other methods take."""

    @abstractmethod
    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[R]:
        """Fit the model; ``method`` estimates the variance ratios that are NaN."""

    @abstractmethod
    def meat_root(self, rows: R) -> Array:
        """Return a root of the variance of the estimating equations."""

    @abstractmethod
    def df(self, rows: R) -> float:
        """Return the degrees of freedom of t and F tests."""

    @abstractmethod
    def test(
        self, rows: R, covariance: CovarianceEstimate, null: Hypothesis, gram: Array
    ) -> tuple[float, float]:
        """Return the statistic and the p-value of a robust test of one curve.

        ``gram`` holds the cross-products of the working columns and the response.
        """

    def curve_noise(self, fit: Fit) -> SharedErrorSummary | None:
        """Return each curve's error variance, or None if it is the residual one."""
        return None

    def covariance_root(self, rows: R, meat_root: Array) -> Array:
        """Return a root of the sandwich covariance plus the smoothing bias."""
        dependence = self.curve_noise(rows.fit)
        noise = rows.scale if dependence is None else dependence.noise
        bias = bias_root(rows.fit, rows.problem.blocks, noise)
        return sandwich(rows.fit, meat_root, bias)

    def covariance(self, rows: R) -> CovarianceEstimate:
        """Estimate the working coefficients' covariance, as if no term were dropped."""
        all_terms = rows.with_all_terms()
        meat_root = self.meat_root(all_terms)
        return CovarianceEstimate(
            root=self.covariance_root(all_terms, meat_root),
            meat_root=meat_root,
            df=self.df(rows),
            dependence=self.curve_noise(rows.fit),
        )

    def for_record(self) -> ErrorDependence[R]:
        """Return the dependence without the large parts that only `covariance` uses."""
        return self

    def with_fit(self, model: LinearModel, fit: Fit) -> Smoothed[R]:
        """Return the outcome of smoothing: this dependence, and a fit's rows."""
        rows = self.rows(model, fit, residual_scale(model.problem, fit))
        return Smoothed(rows=rows, errors=self)


# A dependence of any kind, and its outcome of smoothing. Each kind has its own class of
# rows, which only that kind's methods take.
AnyDependence: TypeAlias = ErrorDependence[Any]
AnySmoothed: TypeAlias = Smoothed[Any]
