"""Warnings that a population, a line or an estimate does not suit the sample."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import listing, warn
from ..._design.data.transform import Transform
from ..._design.matrix.design import Design
from ..._inference.bands.critical_values import critical
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ...exceptions import DataWarning
from ..population.request import Request

_GLANCE = 2000  # rows that nearly always show that a covariate varies within areas
_OVERSTATED = 1.5


def area_values(values: Array, codes: Array) -> Array | None:
    """Return each area's one value, in order of code, or None if any has several."""
    for rows in (slice(_GLANCE), slice(None)):
        part, area = values[rows], codes[rows]
        single = np.zeros((area.max(initial=-1) + 1, *part.shape[1:]))
        single[area] = part
        if (single[area] != part).any():
            return None
    return single


def varying(design: Design, values: list[Array], codes: Array) -> tuple[int, ...]:
    """Return the variables that differ between the sampled units of an area."""
    return tuple(i for i in design.needed if area_values(values[i], codes) is None)


@dataclass(frozen=True)
class CovariateRanges:
    """What the checks need to know of a population's variables, by their position.

    Attributes
    ----------
    extents : dict
        A number's least value, its sum over the units, and its greatest value.
    constants : dict
        The value by area id, of a variable that has one only in every area.
    """

    extents: dict[int, Array]
    constants: dict[int, pd.Series]

    @classmethod
    def of(
        cls,
        design: Design,
        values: list[Array],
        codes: Array,
        ids: pd.Index,
        counts: Array | None,
    ) -> CovariateRanges:
        extents, constants = {}, {}
        for i in design.needed if len(codes) else ():
            v = values[i]
            if design.variables[i].extent is not None:
                total = v.sum() if counts is None else v @ counts
                extents[i] = np.array([v.min(), total, v.max()])
            single = area_values(v, codes)
            if single is not None:
                seen = np.flatnonzero(np.bincount(codes))
                mixed = single.reshape(len(single), -1) @ (1 + np.arange(v[:1].size))
                constants[i] = pd.Series(mixed[seen], ids[seen])
        return cls(extents, constants)

    @classmethod
    def merge(cls, parts: list[CovariateRanges]) -> CovariateRanges:
        extents, constants = {}, {}
        for i in parts[0].extents:
            low, total, high = np.array([part.extents[i] for part in parts]).T
            extents[i] = np.array([low.min(), total.sum(), high.max()])
        for i in parts[0].constants:
            if all(i in part.constants for part in parts):
                both = pd.concat([part.constants[i] for part in parts])
                codes = pd.factorize(both.index)[0]
                if area_values(both.to_numpy(), codes) is not None:
                    constants[i] = both[~both.index.duplicated()]
        return cls(extents, constants)


def check_units(
    design: Design, profile: CovariateRanges, size: float, skip: Iterable[int]
) -> None:
    """Warn of a covariate whose values in the population are on another scale.

    The population holds the sample, so each one's mean is in the other's range.
    Rows of area means have a narrow range, and the sample may favour large values.
    """
    found = []
    for i in sorted(set(profile.extents) - set(skip)):
        variable, (low, total, high) = design.variables[i], profile.extents[i]
        assert variable.extent is not None
        least, mean, most = variable.extent
        larger = not least <= total / size <= most and least < most
        if i in profile.constants:
            smaller = low >= 0 and 10 * high < mean
        else:
            smaller = not low <= mean <= high
        if (larger or smaller) and variable.axis.kind == "number":
            found.append(
                f"{variable.expression.label} runs from {low:g} to {high:g} in the "
                f"population, and from {least:g} to {most:g} in the sample"
            )
    if found:
        warn(f"{'; '.join(found)}. Are both in the same units?", DataWarning)


def nonlinear(design: Design, theta: Array, within: Iterable[int]) -> set[int]:
    """Return the variables in ``within`` whose area means cannot stand for them."""
    within = set(within)
    found = {i for i in within if not design.variables[i].linear}
    products = [product.variables for product in design.parametric.products]
    for (_, term), ratio in zip(design.curves, theta, strict=True):
        bends = ratio > 0 and len(term.spline.penalty.root)
        if bends or term.log or term.spline.penalty.powers.sum(axis=1).max() > 1:
            found |= within & set(term.inputs)
        products += [(i, term.by) for i in term.inputs if term.by is not None]
    for product in products:
        if len(within & set(product)) > 1:
            found |= within & set(product)
    return found


