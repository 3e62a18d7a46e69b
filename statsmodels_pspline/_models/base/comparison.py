"""What the tables of both area models share: regions, notes and comparisons."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, is_real, known_keywords, option
from ..._engine.numerics.linalg import one_thread
from ..._estimators.parts.areas.record import AreaRecord
from ..._smallarea.uncertainty.comparison import AreaMeans


def regional(
    benchmark: Any, benchmark_by: Any, indicators: Collection[Any] = ()
) -> Any:
    """Return ``benchmark``. A dict is by region, unless it names ``indicators``."""
    if benchmark_by is None:
        return benchmark
    if benchmark is None:
        raise ValueError(
            "benchmark_by needs benchmark=: a Series by region, or 'direct'."
        )
    by_region = isinstance(benchmark, Mapping) and set(benchmark).isdisjoint(indicators)
    return pd.Series(benchmark) if by_region else benchmark


def described(
    table: pd.DataFrame, record: AreaRecord[Any], alpha: float, **given: Any
) -> pd.DataFrame:
    """Note in ``attrs`` the model and the arguments that a report must state."""

    def text(value: Any) -> str:
        if isinstance(value, pd.Series | Mapping):
            return "; ".join(f"{key}: {text(own)}" for key, own in value.items())
        return f"{value:.10g}" if is_real(value) else str(value)

    stated = (k for k, v in given.items() if v is not None and v is not np.nan)
    table.attrs = {k: text(given[k]) for k in stated} | {
        "formula": record.setup.formula,
        "level": f"{100 - 100 * alpha:.6g}%",
        "area_variance": float(record.area_covariance[0, 0]),
    }
    return table


def compare(
    record: AreaRecord[Any],
    public: Callable[..., Any],
    means: Callable[..., AreaMeans],
    given: dict[str, Any],
    reference: Any,
    simultaneous: bool,
) -> pd.DataFrame:
    """Call ``means`` with the arguments that ``public`` has, and compare its areas."""
    signature = inspect.signature(public)
    known_keywords("compare_areas", given, signature.parameters)
    arguments = {name: p.default for name, p in signature.parameters.items()} | given
    option("In compare_areas, mse", arguments["mse"], ("analytic", "bootstrap"))
    together = flag("simultaneous", simultaneous)
    with one_thread():
        # A benchmark's shift cancels between areas, and an MSE would hide that.
        plain = means(**arguments | {"benchmark": None, "benchmark_by": None})
        estimate = bound = plain.table["estimate"].to_numpy()
        if regional(arguments["benchmark"], arguments["benchmark_by"]) is not None:
            bound = means(**arguments | {"mse": None}).table["estimate"].to_numpy()
        edf = (
            np.inf
            if record.error_model.averages_variances
            else float(record.effect_edfs[0])
        )
        alpha = arguments["alpha"]
        return plain.compared(reference, together, alpha, edf, bound - estimate)
