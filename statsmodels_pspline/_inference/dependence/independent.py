"""Errors that are independent from row to row."""

from dataclasses import dataclass

from ..._engine.core.fit import Fit
from ..._typing import Array
from ..covariance.base import CovarianceEstimate
from ..covariance.independent_rows import ROW_COVARIANCES, RowCovariance
from ..covariance.ranked_set import RankedSet
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import meat_score_test
from ..hypotheses.wild_bootstrap import wild_test
from .base import ErrorDependence, Smoothed
from .rows import LinearModel, WeightedRows
from .solver import Solver


@dataclass(frozen=True)
class IndependentErrors(ErrorDependence[WeightedRows]):
    """Independent errors. Their ``formula`` for the covariance is one of several."""

    formula: RowCovariance = ROW_COVARIANCES["bayes"]

    adjusts_smoothing = False

    def rows(self, model: LinearModel, fit: Fit, scale: float) -> WeightedRows:
        return WeightedRows(model=model, fit=fit, scale=scale)

    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[WeightedRows]:
        """Choose the smoothing by minimizing the criterion ``method`` as it stands."""
        absorbed_df = model.whitening.absorbed_df
        fit = solver.by_method(model.problem, method, fixed_ratios, absorbed_df)
        return self.with_fit(model, fit)

    def meat_root(self, rows: WeightedRows) -> Array:
        return self.formula.meat_root(rows)

    def covariance_root(self, rows: WeightedRows, meat_root: Array) -> Array:
        return self.formula.root(rows, meat_root)

    def df(self, rows: WeightedRows) -> float:
        return self.formula.df(rows)

    def test(
        self,
        rows: WeightedRows,
        covariance: CovarianceEstimate,
        null: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve by the wild bootstrap of rows, or by its normal limit."""
        if self.formula.has_normal_limit and rows.low_leverage:
            return meat_score_test(null, gram, covariance.meat_root, covariance.df)
        return wild_test(rows.units, gram, null, covariance.dependence)


def independent_errors(cov_type: str, ranks: Array | None = None) -> IndependentErrors:
    """Return independent errors with a ``cov_type``; "ranked_set" needs the ranks."""
    if cov_type == "ranked_set":
        assert ranks is not None
        return IndependentErrors(RankedSet(ranks))
    return IndependentErrors(ROW_COVARIANCES[cov_type])
