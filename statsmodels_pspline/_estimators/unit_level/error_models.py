"""The models of the errors that only units can have."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.problem import Problem
from ..._engine.core.variance_posterior import PosteriorNode
from ..._smallarea.error_scale import ErrorScale
from ..._smallarea.parts.variances import UnequalVariances
from ..._typing import Array
from ..parts.areas.laplace_errors import LaplaceErrors, posterior_effects
from ..parts.areas.normal_errors import AnyAreaRecord, NormalErrors
from ..parts.family.likelihood import FamilyMeasures


@dataclass(frozen=True, kw_only=True)
class ScaleTerms:
    """The model of the errors' log variance, as a summary shows it.

    Attributes
    ----------
    params, bse, edf : Series
        Its coefficients, the parametric ones' standard errors, and its terms' edf.
    logdet : float
        The sum over the sample of the log variances, relative to the scale.
    """

    params: pd.Series
    bse: pd.Series
    edf: pd.Series
    logdet: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ModelledVariances(NormalErrors):
    """Normal errors whose variances follow a ``scale_formula``.

    The record's scale is their geometric mean over the sample. ``unweighted_products``
    are those without survey weights, if the fit has such weights.
    """

    error_scale: ErrorScale
    terms: ScaleTerms
    unweighted_products: CrossProducts | None = None

    @property
    def parameter_count(self) -> int:
        return round(self.terms.edf.sum()) - 1  # its intercept is the scale

    def unit_variances(self, record: AnyAreaRecord) -> UnequalVariances:
        return UnequalVariances(
            error_scale=self.error_scale,
            unweighted=record.setup.problem.data,
        )

    def score_factors(self, record: AnyAreaRecord) -> Array | float:
        return record.relative_variances

    def modelled_problem(self, record: AnyAreaRecord) -> Problem:
        products = self.unweighted_products or record.problem.data
        return replace(record.problem, data=products)

    def log_likelihood(self, record: AnyAreaRecord) -> float:
        return super().log_likelihood(record) - self.terms.logdet / 2


@dataclass(frozen=True, kw_only=True)
class FamilyErrors(LaplaceErrors):
    """Units with a binomial or a Poisson response, and how well that family fits."""

    measures: FamilyMeasures

    @classmethod
    def of(cls, measures: FamilyMeasures, marginal_llf: float) -> FamilyErrors:
        """Return the errors of a fit with these measures."""
        return cls(
            deviance=measures.deviance,
            marginal_llf=marginal_llf,
            measures=measures,
        )

    def variance_nodes(self, record: AnyAreaRecord) -> list[PosteriorNode]:
        return posterior_effects(record).variance_nodes
