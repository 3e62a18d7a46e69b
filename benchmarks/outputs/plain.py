"""Any output of the package as plain data: float arrays, texts and lists of texts."""

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.families import Family
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

Leaf = np.ndarray | str | list[str]
# The leaves of one output, each under its path, such as "['mse'].dtype".
Leaves = dict[str, Leaf]


def public_names(owner: Any) -> list[str]:
    """Return the names of an object's public attributes and methods."""
    return [name for name in dir(owner) if not name.startswith("_")]


def flatten(value: Any, path: str = "") -> Leaves:
    """Return the numbers, labels and types in a value, each under its path."""
    if isinstance(value, float | np.floating):
        return {path: np.array(value, float)}
    if value is None or isinstance(value, str):
        # An address is no output.
        return {path: re.sub(r" at 0x[0-9a-f]+", "", str(value))}
    if isinstance(value, int | np.integer | np.bool_):
        return {path: str(value)}
    if isinstance(value, np.ndarray):
        return flatten_array(value, path)
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return flatten_pandas(value, path)
    if isinstance(value, list | tuple):
        if all(isinstance(item, str | int) for item in value):
            return {path: repr(value)}
        return flatten_parts(dict(enumerate(value)), path)
    if isinstance(value, dict):
        return {f"{path}.keys": repr(list(value))} | flatten_parts(value, path)
    if callable(value):
        return {path: "callable"}
    return flatten_object(value, path)


def flatten_parts(parts: dict[Any, Any], path: str) -> Leaves:
    """Return the leaves of all the values of a dict, with their keys in the paths."""
    leaves: Leaves = {}
    for key, part in parts.items():
        leaves |= flatten(part, f"{path}[{key!r}]")
    return leaves


def flatten_array(array: np.ndarray, path: str) -> Leaves:
    """Return an array as a copy if it holds floats, and otherwise as texts."""
    if array.dtype.kind == "f":
        return {path: np.array(array)}
    layout = f"{array.dtype} {array.shape}"
    if array.dtype == object:
        parts = dict(enumerate(array.ravel()))
        if any(isinstance(part, float | np.ndarray) for part in parts.values()):
            return {f"{path}.layout": layout} | flatten_parts(parts, path)
    return {path: [layout, *map(repr, array.ravel().tolist())]}


def flatten_pandas(value: pd.DataFrame | pd.Series | pd.Index, path: str) -> Leaves:
    """Return the values, labels, dtypes and ``attrs`` of a pandas object."""
    if isinstance(value, pd.Index):
        layout = f"{type(value).__name__} {value.dtype} {list(value.names)}"
        return {path: [layout, *map(repr, value)]}

    leaves = flatten(value.index, f"{path}.index")
    leaves |= flatten_parts(value.attrs, f"{path}.attrs")
    if isinstance(value, pd.Series):
        leaves[f"{path}.layout"] = f"Series {value.name!r} {value.dtype}"
        return leaves | flatten_array(value.to_numpy(), path)

    leaves |= flatten(value.columns, f"{path}.columns")
    leaves[f"{path}.dtypes"] = [str(dtype) for dtype in value.dtypes]
    if value.shape[1] > 16:
        return leaves | flatten_array(value.to_numpy(), path)
    for name, column in value.items():
        leaves |= flatten_array(column.to_numpy(), f"{path}[{name!r}]")
    return leaves


def flatten_object(value: Any, path: str) -> Leaves:
    """Return the leaves of a summary, a test, a family or another object."""
    if isinstance(value, Summary):
        return {path: value.as_text()}
    if isinstance(value, Family):
        return {path: f"{type(value).__name__} {type(value.link).__name__}"}
    if isinstance(value, WaldTestResults):
        return flatten(value.table, path)

    if isinstance(value, CovStruct):
        names = ["dep_params"]
    elif isinstance(value, ModelData):
        names = ["xnames", "ynames", "param_names", "row_labels"]
    elif isinstance(value, ContrastResults):
        names = ["effect", "sd", "statistic", "pvalue", "df_denom", "distribution"]
    elif type(value).__module__.startswith("statsmodels_pspline"):
        names = public_names(value)
    else:
        return flatten(repr(value), path)
    return flatten_parts({name: getattr(value, name, None) for name in names}, path)
