"""The indicators: sums over units with closed forms, and functions of an area."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, comb
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..._checks import choices, is_real, listing
from ..._design.data.transform import Transform
from ..._typing import Array
from ..population.poverty_lines import Line, read_line


@dataclass(frozen=True)
class Mean:
    """The mean of a value per unit; here the response itself."""

    threshold: Array | float = np.nan
    counts_effects: ClassVar[bool] = True  # in the variance that `moments` gives

    def at(self, threshold: Array | float) -> Mean:
        """Return the indicator for that line, or for one in each row."""
        return replace(self, threshold=threshold)

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the indicator's range."""
        return -np.inf if transform is None else 0 - transform.shift, np.inf

    def value(self, y: Array) -> Array:
        return y

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the value's mean and variance, for a normal on the model's scale."""
        if transform is None:
            return mean, sd**2
        first, second = transform.partial_moments(mean, sd)
        return first - transform.shift, second - first**2

    def movable(self, expected: Array, transform: Transform | None) -> Array:
        """Return how much of a benchmark's gap a unit takes: none at a limit."""
        return expected + transform.shift if transform else np.ones_like(expected)


class Total(Mean):
    """Estimated as the mean, and then multiplied by the population's weight."""


class HeadCount(Mean):
    """The share of units below the threshold."""

    def _standard(self, mean: Array, sd: Array, transform: Transform | None) -> Array:
        line = self.threshold
        if transform is not None:  # a replicate's own shift can leave the line behind
            line = transform.forward(
                np.maximum(line, np.nextafter(-transform.shift, np.inf))
            )
        return (line - mean) / sd

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        return 0.0, 1.0

    def value(self, y: Array) -> Array:
        return (y < self.threshold).astype(float)

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        share = special.ndtr(self._standard(mean, sd, transform))
        return share, share * (1 - share)

    def movable(self, expected: Array, transform: Transform | None) -> Array:
        return expected * (1 - expected)


class PovertyGap(HeadCount):
    """The mean shortfall from the threshold, as a share of it."""

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """It exceeds 1 only where a value can be negative."""
        return 0.0, np.inf if transform is None or transform.shift > 0 else 1.0

    def value(self, y: Array) -> Array:
        return np.maximum(1 - y / self.threshold, 0)

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        limit = self._standard(mean, sd, transform)
        below = special.ndtr(limit)
        if transform is None:
            gap = sd * (limit * below + np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi))
            square = sd * (limit * gap + sd * below)
        else:
            first, second = transform.partial_moments(mean, sd, limit)
            line = self.threshold + transform.shift
            gap = line * below - first
            square = line * (gap - first) + second
        return gap / self.threshold, (square - gap**2) / self.threshold**2

    def movable(self, expected: Array, transform: Transform | None) -> Array:
        return expected


class PovertySeverity(PovertyGap):
    """The mean squared shortfall (Foster, Greer and Thorbecke 1984)."""

    def value(self, y: Array) -> Array:
        return super().value(y) ** 2

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        limit = self._standard(mean, sd, transform)
        own = [special.ndtr(limit)]
        if transform is None:
            own.append(limit * own[0] + np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi))
            for k in (1, 2, 3):
                own.append(limit * own[k] + k * own[k - 1])
            second, fourth = (own[k] * (sd / self.threshold) ** k for k in (2, 4))
        else:
            own += transform.partial_moments(mean, sd, limit, 4)
            line = self.threshold + transform.shift
            second, fourth = (
                sum(
                    comb(k, j) * (-1) ** j * line ** (k - j) * own[j]
                    for j in range(k + 1)
                )
                / self.threshold**k
                for k in (2, 4)
            )
        return np.maximum(second, 0), np.maximum(fourth - second**2, 0)


@dataclass(frozen=True)
class Statistic:
    """A function of an area's sorted values and any weights, along the last axis."""

    function: Callable[[Array, Array | None], Array]
    least: float = -np.inf

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        return self.least, np.inf


def _gini(ordered: Array, weights: Array | None) -> Array:
    n = ordered.shape[-1]
    totals = (ordered if weights is None else ordered * weights).sum(axis=-1)
    if (totals <= 0).any():
        raise ValueError(
            "gini needs a positive total in every area, and the model gives some that "
            "are not. Fit it with transform='log' or 'boxcox'."
        )
    if weights is None:
        return ordered @ (2 * np.arange(n) + 1.0 - n) / (n * totals)
    ends = np.cumsum(weights, axis=-1)
    ranks = (2 * ends - weights) / ends[..., -1:] - 1
    return (ordered * weights * ranks).sum(axis=-1) / totals


