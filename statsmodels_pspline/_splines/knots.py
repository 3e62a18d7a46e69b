"""Where knots go."""

import numpy as np

from .._typing import Array

PLACEMENTS = ("quantile", "equal", "cover")

# A space-filling design chooses its knots from at most about this many points.
COVER_POINTS = 300

# In one swap, a knot may move to this many of its nearest points.
COVER_NEIGHBOURS = 100

# The most passes of swaps over all the knots.
COVER_PASSES = 20

# Criteria within this relative distance are tied, so that rounding cannot decide.
COVER_TIE_TOLERANCE = 1e-5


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
    most = max(COVER_POINTS, 2 * count)
    if len(points) <= most:
        return points
    return points[np.linspace(0, len(points) - 1, most).round().astype(np.intp)]


def _first_least(values: Array) -> int:
    """Return the position of the first value that nearly equals the least.

    Near-ties are broken by position, so that a covariate's units cannot decide them.
    """
    least = values.min()
    return int(np.argmax(values <= least + COVER_TIE_TOLERANCE * abs(least)))


def _farthest_points(squared: Array, count: int, allowed: Array) -> list[int]:
    """Choose ``count`` allowed points in turn, each the farthest from those before.

    ``squared`` holds the squared distances. Points that are not allowed count as chosen
    already; without any, the first choice is the most central point.
    """
    barred = np.where(allowed, 0.0, np.inf)
    ends = np.flatnonzero(~allowed).tolist()
    gap = squared[ends].min(axis=0) if ends else -squared.max(axis=1)
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(_first_least(barred - gap))
        barred[chosen[-1]] = np.inf
        gap = squared[chosen + ends].min(axis=0)
    return chosen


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
    chosen = _farthest_points(squared, count, allowed)
    ends = np.flatnonzero(~allowed).tolist()
    available = allowed.copy()
    available[chosen] = False

    nearness = np.maximum(squared, 1e-28) ** -10
    neighbours = np.argsort(squared.astype(np.float32), axis=1, kind="stable")
    neighbours = np.sort(neighbours[:, :COVER_NEIGHBOURS], axis=1)
    for _ in range(COVER_PASSES):
        before = list(chosen)
        for k, current in enumerate(before):
            nearby = neighbours[current]
            candidates = np.append(current, nearby[available[nearby]])
            to_other_knots = nearness[chosen[:k] + chosen[k + 1 :] + ends].sum(axis=0)
            criteria = (1 / (to_other_knots + nearness[candidates])).sum(axis=1)
            chosen[k] = int(candidates[_first_least(criteria)])
            available[current] = True
            available[chosen[k]] = False
        if chosen == before:
            break
    return np.sort(chosen)
