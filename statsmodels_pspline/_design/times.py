"""The times of a series, or of a panel of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._checks import listing
from .._engine.panel import Panel
from .._engine.series import Timeline
from .._typing import Array
from .sample import RowArgument, Sample


def _calendar(time: RowArgument) -> tuple[Array, str]:
    """Count dates in months if each has the same place in its own, and else in days."""
    if time.axis.kind == "number":
        return time.values, ""
    if time.axis.kind == "date":
        dates = pd.DatetimeIndex(time.axis.restore(time.values)).tz_localize(None)
        months = (12 * dates.year + dates.month).to_numpy(float)
        if dates.is_normalized and (
            dates.day.nunique() == 1 or dates.is_month_end.all()
        ):
            return months, " months"
        if dates.is_normalized:  # a change of clocks makes no day longer
            return np.asarray((dates - dates[0]).days, float), " days"
    return time.values, " days"


def timeline_of(sample: Sample) -> tuple[Timeline, str]:
    """Order the rows by any ``groups`` and ``time``, and describe one step.

    Without times, the rows' places in the data count, so a dropped one leaves a gap.
    """
    time, groups, count = (
        sample.sides.get("time"),
        sample.sides.get("groups"),
        len(sample.y),
    )
    series = np.zeros(count, np.intp) if groups is None else groups.values
    places = np.arange(count) if sample.positions is None else sample.positions
    values, unit = (1.0 * places, " rows") if time is None else _calendar(time)
    order = np.lexsort([values, series])
    panel = Panel(series[order], values[order])
    if time is not None and not panel.gaps.all():
        row = order[np.flatnonzero(~panel.first)[panel.gaps == 0][:1]]
        whose = (
            "The series"
            if groups is None
            else f"Series {listing(groups.ids[series[row]])}"
        )
        raise ValueError(
            f"{whose} has tied times: two rows have {time.label} = "
            f"{listing(time.axis.restore(time.values[row]))}."
            + " For a panel, name each row's series in groups=."
            * (groups is None)
        )
    gaps, step = np.full(count, np.inf), panel.step
    gaps[~panel.first] = panel.lags(panel.gaps)
    if len(panel.gaps) and not (panel.gaps % 1).any():
        step = float(np.gcd.reduce(panel.gaps.astype(np.int64)))
        gaps[~panel.first] = panel.gaps / step
    return Timeline(order, gaps), f"{step:g}{unit}".removesuffix("s" * (step == 1))