def _quantile(level: float, ordered: Array, weights: Array | None) -> Array:
    """Interpolate between the middles of the units' weights; NumPy's, if equal."""
    last = ordered.shape[-1] - 1
    if weights is None or not last:
        position = level * last
        low, high = ordered[..., int(position)], ordered[..., ceil(position)]
        return low + position % 1 * (high - low)
    middles = np.cumsum(weights, axis=-1) - weights / 2
    target = (1 - level) * middles[..., :1] + level * middles[..., -1:]
    at = np.clip((middles <= target).sum(axis=-1, keepdims=True), 1, last) - [1, 0]
    x, y = (np.take_along_axis(v, at, -1) for v in (middles, ordered))
    return y[..., 0] + ((target - x[..., :1]) * np.diff(y) / np.diff(x))[..., 0]


def _up_to(level: float, ordered: Array, weights: Array | None) -> Array:
    """Return the last value up to a quantile, as if the least weight were a person."""
    if weights is None:
        return ordered[..., [int(level * (ordered.shape[-1] - 1) + 1e-9)]]
    ends = np.cumsum(weights, axis=-1)
    target = level * (ends[..., -1:] - weights.min(axis=-1, keepdims=True))
    at = (ends <= target * (1 + 1e-12)).sum(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, at, -1)


def _quintile_share(ordered: Array, weights: Array | None) -> Array:
    """Divide the total above the upper quintile by that up to the lower one."""
    low, high = (_up_to(level, ordered, weights) for level in (0.2, 0.8))
    values = ordered if weights is None else ordered * weights
    poorest = values.sum(axis=-1, where=ordered <= low)
    if (poorest <= 0).any():
        raise ValueError(
            "quintile_share needs a positive total in every area's poorest fifth, and "
            "the model gives some that are not. Fit it with transform='log'."
        )
    return values.sum(axis=-1, where=ordered > high) / poorest


_NAMES: dict[str, Mean | Statistic] = {
    "mean": Mean(),
    "total": Total(),
    "head_count": HeadCount(),
    "poverty_gap": PovertyGap(),
    "poverty_severity": PovertySeverity(),
    "gini": Statistic(_gini, 0.0),
    "quintile_share": Statistic(_quintile_share, 0.0),
}


def _users(
    function: Callable[[Array], Any], label: Any, ordered: Array, weights: Array | None
) -> Array:
    rows = ordered.reshape(-1, ordered.shape[-1])
    times = np.ones_like(rows) if weights is None else weights.reshape(rows.shape)
    if np.abs(times - np.round(times)).max() > 1e-9:
        raise ValueError(
            f"The indicator {label!r} gets each value pop_weights times, so those must "
            "be whole numbers."
        )
    pairs = zip(rows, np.round(times).astype(np.intp), strict=True)
    found = [function(np.repeat(row, count)) for row, count in pairs]
    for value in found:
        if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Real):
            raise ValueError(
                f"The indicator {label!r} must return one number; got {value!r}."
            )
    values = np.array(found, float)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The indicator {label!r} gives {values[~np.isfinite(values)][0]} for a "
            "simulated area; it must be finite for any values that the model can give."
        )
    return values.reshape(ordered.shape[:-1])


def _indicator(given: Any, label: Any) -> Mean | Statistic:
    if callable(given):
        return Statistic(partial(_users, given, label))
    if is_real(given):
        if not 0 < float(given) < 1:
            raise ValueError(f"A quantile must lie between 0 and 1; got {given!r}.")
        return Statistic(partial(_quantile, float(given)))
    if not isinstance(given, str) or given not in _NAMES:
        raise ValueError(
            f"The indicator {given!r} is not known. {choices(given, _NAMES)} A float "
            "is a quantile, and a function is applied to each area's values."
        )
    return _NAMES[given]


def parse(indicators: Any) -> dict[Any, Mean | Statistic]:
    """Read one indicator, a list of them, or a mapping from labels to them."""
    if isinstance(indicators, Mapping):
        pairs = list(indicators.items())
    else:
        several = np.iterable(indicators) and not isinstance(indicators, str)
        given = list(indicators) if several else [indicators]
        names = [
            getattr(g, "__name__", "function" if callable(g) else g) for g in given
        ]
        pairs = list(zip(names, given, strict=True))
    found = [(k, _indicator(g, k)) for k, g in pairs]
    if not found or len(dict(found)) < len(found):
        raise ValueError(
            f"indicators must be one or more with distinct names; got "
            f"[{listing(k for k, _ in found)}]. A dict names them as you like."
        )
    return dict(found)


def line_for(
    indicators: dict[Any, Mean | Statistic], threshold: Any, transform: Transform | None
) -> Line:
    """Read ``threshold``, if these indicators need one."""
    kinds, least = set(map(type, indicators.values())), Mean().limits(transform)[0]
    for name in ("poverty_gap", "poverty_severity"):
        if type(_NAMES[name]) in kinds:
            return read_line(threshold, max(least, 0.0), name)
    return read_line(threshold, least, "head_count") if HeadCount in kinds else Line()
