"""What the tables of both area models share: their notes, and their comparison."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, is_real, option
from ..._engine.numerics.linalg import one_thread
from ..._estimators.parts.areas.record import AreaRecord
from ..._smallarea.arguments import AreaArguments
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Label


def _as_text(value: object) -> str:
    """Write an argument for a report: a number, a name, or several by their keys."""
    if isinstance(value, pd.Series | Mapping):
        return "; ".join(f"{key}: {_as_text(entry)}" for key, entry in value.items())
    return f"{value:.10g}" if is_real(value) else str(value)


def with_notes(
    table: pd.DataFrame, record: AreaRecord[Any], alpha: float, **stated: object
) -> pd.DataFrame:
    """Note in a table's ``attrs`` the model and the arguments that a report states.

    Arguments that are None, and a poverty line that is NaN, were not given.
    """
    notes: dict[Label, object] = {
        name: _as_text(value)
        for name, value in stated.items()
        if value is not None and value is not np.nan
    }
    notes["formula"] = record.setup.formula
    notes["level"] = f"{100 - 100 * alpha:.6g}%"
    notes["area_variance"] = float(record.area_covariance[0, 0])
    table.attrs = notes
    return table


def comparison_table(
    record: AreaRecord[Any],
    estimate_means: Callable[[AreaArguments], AreaMeans],
    arguments: AreaArguments,
    *,
    reference: Label | None,
    simultaneous: bool,
) -> pd.DataFrame:
    """Estimate the area means, and return their differences and ranks, with limits."""
    option("In compare_areas, mse", arguments.mse, ("analytic", "bootstrap"))
    simultaneous = flag("simultaneous", simultaneous)

    with one_thread():
        # A benchmark's shift cancels between areas, and an MSE would hide that.
        means = estimate_means(replace(arguments, benchmark=None, benchmark_by=None))
        estimate = means.table["estimate"].to_numpy()

        benchmarked = estimate
        if arguments.checked().benchmark is not None:
            table = estimate_means(replace(arguments, mse=None)).table
            benchmarked = table["estimate"].to_numpy()

        if record.error_model.averages_variances:
            effects_edf = np.inf
        else:
            effects_edf = float(record.effect_edfs[0])
        return means.compared(
            reference=reference,
            simultaneous=simultaneous,
            alpha=arguments.alpha,
            edf=effects_edf,
            benchmark_change=benchmarked - estimate,
        )
