"""The times of a series, or of a panel of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._engine.errors.panel import Panel
from ..._engine.errors.timeline import Timeline
from ..._typing import Array
from .row_arguments import RowArgument
from .sample import Sample

_WEEK = 7  # days by which the dates of a monthly series may differ in their months
_ROUNDING = 0.02  # of a step: 2000 + month / 12, kept to three decimals, is within it


def _calendar(time: RowArgument, series: Array) -> tuple[Array, str]:
    """Count dates in months if each has about the same place in its own, or in days."""
    if time.axis.kind == "number":
        return time.values, ""
    if time.axis.kind == "date":
        dates = pd.DatetimeIndex(time.axis.restore(time.values)).tz_localize(None)
        months = (12 * dates.year + dates.month).to_numpy(float)
        day = dates.day.to_numpy()
        if min(np.ptp(day), np.ptp(dates.days_in_month.to_numpy() - day)) <= _WEEK:
            rows = pd.DataFrame(
                {"series": series, "month": months, "time": time.values}
            )
            if not rows.drop_duplicates().duplicated(["series", "month"]).any():
                return months, " months"
        days = dates.normalize()
        if (dates - days).round("ms").nunique() == 1:  # a change of clocks adds no time
            return np.asarray((days - days[0]).days, float), " days"
    return time.values, " days"


def _in_steps(panel: Panel, dated: bool) -> tuple[Array, float]:
    """Return the gaps in steps, and one step."""
    gaps = panel.gaps
    if not len(gaps):
        return gaps, 1.0
    if not (gaps % 1).any():
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
        # Nobody who meets subjects about once a year thinks of a lag as a day.
        if not dated or np.median(gaps) <= _WEEK * step:
            return gaps / step, step
    whole = np.round(gaps / gaps.min())
    step = float(gaps.sum() / whole.sum())
    if np.abs(gaps / step - whole).max() < _ROUNDING and np.median(whole) <= 4:
        return whole, step
    return panel.lags(gaps), panel.step


def timeline_of(sample: Sample) -> tuple[Timeline, str]:
    """Order the rows by any ``groups`` and ``time``, and describe one step.

    Without times, the rows' places in the data count, so a dropped one leaves a gap.
    """
    time, groups, count = (
        sample.arguments.time,
        sample.arguments.groups,
        len(sample.y),
    )
    series = np.zeros(count, np.intp) if groups is None else groups.values
    places = np.arange(count) if sample.positions is None else sample.positions
    values, unit = (1.0 * places, " rows") if time is None else _calendar(time, series)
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
    gaps = np.full(count, np.inf)
    gaps[~panel.first], step = _in_steps(panel, unit == " days")
    return Timeline(order, gaps), f"{step:g}{unit}".removesuffix("s" * (step == 1))
