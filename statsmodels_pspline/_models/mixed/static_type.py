"""The type that a checker sees for the results of `PSplineMixedLM.fit`.

With a ``family`` they have more members, and four methods take more keywords. The
family is given to the model and not to ``fit``, so a checker cannot tell which results
it has, and must allow what either allows. At run time this is the public class.
"""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._io.plots.figures import Panels
from ..._typing import Figure, NewData, RowValues, Term
from ..base.labels import LabelledVector
from ..base.prediction import PredictionResults
from .results import PSplineMixedLMResults

if TYPE_CHECKING:

    class AnyMixedResults(PSplineMixedLMResults):
        """`PSplineMixedLMResults`, with or without a ``family``."""

        def __getattr__(self, name: str) -> Any: ...

        def predict(
            self,
            exog: NewData | None = None,
            *,
            include_re: bool = True,
            which: str = "mean",
            offset: RowValues | None = None,
            exposure: RowValues | None = None,
        ) -> LabelledVector: ...

        def get_prediction(
            self,
            exog: NewData | None = None,
            *,
            include_re: bool = True,
            which: str = "mean",
            offset: RowValues | None = None,
            exposure: RowValues | None = None,
        ) -> PredictionResults: ...

        def smooth(
            self,
            term: Term = 0,
            at: NewData | None = None,
            *,
            deriv: int = 0,
            simultaneous: bool = False,
            alpha: float = 0.05,
            which: str = "linear",
        ) -> pd.DataFrame: ...

        def plot_smooth(
            self,
            term: Term | None = None,
            *,
            deriv: int = 0,
            simultaneous: bool = False,
            alpha: float = 0.05,
            which: str = "linear",
            ax: Panels = None,
            fig: Figure | None = None,
        ) -> Figure: ...

else:
    AnyMixedResults = PSplineMixedLMResults
