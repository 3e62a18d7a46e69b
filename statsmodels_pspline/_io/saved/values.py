"""Values as plain data: dicts, lists, strings, numbers and bytes.

A dict always has the key "is", which says what it stands for.
"""

import importlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._design.data import columns
from ..._design.data.frames import IdColumns
from ..._design.formula import captured
from ..._design.formula.contrasts import Contrast


class Fields(dict[str, Any]):
    """A section of a file, as distinct from a dict of the user's."""


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        return {"levels": [index.get_level_values(k) for k in range(index.nlevels)]}
    if isinstance(index, pd.CategoricalIndex):
        return {key: getattr(index, key) for key in ("codes", "categories", "ordered")}
    if isinstance(index, pd.PeriodIndex):
        return {"values": index.to_timestamp().to_numpy(), "period": index.freqstr}
    if isinstance(index, pd.IntervalIndex):
        return {"left": index.left, "right": index.right, "closed": index.closed}
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        zone = columns.zone_name(index.tz)
        return {"values": index.tz_convert(None).to_numpy(), "zone": zone}
    return {"values": index.to_numpy()}


def _decode_index(parts: dict[str, Any]) -> pd.Index:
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
    return index.to_period(parts["period"]) if "period" in parts else index


def _is_setting(kind: type) -> bool:
    """Tell statsmodels' families, links and correlations, which are saved by name."""
    names = "Independence Exchangeable Autoregressive Stationary Unstructured Nested"
    if kind.__module__ == "statsmodels.genmod.cov_struct":
        return kind.__name__ in names.split()
    return kind.__module__.startswith("statsmodels.genmod.families")


def _encode_setting(value: Any) -> dict[str, Any]:
    kind = type(value)
    options = {
        name: getattr(value, name)
        for name, parameter in inspect.signature(kind).parameters.items()
        if name != "dist_func"
        and getattr(value, name, parameter.default) is not parameter.default
    }
    if "check_link" in inspect.signature(kind).parameters:
        options["check_link"] = False
    names = ("dep_params", "vcomp_coeff", "scale")
    estimates = {name: vars(value)[name] for name in names if name in vars(value)}
    found = {"options": encode(options), "estimates": encode(estimates)}
    return {"module": kind.__module__, "name": kind.__name__, **found}


def _setting(
    module: str, name: str, options: dict[str, Any], estimates: dict[str, Any]
) -> Any:
    # The user saw any warning on making the original, and filters are global: so go
    # round the deprecated lower-case links, and round grid=False.
    kind = getattr(importlib.import_module(module), name)
    made = object.__new__(kind)
    parameters = inspect.signature(kind).parameters
    quiet = {"grid": True} if "grid" in parameters else {}
    (kind.__mro__[1] if name.islower() else kind).__init__(made, **options | quiet)
    vars(made).update({key: options.get(key, False) for key in quiet} | estimates)
    return made


def encode(value: Any) -> Any:
    """Return plain data."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind is list:
        return [encode(item) for item in value]
    if kind is Fields:
        return {"is": "section", **{key: encode(item) for key, item in value.items()}}
    if kind is Contrast:
        return {"is": "contrast", "items": encode([value.kind, value.settings])}
    if kind is IdColumns:
        return {"is": "key", "items": encode(list(value))}
    if kind is tuple:
        return {"is": "tuple", "items": encode(list(value))}
    if kind is dict:
        return {"is": "dict", "items": encode([list(pair) for pair in value.items()])}
    if kind is slice:
        return {"is": "slice", "items": encode([value.start, value.stop])}
    if isinstance(value, np.generic):
        return {"is": "scalar", "array": encode(np.asarray(value))}
    if kind is np.ndarray and not value.dtype.names:
        if value.dtype == np.longdouble:  # its bytes differ between platforms
            value = value.astype(float)
        data = encode(value.ravel().tolist()) if value.dtype == "O" else value.tobytes()
        layout = {"dtype": value.dtype.str, "shape": list(value.shape)}
        return {"is": "array", **layout, "data": data}
    if isinstance(value, pd.Index):
        parts = encode(_encode_index(value))
        return {"is": "index", "names": encode(list(value.names)), "parts": parts}
    if kind is pd.Series:
        return {"is": "series", "items": encode([pd.Index(value), value.index])}
    if _is_setting(kind):
        return {"is": "setting", **_encode_setting(value)}
    return {"is": "object", **captured.freeze(value)}


def decode(data: Any) -> Any:
    """Invert `encode`."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    tag = data["is"]
    parts = {name: decode(item) for name, item in data.items() if name != "is"}
    # Format 1 has a tag for each of its sections.
    return _DECODERS[tag](**parts) if tag in _DECODERS else Fields(parts, format1=tag)


def _array(dtype: str, shape: list[int], data: Any) -> Any:
    if isinstance(data, bytes):
        return np.frombuffer(data, dtype).reshape(shape).copy()
    return np.fromiter(data, object, len(data)).reshape(shape)


_DECODERS: dict[str, Callable[..., Any]] = {
    "section": Fields,
    "contrast": lambda items: Contrast(*items),
    "tuple": lambda items: tuple(items),
    "key": lambda items: IdColumns(items),
    "dict": lambda items: dict(items),
    "slice": lambda items: slice(*items),
    "scalar": lambda array: array[()],
    "array": _array,
    "index": lambda names, parts: _decode_index(parts).set_names(names),
    "series": lambda items: pd.Series(*items),
    "setting": _setting,
    "object": captured.thaw,
}
