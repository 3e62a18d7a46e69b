"""The saved format: a pickle of a version number and plain data.

Saved files call `restore` and `wrap` by name, so both must stay in this module.
The data are dicts, lists, strings, numbers and bytes. Any change to the fields
of a record in `RECORDS`, or to what they mean, needs a new `VERSION`, an entry
in `MIGRATIONS` and a file in tests/saved.
"""

from __future__ import annotations

import dataclasses
import importlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ._design import (
    candidates,
    captured,
    columns,
    contrasts,
    design,
    expressions,
    frames,
    parametric,
    sample,
    slopes,
    smooths,
    unsampled,
    variables,
)
from ._models import (
    base,
    fay_herriot,
    fay_herriot_results,
    fence,
    fence_results,
    gee,
    gee_results,
    gls,
    gls_results,
    mixed,
    mixed_results,
    results,
)
from ._smallarea import direct, survey, unknown_pi
from ._solvers import (
    coordinates,
    crossproducts,
    fit,
    problem,
    sandwich,
    transform,
    whitened,
)
from ._solvers.fence import adaptive
from ._solvers.robust import smoothing
from ._splines import spline

VERSION = 2


def _from_format1(data: Any) -> Any:
    """Mark the fits whose methods were corrected; other new fields have defaults."""
    if isinstance(data, list):
        return [_from_format1(item) for item in data]
    if not isinstance(data, dict):
        return data
    found = {name: _from_format1(item) for name, item in data.items()}
    if found["is"] == "gee results":
        found["_structure"] = found.pop("cov_struct")
    marks = {"estimate": {"format1": True}, "selection": {"screened": False}}
    return found | marks.get(found["is"], {})


# MIGRATIONS[v] turns the plain data of version v into that of version v + 1.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: _from_format1}

RECORDS: dict[str, type] = {
    "area sums": crossproducts.Areas,
    "axis": columns.Axis,
    "choice": adaptive.Choice,
    "contrast": contrasts.Contrast,
    "coordinates": coordinates.Coordinates,
    "cross-products": crossproducts.CrossProducts,
    "curve": coordinates.Curve,
    "dependence": smoothing.Dependence,
    "description": base.Description,
    "design": design.Design,
    "direct": direct.Direct,
    "estimate": results.Estimate,
    "expression": expressions.Expression,
    "fence model": fence.FencedSelection,
    "fenced fh results": fence_results.FencedFayHerriotResults,
    "fenced gls results": fence_results.FencedRegressionResults,
    "fenced mixed results": fence_results.FencedMixedResults,
    "fh model": fay_herriot.PSplineFayHerriot,
    "fh results": fay_herriot_results.PSplineFayHerriotResults,
    "frequencies": adaptive.Frequencies,
    "fit": fit.Fit,
    "gee model": gee.GEESmoothSpline,
    "gee results": gee_results.GEESmoothSplineResults,
    "gls model": gls.PSplineGLS,
    "gls results": gls_results.PSplineGLSResults,
    "listing": unsampled.Listing,
    "menu": candidates.Menu,
    "mixed model": mixed.PSplineMixedLM,
    "mixed results": mixed_results.PSplineMixedLMResults,
    "mixture": unknown_pi.Mixture,
    "parametric part": parametric.ParametricPart,
    "problem": problem.Problem,
    "product": parametric.Product,
    "sample": sample.Sample,
    "sampled areas": survey.Areas,
    "selection": fence_results.Selection,
    "slopes": slopes.Slopes,
    "side": sample.Side,
    "smooth": smooths.Smooth,
    "spline": spline.FrozenSpline,
    "transform": transform.Transform,
    "units": sandwich.Units,
    "variable": variables.Variable,
    "weighting": whitened.Weighting,
}
_TAGS = {kind: tag for tag, kind in RECORDS.items()}


def _encode_index(index: pd.Index) -> dict[str, Any]:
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
        return {
            "values": index.tz_convert(None).to_numpy(),
            "zone": columns.zone_name(index.tz),
        }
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
    plain = (
        "Independence",
        "Exchangeable",
        "Autoregressive",
        "Stationary",
        "Unstructured",
        "Nested",
    )
    return kind.__module__.startswith("statsmodels.genmod.families") or (
        kind.__module__ == "statsmodels.genmod.cov_struct" and kind.__name__ in plain
    )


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
    estimates = {
        n: vars(value)[n]
        for n in ("dep_params", "vcomp_coeff", "scale")
        if n in vars(value)
    }
    return {
        "module": kind.__module__,
        "name": kind.__name__,
        "options": encode(options),
        "estimates": encode(estimates),
    }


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
    """Return plain data; a dict is always a tagged value."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind is list:
        return [encode(item) for item in value]
    tag = next((_TAGS[k] for k in kind.__mro__ if k in _TAGS), None)
    if tag is not None:
        names = getattr(value, "_stored", None) or [
            f.name for f in dataclasses.fields(value)
        ]
        return {"is": tag, **{name: encode(getattr(value, name)) for name in names}}
    if kind is frames.Key:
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
        data = (
            encode(value.ravel().tolist()) if value.dtype == object else value.tobytes()
        )
        return {
            "is": "array",
            "dtype": value.dtype.str,
            "shape": list(value.shape),
            "data": data,
        }
    if isinstance(value, pd.Index):
        return {
            "is": "index",
            "names": encode(list(value.names)),
            "parts": encode(_encode_index(value)),
        }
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
    if tag in RECORDS:
        if dataclasses.is_dataclass(RECORDS[tag]):
            return RECORDS[tag](**parts)
        made: Any = object.__new__(RECORDS[tag])
        vars(made).update(parts)
        return made
    return _DECODERS[tag](**parts)


def _array(dtype: str, shape: list[int], data: Any) -> Any:
    if isinstance(data, bytes):
        return np.frombuffer(data, dtype).reshape(shape).copy()
    return np.fromiter(data, object, len(data)).reshape(shape)


_DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda items: tuple(items),
    "key": lambda items: frames.Key(items),
    "dict": lambda items: dict(items),
    "slice": lambda items: slice(*items),
    "scalar": lambda array: array[()],
    "array": _array,
    "index": lambda names, parts: _decode_index(parts).set_names(names),
    "series": lambda items: pd.Series(*items),
    "setting": _setting,
    "object": captured.thaw,
}


def restore(version: int, data: Any) -> Any:
    """Rebuild a model or a result from any released version of the format."""
    if version > VERSION:
        raise ValueError(
            f"This file has format version {version}, but this release of "
            f"statsmodels_pspline reads up to version {VERSION}. Upgrade the package."
        )
    for step in range(version, VERSION):
        data = MIGRATIONS[step](data)
    return decode(data)


def wrap(found: Any) -> Any:
    """Attach labels to restored results."""
    return results.Wrapper(found)
