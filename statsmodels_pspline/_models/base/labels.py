"""What statsmodels looks for in ``model.data``, without a dense design."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import ArrayLike
from .refusals import unsupported

# What a user reads through the results' wrapper: a pandas object if the model has a
# formula or pandas data, and otherwise an array; or None, if the rows that it needs
# were removed. No checker can tell which, and a union of them all would reject
# ``params["x"]``. So these name the usual type, and leave room for the others.
LabelledVector: TypeAlias = pd.Series | Any
LabelledMatrix: TypeAlias = pd.DataFrame | Any

_NO_ANOVA = (
    "it needs patsy's design, and would test a smooth's penalized coefficients as "
    "ordinary ones. Use the results' wald_test_terms() or smooth_table()."
)


@dataclass
class Labels:
    """Names for columns and rows, attached if the user's data had any."""

    xnames: list[str]
    ynames: str
    row_labels: pd.Index | None
    labelled: bool

    @property
    def param_names(self) -> list[str]:
        return self.xnames

    @property
    def cov_names(self) -> list[str]:
        return self.xnames

    # anova_lm asks for the one in statsmodels 0.14, and for the other from 0.15.
    design_info = model_spec = property(unsupported("anova_lm", _NO_ANOVA))

    def wrap_output(self, values: ArrayLike | None, how: str = "columns") -> Any:
        """Return a labelled copy of an array, so that changing it changes no result.

        ``how`` says what it is indexed by: "rows", "columns", or "cov" for a matrix
        of columns by columns. None and scalars pass through.
        """
        if values is None or np.ndim(values) == 0:
            return values
        array = np.array(values)
        if not self.labelled:
            return array

        if how == "cov":
            size = len(self.xnames)
            if array.shape != (size, size):
                return array
            return pd.DataFrame(array, self.xnames, self.xnames)

        index = self.row_labels if how == "rows" else self.xnames
        if array.ndim == 1:
            return pd.Series(array, index)
        return pd.DataFrame(array, index)
