"""What all the models share."""

import inspect
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.base.model import Model

from ... import _saved
from ..._checks import known_keywords
from ..._design.formula import parsing as formulas
from ..._estimators.fence.candidates import CandidateSearch
from ..._estimators.parts.setup import Setup
from ..._io.saved.document import Content
from ..._saved import holding
from ..._typing import Array
from .labels import Labels
from .refusals import unsupported

_NO_LIKELIHOOD = (
    "the coefficients are penalized, so they do not maximize a likelihood of their "
    "own. See the results' llf and cov_params()."
)


class SplineModel(Model):
    """A model of parametric terms and penalized splines."""

    _setup: Setup
    _search: CandidateSearch | None = None
    _paired = False  # whether the response may be successes and failures

    def __reduce__(self) -> tuple[Any, ...]:
        return _saved.reduced(Content(self._setup, self._search))

    def __copy__(self) -> Any:
        return holding(type(self), Content(self._setup, self._search))

    @classmethod
    def _from_formula(
        cls, formula: str, data: Any, kwargs: dict[str, Any], **sides: Any
    ) -> Any:
        """Parse a formula, and pass the options on to the constructor."""
        own = list(inspect.signature(cls.__init__).parameters)[4:]
        valid = [*own, "subset", "eval_env"]
        known_keywords(f"{cls.__name__}.from_formula", kwargs, valid)
        subset, eval_env = kwargs.pop("subset", None), kwargs.pop("eval_env", None)
        spec = formulas.parse(formula, data, subset, eval_env, cls._paired)
        return cls(spec, **sides, **kwargs)

    @cached_property
    def data(self) -> Labels:
        """The names of the rows and columns."""
        setup = self._setup
        index = None if not setup.has_rows else setup.sample.index
        return Labels(setup.layout.names, setup.response, index, setup.labelled)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model of arrays."""
        return self._setup.formula

    @property
    def nobs(self) -> int:
        """The number of rows that the fit uses."""
        return self._setup.nobs

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant, and otherwise 0."""
        return int(self._setup.problem.coordinates.level.any())

    @property
    def endog(self) -> Array | None:
        """The response."""
        return None if not self._setup.has_rows else self._setup.sample.y.copy()

    @cached_property
    def exog(self) -> Array | None:
        """The dense design matrix that ``params`` multiplies, built on request."""
        sample, columns = self._setup.stored_sample, self._setup.problem.coordinates
        matrix = columns.to_local @ columns.from_params
        return None if sample is None else sample.rows.dense(matrix)

    def predict(self, params: Any, exog: Any = None) -> Array:
        """Multiply rows of the design matrix by ``params``.

        Parameters
        ----------
        params : array_like
        exog : array_like, optional
            Laid out as ``model.exog``, which is the default. For a data frame,
            use the results' ``predict``.

        Returns
        -------
        ndarray
            The linear predictor, without area effects.
        """
        if exog is not None:
            return np.asarray(exog, float) @ np.asarray(params, float)
        coordinates = self._setup.problem.coordinates
        working = coordinates.from_params @ np.asarray(params, float)
        return self._setup.sample.rows.times(coordinates.to_local @ working)

    loglike = unsupported("loglike", _NO_LIKELIHOOD)
    score = unsupported("score", _NO_LIKELIHOOD)
    hessian = unsupported("hessian", _NO_LIKELIHOOD)
    information = unsupported("information", _NO_LIKELIHOOD)
    initialize = unsupported("initialize", "a model does not change; make a new one.")
