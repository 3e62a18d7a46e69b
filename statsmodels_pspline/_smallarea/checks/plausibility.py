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
from ..._inference.bands.critical_values import critical_value
from ..._survey.direct import DirectEstimator
from ..._typing import Array, Label
from ...exceptions import DataWarning
from ..population.rows import read_weights
from ..population.sample_source import SampleSource

# So many rows nearly always show that a covariate varies within areas.
_FIRST_ROWS = 2000

# A value that is smaller than the sample's by this factor is taken for another unit.
OTHER_UNIT_FACTOR = 10

# The factor by which normal errors may overstate the sample's mean without a warning.
MAX_OVERSTATEMENT = 1.5

# The check of normal errors sorts the rows, so it thins them to at most this many.
NORMALITY_CHECK_ROWS = 50_000

# The test of pop_weights takes its standard error from the areas, and needs this many.
WEIGHT_TEST_MIN_AREAS = 5

# The level of that test.
WEIGHT_TEST_LEVEL = 1e-3

# The least bias from pop_weights that gives a warning, in residual standard deviations.
WEIGHT_TEST_MIN_BIAS = 0.02


def area_values(values: Array, codes: Array) -> Array | None:
    """Return each area's one value, in order of code, or None if any has several."""
    for rows in (slice(_FIRST_ROWS), slice(None)):
        row_values = values[rows]
        area = codes[rows]
        by_area = np.zeros((area.max(initial=-1) + 1, *row_values.shape[1:]))
        by_area[area] = row_values
        if (by_area[area] != row_values).any():
            return None
    return by_area


def varying_within_areas(
    design: Design, values: list[Array], codes: Array
) -> tuple[int, ...]:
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
        """Summarize the variables in some population rows, of the areas ``codes``."""
        if not len(codes):
            return cls(extents={}, constants={})

        extents = {}
        constants = {}
        for i in design.needed:
            x = values[i]
            if design.variables[i].extent is not None:
                total = x.sum() if counts is None else x @ counts
                extents[i] = np.array([x.min(), total, x.max()])
            by_area = area_values(x, codes)
            if by_area is not None:
                present = np.flatnonzero(np.bincount(codes))
                # One number stands for all the columns of a matrix.
                multipliers = 1 + np.arange(x[:1].size)
                checksums = by_area.reshape(len(by_area), -1) @ multipliers
                constants[i] = pd.Series(checksums[present], ids[present])
        return cls(extents=extents, constants=constants)

    @classmethod
    def merge(cls, parts: list[CovariateRanges]) -> CovariateRanges:
        """Combine the summaries of a population's chunks into that of the whole."""
        extents = {}
        for i in parts[0].extents:
            low, total, high = np.array([part.extents[i] for part in parts]).T
            extents[i] = np.array([low.min(), total.sum(), high.max()])

        constants = {}
        for i in parts[0].constants:
            if all(i in part.constants for part in parts):
                stacked = pd.concat([part.constants[i] for part in parts])
                codes = pd.factorize(stacked.index)[0]
                if area_values(stacked.to_numpy(), codes) is not None:
                    constants[i] = stacked[~stacked.index.duplicated()]
        return cls(extents=extents, constants=constants)


def check_units(
    design: Design, profile: CovariateRanges, size: float, skip: Iterable[int]
) -> None:
    """Warn of a covariate whose values in the population are on another scale.

    The population, of that ``size``, holds the sample, so each one's mean is in the
    other's range. Rows of area means have a narrow range, and the sample may favour
    large values, so for those only a far smaller scale counts.
    """
    complaints = []
    for i in sorted(set(profile.extents) - set(skip)):
        variable = design.variables[i]
        assert variable.extent is not None
        low, total, high = profile.extents[i]
        sample_low, sample_mean, sample_high = variable.extent

        outside_sample = (
            sample_low < sample_high and not sample_low <= total / size <= sample_high
        )
        if i in profile.constants:
            outside_population = low >= 0 and OTHER_UNIT_FACTOR * high < sample_mean
        else:
            outside_population = not low <= sample_mean <= high
        if (outside_sample or outside_population) and variable.axis.kind == "number":
            complaints.append(
                f"{variable.expression.label} runs from {low:g} to {high:g} in the "
                f"population, and from {sample_low:g} to {sample_high:g} in the sample"
            )
    if complaints:
        warn(f"{'; '.join(complaints)}. Are both in the same units?", DataWarning)


