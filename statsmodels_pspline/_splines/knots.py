"""Where knots go."""

import numpy as np

from .._typing import Array

PLACEMENTS = ("quantile", "equal", "cover")
_COVER_POINTS = 300  # larger samples are thinned to about this many
_COVER_NEIGHBOURS = 100  # a knot may move to this many of its nearest points


def distinct(x: Array) -> Array:
    """Return the sorted distinct values; those that differ by rounding are one."""
    ordered = np.sort(x)
    new = np.ones(len(x), bool)
    np.greater(np.diff(ordered), 1e-14 * (ordered[-1] - ordered[0]), out=new[1:])
    return ordered if new.all() else ordered[new]


def quantiles(ordered: Array, levels: Array) -> Array:
    """Interpolate quantiles of values that are already sorted."""
    position = levels * (len(ordered) - 1)
    low = position.astype(np.intp)
    high = np.minimum(low + 1, len(ordered) - 1)
    return ordered[low] + (position - low) * (ordered[high] - ordered[low])


def place(values: Array, count: int, placement: str, upper: float) -> Array:
    """Place ``count`` knots strictly between ``values[0]`` and ``upper``."""
    k = np.arange(1, count + 1)
    if placement == "equal":
        return values[0] + (upper - values[0]) * k / (count + 1)
    if placement == "quantile":
        return quantiles(values, (k + 1) / (count + 2))
    points = thin(values, count)
    allowed = (points > values[0]) & (points < upper)
    return points[cover(points[:, None], count, allowed)]


def thin(points: Array, count: int) -> Array:
    """Keep evenly spaced rows, enough to choose ``count`` knots from."""
    most = max(_COVER_POINTS, 2 * count)
    if len(points) <= most:
        return points
    return points[np.linspace(0, len(points) - 1, most).round().astype(np.intp)]


def _first_least(values: Array) -> int:
    """Argmin that breaks near-ties by position, so that units cannot."""
    least = values.min()
    return int(np.argmax(values <= least + 1e-5 * abs(least)))


def cover(points: Array, count: int, allowed: Array) -> Array:
    """Choose ``count`` of the ``allowed`` rows so that no row is far from one.

    Minimizes the coverage criterion of Royle and Nychka (1998), with exponents
    -20 and 20, by swapping one knot at a time from a farthest-point start. The
    other rows are a spline's ends, and count as knots already: otherwise one far
    end would draw all the knots toward it.
    """
    if count == 0:
        return np.empty(0, np.intp)
    squared = ((points[:, None] - points[None]) ** 2).sum(axis=2)
    squared /= squared.max()
    nearness = np.maximum(squared, 1e-28) ** -10
    barred = np.where(allowed, 0.0, np.inf)
    chosen: list[int] = []
    ends = np.flatnonzero(~allowed).tolist()
    gap = squared[ends].min(axis=0) if ends else -squared.max(axis=1)
    for _ in range(count):
        chosen.append(_first_least(barred - gap))
        barred[chosen[-1]] = np.inf
        gap = squared[chosen + ends].min(axis=0)
    neighbours = np.argsort(squared.astype(np.float32), axis=1, kind="stable")
    neighbours = np.sort(neighbours[:, :_COVER_NEIGHBOURS], axis=1)
    for _ in range(20):
        before = list(chosen)
        for k, here in enumerate(before):
            near = neighbours[here]
            moves = np.append(here, near[barred[near] == 0])
            rest = nearness[chosen[:k] + chosen[k + 1 :] + ends].sum(axis=0)
            chosen[k] = int(moves[_first_least((1 / (rest + nearness[moves])).sum(1))])
            barred[here], barred[chosen[k]] = 0.0, np.inf
        if chosen == before:
            break
    return np.sort(chosen)
