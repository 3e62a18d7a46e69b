"""What all the models share."""

import inspect
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from statsmodels.base.model import Model

from ... import _saved
from ..._checks import known_keywords
from ..._design.formula import parsing as formulas
from ..._estimators.fence.candidates import CandidateSearch
from ..._estimators.parts.setup import Setup
from ..._io.saved.document import Content
from ..._typing import Array, ArrayLike, Data
from .labels import Labels
from .refusals import unsupported

M = TypeVar("M", bound="SplineModel")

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
        return _saved.reduce_for_pickle(Content(setup=self._setup, search=self._search))

    def __copy__(self: M) -> M:
        content = Content(setup=self._setup, search=self._search)
        return _saved.model_from_content(type(self), content)

    @classmethod
    def _from_formula(
        cls: type[M],
        formula: str,
        data: Data,
        options: dict[str, Any],
        **named_options: object,
    ) -> M:
        """Parse a formula, and make the model of it.

        ``options`` are the free keywords of ``from_formula``, and ``named_options``
        those in its signature. All but ``subset`` and ``eval_env`` go to the
        constructor.
        """
        # The constructor's options follow self, endog, exog and smooths.
        option_names = list(inspect.signature(cls.__init__).parameters)[4:]
        valid = [*option_names, "subset", "eval_env"]
        known_keywords(f"{cls.__name__}.from_formula", options, valid)

        subset = options.pop("subset", None)
        eval_env = options.pop("eval_env", None)
        spec = formulas.parse(formula, data, subset, eval_env, cls._paired)
        return cls(spec, **named_options, **options)

    @cached_property
    def data(self) -> Labels:
        """The names of the rows and columns."""
        setup = self._setup
        return Labels(
            xnames=setup.layout.names,
            ynames=setup.response,
            row_labels=setup.sample.index if setup.has_rows else None,
            labelled=setup.labelled,
        )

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

    # endog and exog are None once the rows are removed. Any stands for that case, so
    # that a checker does not ask for a test at every use.

    @property
    def endog(self) -> Array | Any:
        """The response."""
        return self._setup.sample.y.copy() if self._setup.has_rows else None

    @cached_property
    def exog(self) -> Array | Any:
        """The dense design matrix that ``params`` multiplies, built on request."""
        if not self._setup.has_rows:
            return None
        coordinates = self._setup.problem.coordinates
        params_to_local = coordinates.to_local @ coordinates.from_params
        return self._setup.sample.rows.dense(params_to_local)

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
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