def nonlinear_variables(
    design: Design, theta: Array, within: Iterable[int]
) -> set[int]:
    """Return the variables whose area means cannot stand for them in a fitted model.

    Of the variables that vary ``within`` areas, these are the ones that are
    transformed, are in a smooth that is no straight line at its variance ratio
    ``theta``, or are multiplied by another such variable.
    """
    within = set(within)
    variables = {i for i in within if not design.variables[i].linear}
    products = [product.variables for product in design.parametric.products]

    for (_, term), ratio in zip(design.curves, theta, strict=True):
        penalty = term.spline.penalty
        curved = ratio > 0 and len(penalty.root) > 0
        if curved or term.log or penalty.powers.sum(axis=1).max() > 1:
            variables |= within & set(term.inputs)
        if term.by is not None:
            products += [(i, term.by) for i in term.inputs]

    for product in products:
        varying_factors = within & set(product)
        if len(varying_factors) > 1:
            variables |= varying_factors
    return variables


def check_listed_units(
    design: Design, profile: CovariateRanges, needed: set[int]
) -> None:
    """Warn where a population has area means, and the estimate needs the units."""
    area_level = sorted(needed & set(profile.constants))
    if area_level:
        names = listing(design.variables[i].expression.label for i in area_level)
        warn(
            f"The population has a single value of {names} in each area, though it "
            "varies within the sample's areas. Area means can stand for the units only "
            "where the estimate is linear in them, which a smooth, a transform or an "
            "indicator is not. Give a row for each unit, or for each value with "
            "counts=.",
            DataWarning,
        )


def check_response_scale(
    value: float, name: str, y: Array, transform: Transform | None, response: str
) -> bool:
    """Warn of a threshold or a benchmark far from every sampled response; say if so.

    It is far if it lies more than half the responses' range outside them, on the
    model's scale, or if it is positive and much smaller than the least of them.
    """
    low, high = y.min(), y.max()
    points = np.array([low, high, value])
    if transform is not None and value + transform.shift > 0:
        points = transform.forward(points)
    model_low, model_high, model_value = points

    gap = max(model_low - model_value, model_value - model_high)
    far = bool(
        gap > (model_high - model_low) / 2 or 0 < OTHER_UNIT_FACTOR * value < low
    )
    if far:
        warn(
            f"{name}={value:g} is far outside the values of {response}, {low:g} to "
            f"{high:g}. It must be on that scale. To model the logarithm and give it "
            "in the original units, leave the response as it is, with transform='log'.",
            DataWarning,
        )
    return far


def check_range(table: pd.DataFrame, limits: Array | None, response: str) -> None:
    """Warn of a negative mean of a response that never is, or a rate above 1."""
    if limits is None or limits[0] < 0:
        return
    is_rate = limits[1] <= 1
    outside = (table["estimate"] < 0) | (is_rate & (table["estimate"] > 1))
    if outside.any():
        shown = [float(f"{value:.3g}") for value in table["estimate"][outside]]
        rule = "lies in [0, 1]" if is_rate else "is never negative"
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
    step = len(y) // NORMALITY_CHECK_ROWS + 1
    y, fitted, sd = (values[::step] for values in (y, fitted, sd))
    errors = (y - fitted) / sd
    ranks = np.argsort(np.argsort(errors))
    normal_scores = special.ndtri((ranks + 0.5) / len(y))

    normal_mean = transform.inverse(fitted + sd * errors.std() * normal_scores).mean()
    mean = transform.inverse(y).mean()
    if normal_mean + transform.shift > MAX_OVERSTATEMENT * (mean + transform.shift):
        warn(
            f"{name} is far from normal after the transform: in the sample its mean is "
            f"{mean:.4g}, and normal errors would give {normal_mean:.4g}. The "
            "estimates are as far off. Zeros or tiny values do this; try a larger "
            "shift.",
            DataWarning,
        )


def check_weights(source: SampleSource, name: Label, residuals: Array) -> None:
    """Warn if the ``pop_weights`` in column ``name`` predict the sample's residuals.

    The weighted residuals then do not average zero.
    """
    sample = source.sample()
    pop_weights = read_weights(name, source.column)
    weights = DirectEstimator.of(sample).weights
    if pop_weights is None:
        return
    area = sample.groups.values
    area_count = len(np.bincount(area))
    if area_count < WEIGHT_TEST_MIN_AREAS or not np.ptp(pop_weights):
        return

    # The bias is the residuals' covariance with the weights; areas are independent.
    excess = pop_weights / np.average(pop_weights, weights=weights) - 1
    scores = np.bincount(area, weights * excess * residuals) / weights.sum()
    se = scores.std(ddof=1) * np.sqrt(area_count)
    margin = critical_value(WEIGHT_TEST_LEVEL, area_count - 1) * se
    if abs(scores.sum()) > max(margin, WEIGHT_TEST_MIN_BIAS * residuals.std()):
        warn(
            f"pop_weights ({name!r}) predicts {source.response} beyond what the model "
            f"does, so the means are too {'low' if scores.sum() > 0 else 'high'}. "
            f"Add {name!r} to the formula.",
            DataWarning,
        )
