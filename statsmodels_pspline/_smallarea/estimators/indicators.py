"""The indicators: sums over units with closed forms, and functions of an area."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, comb
from typing import ClassVar, cast

import numpy as np
from scipy import special

from ..._checks import choices, is_real, listing
from ..._design.data.transform import Transform
from ..._typing import Array, Label
from ..population.poverty_lines import Line, read_line


@dataclass(frozen=True)
class Mean:
    """An indicator that is the mean of a value per unit; here the response itself."""

    threshold: Array | float = np.nan
    counts_effects: ClassVar[bool] = True  # whether `moments` has their variance

    def at(self, threshold: Array | float) -> Mean:
        """Return the indicator for that poverty line, or for one in each row."""
        return replace(self, threshold=threshold)

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the indicator's range."""
        if transform is None:
            return -np.inf, np.inf
        return 0 - transform.shift, np.inf  # a unary minus would give -0.0

    def value(self, y: Array) -> Array:
        """Return the value of each unit, from its response."""
        return y

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the mean and variance of a unit's value.

        Its response is normal after any ``transform``, with that ``mean`` and ``sd``.
        """
        if transform is None:
            return mean, sd**2
        first, second = transform.partial_moments(mean, sd)
        return first - transform.shift, second - first**2

    def benchmark_weight(self, expected: Array, transform: Transform | None) -> Array:
        """Return how much of a benchmark's gap a unit takes: none at a limit."""
        return expected + transform.shift if transform else np.ones_like(expected)


class Total(Mean):
    """Estimated as the mean, and then multiplied by the population's weight."""


class HeadCount(Mean):
    """The share of units below the threshold."""

    def _z_score(self, mean: Array, sd: Array, transform: Transform | None) -> Array:
        """Return the poverty line's z-score in a normal on the model's scale."""
        line = self.threshold
        if transform is not None:
            # A replicate has its own shift, which can put the line out of range.
            least = np.nextafter(-transform.shift, np.inf)
            line = transform.forward(np.maximum(line, least))
        return (line - mean) / sd

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        return 0.0, 1.0

    def value(self, y: Array) -> Array:
        return (y < self.threshold).astype(float)

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the chance p that a unit is below the line, and p (1 - p)."""
        share = special.ndtr(self._z_score(mean, sd, transform))
        return share, share * (1 - share)

    def benchmark_weight(self, expected: Array, transform: Transform | None) -> Array:
        return expected * (1 - expected)


class PovertyGap(HeadCount):
    """The mean shortfall from the threshold, as a share of it."""

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the range, which exceeds 1 only where a response can be negative."""
        if transform is None or transform.shift > 0:
            return 0.0, np.inf
        return 0.0, 1.0

    def value(self, y: Array) -> Array:
        return np.maximum(1 - y / self.threshold, 0)

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the mean and variance of a unit's gap, max(1 - y / line, 0)."""
        limit = self._z_score(mean, sd, transform)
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

    def benchmark_weight(self, expected: Array, transform: Transform | None) -> Array:
        return expected


class PovertySeverity(PovertyGap):
    """The mean squared shortfall (Foster, Greer and Thorbecke 1984)."""

    def value(self, y: Array) -> Array:
        return super().value(y) ** 2

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the mean and variance of a unit's max(1 - y / line, 0) ** 2."""
        limit = self._z_score(mean, sd, transform)
        moments = [special.ndtr(limit)]
        if transform is None:
            # The moments of max(limit - Z, 0) for a standard normal Z, by recursion.
            density = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi)
            moments.append(limit * moments[0] + density)
            for k in (1, 2, 3):
                moments.append(limit * moments[k] + k * moments[k - 1])
            second = moments[2] * (sd / self.threshold) ** 2
            fourth = moments[4] * (sd / self.threshold) ** 4
        else:
            moments += transform.partial_moments(mean, sd, limit, 4)
            line = self.threshold + transform.shift
            second = _shortfall_moment(line, moments, 2) / self.threshold**2
            fourth = _shortfall_moment(line, moments, 4) / self.threshold**4
        return np.maximum(second, 0), np.maximum(fourth - second**2, 0)


def _shortfall_moment(line: Array | float, moments: list[Array], power: int) -> Array:
    """Return the mean of ``max(line - Y, 0) ** power``, by the binomial theorem.

    ``moments[j]`` is the partial moment E[Y ** j; Y < line].
    """
    total = np.zeros(())
    for j in range(power + 1):
        total = total + comb(power, j) * (-1) ** j * line ** (power - j) * moments[j]
    return total


@dataclass(frozen=True)
class Statistic:
    """An indicator that needs all of an area's values at once, such as a quantile.

    Its ``function`` takes the sorted values and any weights, along the last axis.
    """

    function: Callable[[Array, Array | None], Array]
    least: float = -np.inf

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the indicator's range."""
        return self.least, np.inf


def _gini(ordered: Array, weights: Array | None) -> Array:
    """Return the Gini coefficient of sorted values, along the last axis."""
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
    """Return a quantile of sorted values, along the last axis.

    It interpolates between the middles of the units' weights, and is NumPy's default
    quantile if they are equal.
    """
    last = ordered.shape[-1] - 1
    if weights is None or not last:
        position = level * last
        low = ordered[..., int(position)]
        high = ordered[..., ceil(position)]
        return low + position % 1 * (high - low)

    middles = np.cumsum(weights, axis=-1) - weights / 2
    target = (1 - level) * middles[..., :1] + level * middles[..., -1:]
    above = np.clip((middles <= target).sum(axis=-1, keepdims=True), 1, last)
    neighbours = above - [1, 0]
    x = np.take_along_axis(middles, neighbours, -1)
    y = np.take_along_axis(ordered, neighbours, -1)
    return y[..., 0] + ((target - x[..., :1]) * np.diff(y) / np.diff(x))[..., 0]


