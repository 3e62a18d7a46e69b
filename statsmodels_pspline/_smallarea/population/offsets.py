"""The offset and the exposure of a population's rows."""

from collections.abc import Hashable, Mapping

import numpy as np

from ..._checks import listing
from ..._design.data import columns
from ..._design.data.weights import check_sign
from ..._typing import Array
from .poverty_lines import Column


def read_offsets(labels: Mapping[str, Hashable], column: Column) -> Array | None:
    """Return each row's offset plus the log of its exposure; None without either.

    ``labels`` names the columns of the arguments "offset" and "exposure".
    """
    total = None
    for argument, label in labels.items():
        series = column(label, f"The model's {argument}")
        values = columns.numeric(series, argument)[0]
        if np.isnan(values).any():
            rows = listing(series.index[np.isnan(values)], 5)
            raise ValueError(f"{argument} ({label!r}) is missing in rows {rows}.")

        if argument == "exposure":
            if len(values):
                check_sign(values, series.index, argument, zero=False)
            values = np.log(values)
        total = values if total is None else total + values
    return total
