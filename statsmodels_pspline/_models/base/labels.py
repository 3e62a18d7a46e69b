"""What statsmodels looks for in ``model.data``, without a dense design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .refusals import unsupported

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

    def wrap_output(self, values: Any, how: str = "columns") -> Any:
        """Return a labelled copy, so that changing it cannot change the result."""
        if values is None or np.ndim(values) == 0:
            return values
        values = np.array(values)
        if not self.labelled:
            return values
        if how == "cov":
            whole = values.shape == (len(self.xnames),) * 2
            return pd.DataFrame(values, self.xnames, self.xnames) if whole else values
        index = self.row_labels if how == "rows" else self.xnames
        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, index)