def check_listed_units(
    design: Design, profile: CovariateRanges, needed: set[int]
) -> None:
    """Warn where a population has area means, and the estimate needs the units."""
    flat = sorted(needed & set(profile.constants))
    if flat:
        names = listing(design.variables[i].expression.label for i in flat)
        warn(
            f"The population has a single value of {names} in each area, though it "
            "varies within the sample's areas. Area means can stand for the units only "
            "where the estimate is linear in them, which a smooth, a transform or an "
            "indicator is not. Give a row for each unit, or for each value with "
            "counts=.",
            DataWarning,
        )


def check_line(
    value: float, name: str, y: Array, transform: Transform | None, response: str
) -> bool:
    """Warn of a threshold or a benchmark far from every sampled response; say if so."""
    low, high = y.min(), y.max()
    ends = np.array([low, high, value])
    if transform is not None and value + transform.shift > 0:
        ends = transform.forward(ends)
    gap = max(ends[0] - ends[2], ends[2] - ends[1])
    far = bool(gap > (ends[1] - ends[0]) / 2 or 0 < 10 * value < low)
    if far:
        warn(
            f"{name}={value:g} is far outside the values of {response}, {low:g} to "
            f"{high:g}. It must be on that scale. To model the logarithm and give it "
            "in the original units, leave the response as it is, with transform='log'.",
            DataWarning,
        )
    return far


def check_figures(
    figures: Array, y: Array, transform: Transform | None, response: str, per: str = ""
) -> None:
    """Warn of the first benchmark of a mean that is far from every sampled response."""
    values = np.asarray(figures, float).tolist()
    any(check_line(v, f"benchmark{per}", y, transform, response) for v in values)


def check_range(table: pd.DataFrame, limits: Array | None, response: str) -> None:
    """Warn of a negative mean of a response that never is, or a rate above 1."""
    if limits is None or limits[0] < 0:
        return
    rate = limits[1] <= 1
    outside = (table["estimate"] < 0) | (rate & (table["estimate"] > 1))
    if outside.any():
        shown = [float(f"{value:.3g}") for value in table["estimate"][outside]]
        rule = "lies in [0, 1]" if rate else "is never negative"
        warn(
            f"{response} {rule} in the sample, but areas "
            f"{listing(table.index[outside], 5)} have the estimates "
            f"{listing(shown, 5)}. The model is normal, and knows no bounds: it does "
            "not suit a binary, rare or skewed response. See family= and transform=.",
            DataWarning,
        )


def check_normal(
    transform: Transform, y: Array, fitted: Array, sd: Array, name: str
) -> None:
    """Warn if normal errors of the same ranks would give a much larger mean than y's.

    ``y`` is on the transformed scale, where ``fitted`` and ``sd`` describe it.
    """
    errors, step = (y - fitted) / sd, len(y) // 50_000 + 1
    errors, y, fitted, sd = (v[::step] for v in (errors, y, fitted, sd))
    scores = special.ndtri((np.argsort(np.argsort(errors)) + 0.5) / len(y))
    normal, seen = (
        transform.inverse(v).mean() for v in (fitted + sd * errors.std() * scores, y)
    )
    if normal + transform.shift > _OVERSTATED * (seen + transform.shift):
        warn(
            f"{name} is far from normal after the transform: in the sample its mean is "
            f"{seen:.4g}, and normal errors would give {normal:.4g}. The estimates "
            "are as far off. Zeros or tiny values do this; try a larger shift.",
            DataWarning,
        )


def check_weights(request: Request, residuals: Array) -> None:
    """Warn if ``pop_weights`` predict the residuals, which then do not average zero."""
    sample, factors = request.sample(), request.wanted.read_weights(request.column)
    area, weights = sample.groups.values, DirectEstimator.of(sample).weights
    if factors is None or len(counts := np.bincount(area)) < 5 or not np.ptp(factors):
        return
    excess = factors / np.average(factors, weights=weights) - 1
    scores = np.bincount(area, weights * excess * residuals) / weights.sum()
    error = scores.std(ddof=1) * np.sqrt(len(counts))
    if abs(scores.sum()) > max(
        critical(1e-3, len(counts) - 1) * error, 0.02 * residuals.std()
    ):
        name = request.wanted.weights
        warn(
            f"pop_weights ({name!r}) predicts {request.response} beyond what the model "
            f"does, so the means are too {'low' if scores.sum() > 0 else 'high'}. "
            f"Add {name!r} to the formula.",
            DataWarning,
        )
