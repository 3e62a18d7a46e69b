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

# The dates of a monthly series may differ by so many days in their place in the month.
_MONTHLY_SLACK_DAYS = 7
# Dates count in their common divisor only if the median gap is at most so many of it:
# nobody who meets subjects about once a year thinks of a lag as a day.
_MOST_DIVISORS_PER_GAP = 7
# Gaps count as whole steps if they are within this share of a step of that.
# 2000 + month / 12, kept to three decimals, is within it.
_STEP_ROUNDING = 0.02
# Gaps are rounded so only if the median gap is at most so many steps.
_MOST_ROUNDED_STEPS_PER_GAP = 4


def timeline_of(sample: Sample) -> tuple[Timeline, str]:
    """Order the rows by any ``groups`` and ``time``, and describe one step of time.

    Without times, the rows' places in the data count, so a dropped one leaves a gap.
    """
    time = sample.arguments.time
    groups = sample.arguments.groups
    count = len(sample.y)
    series = np.zeros(count, np.intp) if groups is None else groups.values
    if time is None:
        positions = np.arange(count) if sample.positions is None else sample.positions
        times = positions.astype(float)
        unit = "rows"
    else:
        times, unit = _in_calendar_units(time, series)

    order = np.lexsort([times, series])
    panel = Panel(series[order], times[order])
    if time is not None and not panel.gaps.all():
        tied_rows = order[np.flatnonzero(~panel.first)[panel.gaps == 0]]
        raise _tied_times(time, groups, tied_rows[:1])

    gaps_in_steps, step = _gaps_in_steps(panel, in_days=unit == "days")
    gaps = np.full(count, np.inf)
    gaps[~panel.first] = gaps_in_steps

    if step == 1:
        unit = unit.removesuffix("s")
    return Timeline(order=order, gaps=gaps), f"{step:g} {unit}".rstrip()


def _tied_times(
    time: RowArgument, groups: RowArgument | None, row: Array
) -> ValueError:
    """Return the error for a row whose time another row of its series has too."""
    if groups is None:
        whose = "The series"
        hint = " For a panel, name each row's series in groups=."
    else:
        whose = f"Series {listing(groups.ids[groups.values[row]])}"
        hint = ""
    return ValueError(
        f"{whose} has tied times: two rows have {time.label} = "
        f"{listing(time.axis.restore(time.values[row]))}.{hint}"
    )


def _in_calendar_units(time: RowArgument, series: Array) -> tuple[Array, str]:
    """Return the rows' times as numbers, and their unit: "months", "days" or "".

    Dates count months if they are monthly, and calendar days if all have one time of
    day. Other dates, and durations, count elapsed days. Plain numbers have no unit.
    """
    if time.axis.kind == "number":
        return time.values, ""
    if time.axis.kind == "duration":
        return time.values, "days"

    dates = pd.DatetimeIndex(time.axis.restore(time.values)).tz_localize(None)
    months = (12 * dates.year + dates.month).to_numpy(float)
    if _share_place_in_month(dates):
        rows = pd.DataFrame({"series": series, "month": months, "time": time.values})
        if not rows.drop_duplicates().duplicated(["series", "month"]).any():
            return months, "months"

    days = dates.normalize()
    if (dates - days).round("ms").nunique() == 1:  # a change of clocks adds no time
        return np.asarray((days - days[0]).days, float), "days"
    return time.values, "days"


def _share_place_in_month(dates: pd.DatetimeIndex) -> bool:
    """Tell whether dates all lie about as far from their month's start, or its end."""
    day = dates.day.to_numpy()
    days_to_end = dates.days_in_month.to_numpy() - day
    return bool(min(np.ptp(day), np.ptp(days_to_end)) <= _MONTHLY_SLACK_DAYS)


def _gaps_in_steps(panel: Panel, in_days: bool) -> tuple[Array, float]:
    """Return the gaps between a panel's successive times in steps, and one step.

    The step is the greatest common divisor of whole gaps, or else about the least gap
    if all are near multiples of it, or else the panel's own step for irregular times.
    """
    gaps = panel.gaps
    if not len(gaps):
        return gaps, 1.0

    if not (gaps % 1).any():
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
        if not in_days or np.median(gaps) <= _MOST_DIVISORS_PER_GAP * step:
            return gaps / step, step

    multiples = np.round(gaps / gaps.min())
    step = float(gaps.sum() / multiples.sum())
    is_regular = np.abs(gaps / step - multiples).max() < _STEP_ROUNDING
    if is_regular and np.median(multiples) <= _MOST_ROUNDED_STEPS_PER_GAP:
        return multiples, step
    return panel.lags(gaps), panel.step
