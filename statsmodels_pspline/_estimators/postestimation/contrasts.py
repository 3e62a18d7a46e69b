"""Differences between the predictions for two frames, row by row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._engine.core.rows import stack
from ..._inference.bands import critical_values
from ..._typing import Array, NewData
from ..parts.linear_predictor import ContrastSide, Prediction
from ..parts.record import FitRecord

_BAND_ROWS = 2000  # at most so many rows' errors give the width of a simultaneous band
_CHUNK = 8192  # rows whose gradients are held at once


@dataclass(frozen=True, kw_only=True)
class _Differences:
    """Some rows' differences in the mean response.

    ``gradient`` is in the working coefficients, and ``effect_variance`` is what the
    errors in any area effects add to each variance.
    """

    estimate: Array
    gradient: Array
    effect_variance: Array


def _means(
    record: FitRecord,
    prediction: Prediction,
    rows: Array,
) -> tuple[Array, ContrastSide]:
    """Return the predicted means in some rows of one side of a contrast, and that side.

    A side of a single row stands for all the rows.
    """
    rows = rows % len(prediction.eta)
    means, slope = record.setup.response_scale.mean_and_slope(prediction.eta[rows])
    positions = np.cumsum(prediction.rows.complete)[rows] - 1
    return means, ContrastSide(rows=prediction.rows, positions=positions, slope=slope)


def _check_same_levels(first: ContrastSide, second: ContrastSide) -> None:
    """Refuse a contrast between different areas, subgroups or absorbed levels."""
    first_levels = [codes[first.positions] for codes in first.rows.levels]
    second_levels = [codes[second.positions] for codes in second.rows.levels]
    if not np.array_equal(first_levels, second_levels):
        raise ValueError(
            "a and b must have the same area, subgroup or absorbed level in each "
            "row, or both lack those columns. To compare areas, use compare_areas."
        )


def _local_gradient(side: ContrastSide) -> Array:
    """Return the derivatives of one side's means in the design's local coefficients."""
    columns = stack(side.rows.design_rows.evaluate(side.positions))
    return (columns * side.slope).T


def _differences(
    record: FitRecord,
    a: Prediction,
    b: Prediction,
    rows: Array,
) -> Iterator[_Differences]:
    """Yield the mean response at ``a`` less that at ``b``, in chunks of rows."""
    for chunk in np.array_split(rows, 1 + len(rows) // _CHUNK):
        first_means, first = _means(record, a, chunk)
        second_means, second = _means(record, b, chunk)
        _check_same_levels(first, second)

        local_gradient = _local_gradient(first) - _local_gradient(second)
        gradient, effect_variance = record.row_effects.in_contrast(
            local_gradient @ record.coordinates.to_local,
            first,
            second,
        )
        yield _Differences(
            estimate=first_means - second_means,
            gradient=gradient,
            effect_variance=effect_variance,
        )


def _simultaneous_band(
    record: FitRecord,
    chunks: list[_Differences],
    alpha: float,
    df: float,
) -> tuple[Array, Array]:
    """Return the differences' simultaneous half-widths, and their smoothing bias.

    As in a curve's band, the errors include those of bends that are too slight for the
    data to show, and the multiple is the quantile of the largest standardized error.
    """
    gradient = np.concatenate([chunk.gradient for chunk in chunks])
    effect_variance = np.concatenate([chunk.effect_variance for chunk in chunks])
    curves = [record.curve(j) for j in range(len(record.design.curves))]
    unseen_roots = [curve.undetected_bias_root for curve in curves]
    root = gradient @ np.hstack([record.covariance_root, *unseen_roots])

    thinned = np.unique(np.linspace(0, len(root) - 1, _BAND_ROWS).astype(np.intp))
    errors = np.column_stack([root, effect_variance**0.5])[thinned]
    multiple = critical_values.simultaneous_critical_value(errors, alpha, df)
    half_width = multiple * np.sqrt((root**2).sum(axis=1) + effect_variance)

    if not curves:
        return half_width, np.zeros(len(gradient))
    return half_width, gradient @ curves[0].coefficient_bias


def _estimates_and_limits(
    record: FitRecord,
    differences: Iterator[_Differences],
    simultaneous: bool,
    alpha: float,
    df: float,
) -> Array:
    """Return a row for each difference: its estimate, standard error and two limits."""
    estimates = []
    errors = []
    chunks = []  # only a simultaneous band needs all the gradients at once
    for chunk in differences:
        variance = ((chunk.gradient @ record.covariance_root) ** 2).sum(axis=1)
        estimates.append(chunk.estimate)
        errors.append(np.sqrt(variance + chunk.effect_variance))
        if simultaneous:
            chunks.append(chunk)
    estimate = np.concatenate(estimates)
    se = np.concatenate(errors)

    if simultaneous:
        half_width, bias = _simultaneous_band(record, chunks, alpha, df)
    else:
        half_width = critical_values.critical_value(alpha, df) * se
        bias = np.zeros(1)
    lower = estimate - half_width - bias.clip(0)
    upper = estimate + half_width - bias.clip(None, 0)
    return np.column_stack([estimate, se, lower, upper])


def contrast(
    record: FitRecord,
    a: NewData,
    b: NewData,
    *,
    simultaneous: bool,
    alpha: float,
    df: float,
) -> pd.DataFrame:
    """Return the mean response at ``a`` less that at ``b``, with errors and limits."""
    first = record.linear_predictor.for_contrast(a)
    second = record.linear_predictor.for_contrast(b)
    first_count = len(first.eta)
    second_count = len(second.eta)
    if first_count != second_count and 1 not in (first_count, second_count):
        raise ValueError(
            f"a has {first_count} rows and b has {second_count}. They are compared row "
            "by row, so they need as many, or one of them a single row."
        )

    complete = ~np.isnan(first.eta - second.eta)
    table = np.full((len(complete), 4), np.nan)
    if complete.any():
        differences = _differences(record, first, second, np.flatnonzero(complete))
        table[complete] = _estimates_and_limits(
            record, differences, simultaneous, alpha, df
        )

    labelling_side = second if first_count == 1 < second_count else first
    columns = ["fit", "se", "lower", "upper"]
    return pd.DataFrame(table, labelling_side.rows.index, columns)
