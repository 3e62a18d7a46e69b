"""The default times of a panel's rows."""

import pandas as pd

from ..._design.data import ids
from ..._design.data.frames import id_column
from ..._typing import Array, RowValues


def visit_numbers(frame: pd.DataFrame, groups: RowValues) -> Array:
    """Number each group's rows before any are dropped, so that those leave gaps."""
    codes = pd.Series(ids.codes(id_column(frame, groups, "groups"), "groups")[0])
    return codes.groupby(codes).cumcount().to_numpy()
