"""A pandas index as arrays and strings, which any release of pandas can read."""

from typing import Any

import pandas as pd

from ..._design.data import columns


def index_parts(index: pd.Index) -> dict[str, Any]:
    """Return the parts that define an index, but for its names.

    Their keys tell the kind of index. A part may be an index itself.
    """
    if isinstance(index, pd.RangeIndex):
        return {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        return {"levels": [index.get_level_values(k) for k in range(index.nlevels)]}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "codes": index.codes,
            "categories": index.categories,
            "ordered": index.ordered,
        }
    if isinstance(index, pd.PeriodIndex):
        return {"values": index.to_timestamp().to_numpy(), "period": index.freqstr}
    if isinstance(index, pd.IntervalIndex):
        return {"left": index.left, "right": index.right, "closed": index.closed}
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        zone = columns.zone_name(index.tz)
        return {"values": index.tz_convert(None).to_numpy(), "zone": zone}
    return {"values": index.to_numpy()}


def index_from_parts(parts: dict[str, Any]) -> pd.Index:
    """Build the unnamed index that `index_parts` took apart."""
    if "range" in parts:
        return pd.RangeIndex(*parts["range"])
    if "levels" in parts:
        return pd.MultiIndex.from_arrays(parts["levels"])
    if "codes" in parts:
        return pd.CategoricalIndex(pd.Categorical.from_codes(**parts))
    if "left" in parts:
        return pd.IntervalIndex.from_arrays(**parts)

    index = pd.Index(parts["values"], tupleize_cols=False)
    if "zone" in parts:
        return index.tz_localize("UTC").tz_convert(parts["zone"])
    if "period" in parts:
        return index.to_period(parts["period"])
    return index
