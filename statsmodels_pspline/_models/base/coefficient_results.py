"""The members of all results that give the coefficients and measure the fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ..._checks import flag, listing, strict
from ..._estimators.parts.record import FitRecord
from ..._typing import Array, NewData
from .labels import LabelledMatrix, LabelledVector
from .model import SplineModel
from .refusals import unsupported


class CoefficientResults(LikelihoodModelResults):
    """The coefficients and the measures of fit, read from the record of the fit."""

    _default_use_t = False

    def __init__(
        self,
        model: SplineModel,
        record: FitRecord,
        use_t: bool | None = None,
    ) -> None:
        self.model = model
        self._record = record
        self._use_t = use_t

    @cached_property
    def _cache(self) -> dict[str, Any]:
        """Where statsmodels' inherited properties store their values."""
        return {}

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t rather than the normal."""
        return self._default_use_t if self._use_t is None else self._use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._use_t = flag("use_t", value)

    @property
    def _df(self) -> float:
        """The degrees of freedom of intervals: infinite if they use the normal."""
        return self._record.df if self.use_t else np.inf

    @cached_property
    def params(self) -> LabelledVector:
        """The parametric coefficients, then each smooth's, in the data's units."""
        return self._record.coordinates.to_params @ self._record.coefficients.working

    @cached_property
    def _params_root(self) -> Array:
        """A matrix which, times its transpose, is the covariance of ``params``."""
        return self._record.coordinates.to_params @ self._record.covariance_root

    @property
    def normalized_cov_params(self) -> LabelledMatrix:
        """The covariance of ``params`` over the scale."""
        return self._params_root @ self._params_root.T / self.scale

    @property
    def bse(self) -> LabelledVector:
        """The standard errors of ``params``."""
        return np.sqrt((self._params_root**2).sum(axis=1))

    @property
    def scale(self) -> float:
        """The error variance."""
        return self._record.scale

    @property
    def method(self) -> str:
        """How the smoothing parameters were chosen."""
        return self._record.method

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind the standard errors."""
        return self._record.cov_type.replace("two-way", "cluster")

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._record.fit.converged

    @property
    def nobs(self) -> int:
        """The number of rows that the fit uses."""
        return self._record.setup.nobs

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant, and otherwise 0."""
        return int(self._record.coordinates.level.any())

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term; they sum to the hat matrix's trace."""
        by_column = self._record.fit.edf
        terms = self._record.setup.layout.terms
        by_term = {name: by_column[columns].sum() for name, columns in terms.items()}
        return pd.Series(by_term, name="edf", dtype=float)

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom, less the constant."""
        return self._record.edf - self.k_constant

    @property
    def df_resid(self) -> float:
        """The number of rows, with any frequencies, less the effective df."""
        return self._record.total_frequency - self._record.edf

    @property
    def cp(self) -> float:
        """Mallows's Cp: RSS + 2 * scale * edf."""
        return self._record.lack_of_fit + 2 * self.scale * self._record.edf

    @property
    def gcv(self) -> float:
        """Generalized cross-validation: RSS / (1 - edf / n) ** 2."""
        share = self.df_resid / self._record.total_frequency
        return self._record.lack_of_fit / max(share, 1e-100) ** 2

    @cached_property
    def fittedvalues(self) -> LabelledVector:
        """The fitted means, area effects included."""
        return self._record.fitted() if self._record.setup.has_rows else None

    @property
    def resid(self) -> LabelledVector:
        """The response less ``fittedvalues``."""
        sample = self._record.setup.stored_sample
        return sample.y - self.fittedvalues if sample else None

    def _label_rows(
        self,
        values: Array,
        new: NewData | None,
        index: pd.Index,
    ) -> LabelledVector:
        """Return predictions as a Series, unless their rows were given as arrays.

        The rows are the ``new`` data, or the sample if that is None.
        """
        if new is None:
            labelled = self._record.setup.labelled
        else:
            labelled = not isinstance(new, np.ndarray | list)
        return pd.Series(values, index) if labelled else values

    @strict
    def relative_efficiency(
        self, other: LikelihoodModelResults | None = None
    ) -> pd.Series:
        """Return the variance under a baseline over the variance here.

        Parameters
        ----------
        other : results, optional
            The baseline fit, compared on the coefficients that both have. The
            default is the model's own baseline, which ``summary()`` names.

        Returns
        -------
        Series
            Values above 1 favour this fit.
        """
        if other is None:
            return self._record.efficiency.copy().rename("rel_eff")
        if not hasattr(other, "bse"):
            raise TypeError(
                f"other must be fitted results; got {type(other).__name__}."
            )

        errors = pd.Series(self.bse, self._record.setup.layout.names)
        other_names = getattr(other.bse, "index", other.model.exog_names)
        other_errors = pd.Series(np.asarray(other.bse), other_names)
        shared = errors.index[errors.index.isin(other_errors.index)]
        if shared.empty:
            raise ValueError(
                "The fits have no coefficient in common: this has "
                f"{listing(errors.index, 5)}, and other has "
                f"{listing(other_errors.index, 5)}."
            )

        ratios = other_errors[shared] / errors[shared].replace(0, np.nan)
        return (ratios**2).rename("rel_eff")

    initialize = unsupported("initialize", "results do not change; fit again.")
    t_test_pairwise = unsupported(
        "t_test_pairwise", "pass the differences between levels to t_test."
    )