def _lower_quantile(level: float, ordered: Array, weights: Array | None) -> Array:
    """Return the last of the sorted values that does not exceed their quantile.

    The least weight counts as one person. The last axis stays, with length one.
    """
    if weights is None:
        return ordered[..., [int(level * (ordered.shape[-1] - 1) + 1e-9)]]
    ends = np.cumsum(weights, axis=-1)
    target = level * (ends[..., -1:] - weights.min(axis=-1, keepdims=True))
    position = (ends <= target * (1 + 1e-12)).sum(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, position, -1)


def _quintile_share(ordered: Array, weights: Array | None) -> Array:
    """Return the S80/S20 ratio of sorted values, along the last axis.

    It is the total above the upper quintile, over the total up to the lower one.
    """
    low = _lower_quantile(0.2, ordered, weights)
    high = _lower_quantile(0.8, ordered, weights)
    values = ordered if weights is None else ordered * weights
    poorest = values.sum(axis=-1, where=ordered <= low)
    if (poorest <= 0).any():
        raise ValueError(
            "quintile_share needs a positive total in every area's poorest fifth, and "
            "the model gives some that are not. Fit it with transform='log'."
        )
    return values.sum(axis=-1, where=ordered > high) / poorest


_BY_NAME: dict[str, Mean | Statistic] = {
    "mean": Mean(),
    "total": Total(),
    "head_count": HeadCount(),
    "poverty_gap": PovertyGap(),
    "poverty_severity": PovertySeverity(),
    "gini": Statistic(function=_gini, least=0.0),
    "quintile_share": Statistic(function=_quintile_share, least=0.0),
}


def _apply_user_function(
    function: Callable[[Array], float],
    label: Label,
    ordered: Array,
    weights: Array | None,
) -> Array:
    """Apply a user's indicator to each simulated area, and check what it returns.

    An area's values lie along the last axis. Each is repeated by its whole weight.
    """
    rows = ordered.reshape(-1, ordered.shape[-1])
    repeats = np.ones_like(rows) if weights is None else weights.reshape(rows.shape)
    if np.abs(repeats - np.round(repeats)).max() > 1e-9:
        raise ValueError(
            f"The indicator {label!r} gets each value pop_weights times, so those must "
            "be whole numbers."
        )

    results = [
        function(np.repeat(row, counts))
        for row, counts in zip(rows, np.round(repeats).astype(np.intp), strict=True)
    ]
    for value in results:
        if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Real):
            raise ValueError(
                f"The indicator {label!r} must return one number; got {value!r}."
            )
    values = np.array(results, float)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The indicator {label!r} gives {values[~np.isfinite(values)][0]} for a "
            "simulated area; it must be finite for any values that the model can give."
        )
    return values.reshape(ordered.shape[:-1])


def _read_indicator(choice: object, label: Label) -> Mean | Statistic:
    """Return the indicator that a name, a quantile's level or a function stands for."""
    if callable(choice):
        return Statistic(function=partial(_apply_user_function, choice, label))
    if is_real(choice):
        level = float(cast(float, choice))
        if not 0 < level < 1:
            raise ValueError(f"A quantile must lie between 0 and 1; got {choice!r}.")
        return Statistic(function=partial(_quantile, level))
    if not isinstance(choice, str) or choice not in _BY_NAME:
        raise ValueError(
            f"The indicator {choice!r} is not known. {choices(choice, _BY_NAME)} A "
            "float is a quantile, and a function is applied to each area's values."
        )
    return _BY_NAME[choice]


def _default_label(choice: object) -> Label:
    """Return an unlabelled indicator's label: a function's name, or else itself."""
    return getattr(choice, "__name__", "function" if callable(choice) else choice)


def read_indicators(indicators: object) -> dict[Label, Mean | Statistic]:
    """Read one indicator, a list of them, or a mapping from labels to them."""
    if isinstance(indicators, Mapping):
        labelled = list(indicators.items())
    elif np.iterable(indicators) and not isinstance(indicators, str):
        labelled = [(_default_label(choice), choice) for choice in indicators]
    else:
        labelled = [(_default_label(indicators), indicators)]

    by_label = {label: _read_indicator(choice, label) for label, choice in labelled}
    if not by_label or len(by_label) < len(labelled):
        raise ValueError(
            f"indicators must be one or more with distinct names; got "
            f"[{listing(label for label, _ in labelled)}]. A dict names them as you "
            "like."
        )
    return by_label


def read_poverty_line(
    indicators: Mapping[Label, Mean | Statistic],
    threshold: object,
    transform: Transform | None,
) -> Line:
    """Read ``threshold`` as a poverty line, if any of these indicators needs one."""
    kinds = {type(indicator) for indicator in indicators.values()}
    least, _ = Mean().limits(transform)
    # The gap and the severity divide by the line, so it must be positive.
    if PovertyGap in kinds:
        return read_line(threshold, max(least, 0.0), "poverty_gap")
    if PovertySeverity in kinds:
        return read_line(threshold, max(least, 0.0), "poverty_severity")
    if HeadCount in kinds:
        return read_line(threshold, least, "head_count")
    return Line()
