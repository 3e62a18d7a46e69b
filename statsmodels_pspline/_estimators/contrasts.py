"""Differences between the predictions for two frames, row by row."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._engine.core.rows import stack
from .._inference.bands import critical_values as bands
from .._typing import Array
from .record import FitRecord, Predictions

_MOST_ROWS = 2000  # whose errors give the width of a simultaneous band


def _gradients(
    record: FitRecord, sides: list[Predictions], rows: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the rows' differences, their gradients, and any variance of effects."""
    for at in np.array_split(rows, 1 + len(rows) // 8192):
        own = [at % len(side.eta) for side in sides]  # one row stands for all
        means, slopes = zip(
            *(record.response(s.eta[k]) for s, k in zip(sides, own, strict=True)),
            strict=True,
        )
        places = [
            np.cumsum(s.new.known)[k] - 1 for s, k in zip(sides, own, strict=True)
        ]
        first, second = (
            (stack(side.new.rows.evaluate(k)) * slope).T
            for side, k, slope in zip(sides, places, slopes, strict=True)
        )
        gradient = (first - second) @ record.coordinates.to_local
        yield (
            means[0] - means[1],
            *record.within_places(gradient, sides, places, slopes),
        )


def _simultaneous(
    record: FitRecord, gradient: Array, own: Array, alpha: float, df: float
) -> tuple[Array, Array]:
    """Return half a band's width and the bias, allowed for as in a curve's band."""
    curves = [record.curve(j) for j in range(len(record.design.curves))]
    root = gradient @ np.hstack([record.root, *(curve.unseen_root for curve in curves)])
    some = np.unique(np.linspace(0, len(root) - 1, _MOST_ROWS).astype(np.intp))
    width = bands.simultaneous(np.column_stack([root, own**0.5])[some], alpha, df)
    bias = gradient @ curves[0].coefficient_bias if curves else 0 * own
    return width * np.sqrt((root**2).sum(axis=1) + own), bias


def contrast(
    record: FitRecord, a: Any, b: Any, simultaneous: bool, alpha: float, df: float
) -> pd.DataFrame:
    """Return the differences, with their errors and limits."""
    sides = [record.predictions(record.setup.new_frame(new)) for new in (a, b)]
    sizes = [len(side.eta) for side in sides]
    if sizes[0] != sizes[1] and 1 not in sizes:
        raise ValueError(
            f"a has {sizes[0]} rows and b has {sizes[1]}. They are compared row by "
            "row, so they need as many, or one of them a single row."
        )
    known = ~np.isnan(sides[0].eta - sides[1].eta)
    table, index = (
        np.full((4, len(known)), np.nan),
        sides[sizes[0] == 1 < sizes[1]].new.index,
    )
    if known.any():
        fit, se, kept = [], [], []
        for difference, gradient, own in _gradients(
            record, sides, np.flatnonzero(known)
        ):
            fit.append(difference)
            se.append(np.sqrt(((gradient @ record.root) ** 2).sum(axis=1) + own))
            kept += [(gradient, own)] * simultaneous
        middle, error = np.concatenate(fit), np.concatenate(se)
        half, bias = bands.critical(alpha, df) * error, np.zeros(1)
        if simultaneous:
            gradient, own = map(np.concatenate, zip(*kept, strict=True))
            half, bias = _simultaneous(record, gradient, own, alpha, df)
        ends = middle - half - bias.clip(0), middle + half - bias.clip(None, 0)
        table[:, known] = middle, error, *ends
    return pd.DataFrame(table.T, index, ["fit", "se", "lower", "upper"])
