"""Values as plain data: dicts, lists, strings, numbers and bytes.

A dict always has the key "is", whose tag says what it stands for.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._design.data.frames import IdColumns
from ..._design.formula import captured
from ..._design.formula.contrasts import Contrast
from ..._typing import Array
from .indexes import index_from_parts, index_parts
from .settings import is_setting, setting_from_parts, setting_parts

PlainData: TypeAlias = (
    bool | int | float | str | bytes | list["PlainData"] | dict[str, "PlainData"] | None
)


class Fields(dict[str, Any]):
    """A section of a file, as distinct from a dict of the user's."""


def _tagged(tag: str, parts: dict[str, Any]) -> PlainData:
    """Return a plain dict with the ``tag`` of what it stands for, and its parts."""
    return {"is": tag} | {key: encode(part) for key, part in parts.items()}


def _array_parts(array: Array) -> dict[str, Any]:
    """Return an array's dtype, shape and data: bytes, or else a list of its objects."""
    if array.dtype == np.longdouble:  # its bytes differ between platforms
        array = array.astype(float)
    data = array.ravel().tolist() if array.dtype == object else array.tobytes()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": data}


def _array_from_parts(dtype: str, shape: list[int], data: bytes | list[Any]) -> Array:
    """Build a writable array from its bytes, or from a list of its objects."""
    if isinstance(data, bytes):
        return np.frombuffer(data, dtype).reshape(shape).copy()
    return np.fromiter(data, object, len(data)).reshape(shape)


def encode(value: Any) -> PlainData:
    """Return any value as plain data; one of an unknown class is pickled."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind is list:
        return [encode(item) for item in value]

    if kind is Fields:
        return _tagged("section", value)
    if kind is Contrast:
        return _tagged("contrast", {"items": [value.kind, value.settings]})
    if kind is IdColumns:
        return _tagged("key", {"items": list(value)})

    if kind is tuple:
        return _tagged("tuple", {"items": list(value)})
    if kind is dict:
        return _tagged("dict", {"items": [list(pair) for pair in value.items()]})
    if kind is slice:
        return _tagged("slice", {"items": [value.start, value.stop]})

    if isinstance(value, np.generic):
        return _tagged("scalar", {"array": np.asarray(value)})
    if kind is np.ndarray and not value.dtype.names:
        return _tagged("array", _array_parts(value))
    if isinstance(value, pd.Index):
        parts = {"names": list(value.names), "parts": index_parts(value)}
        return _tagged("index", parts)
    if kind is pd.Series:
        return _tagged("series", {"items": [pd.Index(value), value.index]})

    if is_setting(kind):
        return _tagged("setting", setting_parts(value))
    return _tagged("object", captured.freeze(value))


# For each tag, what builds a value from its decoded parts, given as keywords.
_DECODERS: dict[str, Callable[..., Any]] = {
    "section": Fields,
    "contrast": lambda items: Contrast(*items),
    "key": lambda items: IdColumns(items),
    "tuple": lambda items: tuple(items),
    "dict": lambda items: dict(items),
    "slice": lambda items: slice(*items),
    "scalar": lambda array: array[()],
    "array": _array_from_parts,
    "index": lambda names, parts: index_from_parts(parts).set_names(names),
    "series": lambda items: pd.Series(*items),
    "setting": setting_from_parts,
    "object": captured.thaw,
}


def decode(data: PlainData) -> Any:
    """Return the value that `encode` turned into this plain data."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data

    tag = str(data["is"])
    parts = {name: decode(item) for name, item in data.items() if name != "is"}
    if tag in _DECODERS:
        return _DECODERS[tag](**parts)
    # Format 1 has a tag for each of its sections, which its migration reads.
    return Fields(parts, format1=tag)
