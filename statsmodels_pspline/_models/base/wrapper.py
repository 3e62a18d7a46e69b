"""statsmodels' wrapper around results, which is what ``fit`` returns."""

from __future__ import annotations

import copy
from typing import IO, Any, TypeVar, cast

from statsmodels.base.wrapper import ResultsWrapper, populate_wrapper

from ... import _saved
from ..._typing import FilePath
from .results import SplineResults

R = TypeVar("R", bound=SplineResults)


@_saved.public_class_for(ResultsWrapper)
class Wrapper(ResultsWrapper):
    """Attaches the user's labels to the arrays of a result."""

    _wrap_attrs = {
        "params": "columns",
        "bse": "columns",
        "tvalues": "columns",
        "pvalues": "columns",
        "fittedvalues": "rows",
        "resid": "rows",
        "resid_pearson": "rows",
        "resid_deviance": "rows",
        "normalized_cov_params": "cov",
    }
    _wrap_methods = {"cov_params": "cov", "conf_int": "columns"}

    def __reduce__(self) -> tuple[Any, ...]:
        return _saved.wrap, (self._results,)

    def __copy__(self) -> Wrapper:
        return Wrapper(copy.copy(self._results))

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {self._results.model.endog_names}>"

    def save(self, fname: FilePath | IO[bytes], remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    save.__doc__ = SplineResults.save.__doc__
    load = SplineResults.load


populate_wrapper(Wrapper, SplineResults)


def wrapped(results: R) -> R:
    """Return results in their wrapper, typed as the results themselves.

    The wrapper passes on every member of the results, which a type checker cannot see.
    Without the cast, an editor would complete nothing after ``fit()``.
    """
    return cast(R, Wrapper(results))
