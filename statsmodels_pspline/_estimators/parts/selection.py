"""How a fit's model was selected, as far as its statistics must allow for that."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import pandas as pd

from ..._smallarea.predictor import AreaPredictor
from ..._typing import Array

R = TypeVar("R")  # the class of the record that holds this part


class Selection(Generic[R]):
    """No selection: the model was fitted as it was written.

    Where a method returns None, the record's own statistic stands.
    """

    def curve_tests(self, record: R) -> Array | None:
        """Return tests of the curves that the selection has not biased."""
        return None

    def efficiency(self, record: R) -> pd.Series | None:
        """Return each term's efficiency over the selection's own baseline."""
        return None

    def for_bootstrap(self, record: R, predictor: AreaPredictor) -> AreaPredictor:
        """Return an area predictor whose replicates each repeat the selection."""
        return predictor

    def without_rows(self) -> Selection[R]:
        """Return the selection without anything that has a value for each row."""
        return self


NO_SELECTION: Selection[Any] = Selection()
