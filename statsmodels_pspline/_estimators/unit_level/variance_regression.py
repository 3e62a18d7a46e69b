"""The gamma regression of squared residuals that a ``scale_formula`` stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ..._design.data.sample import Sample
from ..._design.matrix.layout import layout
from ..._design.matrix.lookup import variance_ratios
from ..._engine.control import VARIANCE_REGRESSION_TOL
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.irls.glm.laplace_search import maximize_laplace
from ..._engine.irls.reweighting import Reweighted
from ..._engine.numerics.linalg import graded_root
from ..._smallarea.error_scale import ErrorScale
from ..._typing import Array
from ..parts.reduction import reduce_sample
from .error_models import ScaleTerms
from .record import UnitLevelRecord

# How far a log variance may lie from the mean of them all.
_LOG_VARIANCE_SPAN = 14.0
# A row whose residual keeps no more of its error's variance is fitted exactly.
_LEAST_RESIDUAL_SHARE = 1e-6


class VarianceRegression:
    """A log-link gamma regression, each fit of which starts from the last.

    Attributes
    ----------
    undetermined : array
        Flags the rows of whose variance neither they nor any other row say anything.
        They count as having the common variance.
    """

    def __init__(self, sample: Sample) -> None:
        assert sample.design.variance is not None
        self._sample = replace(sample, design=sample.design.variance)
        try:
            self._coordinates = reduce_sample(self._sample).coordinates
        except ValueError as error:
            raise ValueError(f"In scale_formula: {error}") from None
        self._fixed_ratios = variance_ratios(self._sample.design, None)
        self._state: Reweighted | None = None
        self.undetermined = np.zeros(len(sample.y), bool)

    @property
    def state(self) -> Reweighted:
        """Where the last fit ended."""
        assert self._state is not None
        return self._state

    @property
    def _covariance_root(self) -> Array:
        """A root of the covariance of the log variance's working coefficients."""
        return np.sqrt(self.state.pearson_scale) * self.state.fit.root

    def _regress(self, squares: Array, weights: Array) -> Array:
        """Fit squared residuals by REML, with those prior weights.

        Return a matrix with the local coefficients in its first column, and a root of
        their covariance in the others.
        """
        model = GeneralizedModel(
            rows=self._sample.rows,
            y=squares,
            offset=np.zeros(len(squares)),
            weights=weights,
            family=families.Gamma(families.links.Log()),
            coordinates=self._coordinates,
            nobs=len(squares),
        )
        start = self._state
        if start is not None:
            working = model.linearize(start.working.eta) or start.working
            start = replace(start, working=working)
        self._state = maximize_laplace(
            model, "reml", self._fixed_ratios, None, start, VARIANCE_REGRESSION_TOL
        )

        coef = self._state.fit.coef + self._state.problem.preliminary_coef
        working_estimates = np.column_stack([coef, self._covariance_root])
        return self._coordinates.to_local @ working_estimates

    def fit(self, record: UnitLevelRecord, relative: Array) -> ErrorScale:
        """Estimate the log variances, from a fit at those ``relative`` variances."""
        rows = self._sample.rows
        prediction = record.linear_predictor.at(None)
        fit_variance = record.linear_predictor.variance(prediction)
        leverage = fit_variance / (record.scale * relative)
        residual_share = np.clip(1 - leverage, _LEAST_RESIDUAL_SHARE, 1)

        # A row that the fit takes up shows nothing of its variance.
        fitted_exactly = residual_share == _LEAST_RESIDUAL_SHARE
        squares = (record.setup.sample.y - prediction.eta) ** 2 / residual_share
        squares = np.where(
            fitted_exactly, 1.0, np.maximum(squares / record.scale, 1e-10)
        )
        weights = np.where(self.undetermined, 1.0, residual_share)
        estimates = self._regress(squares, weights)

        # If no other row speaks for it either, it must count, and the fit is repeated.
        doubtful = fitted_exactly & ~self.undetermined
        if doubtful.any():
            log_variance_error = rows.squared_norms(estimates[:, 1:])
            doubtful &= log_variance_error > 0.01 / _LEAST_RESIDUAL_SHARE
            self.undetermined |= doubtful
            if doubtful.any():
                return self.fit(record, relative)

        # The log variances average zero, so that the scale is their geometric mean.
        estimates[0] -= rows.totals(np.ones(rows.count)) @ estimates / rows.count
        coef = estimates[:, 0]
        root = estimates[:, 1:]
        log_variances = rows.times(coef).clip(-_LOG_VARIANCE_SPAN, _LOG_VARIANCE_SPAN)
        return ErrorScale(
            coef=coef.copy(),
            root=graded_root(root @ root.T)[0].T,
            limits=np.array([log_variances.min(), log_variances.max()]),
        )

    def terms(self, scale: float, relative: Array) -> ScaleTerms:
        """Return the last fit for a summary, as the model of ``scale * relative``."""
        state = self.state
        coordinates = self._coordinates
        names = layout(self._sample.design, coordinates)

        level = np.log(scale) - state.working.eta.mean()
        coef = (
            state.fit.coef + state.problem.preliminary_coef + level * coordinates.level
        )
        bse = np.linalg.norm(coordinates.to_params @ self._covariance_root, axis=1)
        edf = {term: state.fit.edf[at].sum() for term, at in names.terms.items()}
        return ScaleTerms(
            params=pd.Series(coordinates.to_params @ coef, names.names),
            bse=pd.Series(bse, names.names)[: len(coordinates.parametric)],
            edf=pd.Series(edf),
            logdet=float(np.log(relative).sum()),
        )
