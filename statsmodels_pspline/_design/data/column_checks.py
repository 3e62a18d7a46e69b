"""Columns that can be fitted as they stand, but seem to be meant otherwise."""

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import is_real, listing, warn
from ..._typing import Array, Label
from ...exceptions import DataWarning, FormulaWarning
from ..matrix.smooth_requests import SmoothRequest
from . import ids
from .variables import Variable

# A factor with more levels than this that are numbers is probably meant as a number.
_MANY_LEVELS = 20
# A variance below this share of the median is zero up to rounding.
_NEGLIGIBLE_VARIANCE = 1e-9
# Sampling variances are too large for the response if its chi-square statistic is under
# this share of its degrees of freedom,
_VARDIR_CHI2_SHARE = 0.2
# and is also significantly small at this level.
_VARDIR_CHI2_LEVEL = 1e-6


def check_factor(
    variable: Variable, declared: pd.Index, column: pd.Series | None
) -> None:
    """Warn of a factor's levels that are blank, spelt in two ways, or meant as numbers.

    ``declared`` also has the levels without rows. ``column`` is the factor's column in
    the data, or None if code such as ``C(x)`` made it.
    """
    assert variable.levels is not None
    name = variable.expression.label
    levels = variable.levels.tolist()
    ids.warn_spellings(variable.levels, name)
    if any(map(ids.is_blank, levels)):
        warn(
            f"{name} has a blank level, which is fitted like any other. If it stands "
            "for a missing value, make it NaN.",
            DataWarning,
        )
    if column is None:
        return

    words = [level for level in declared.tolist() if not _is_number(level)]
    if _seems_numeric(column, levels, words):
        beside = f" beside {listing(words, 3)}" if words else ""
        warn(
            f"{name} holds numbers{beside}, but is read as a factor of {len(levels)} "
            f"levels. For one slope, convert it by pd.to_numeric(data[{name!r}], "
            f"errors='coerce'); for the dummies, write C({name}).",
            FormulaWarning,
        )


def _is_number(level: Label) -> bool:
    """Tell whether a level is a number, or digits without a code's leading zeros."""
    if isinstance(level, str):
        return level.strip().isdecimal() and str(int(level)) == level.strip()
    return is_real(level)


def _seems_numeric(column: pd.Series, levels: list[Label], words: list[Label]) -> bool:
    """Tell whether a column that is read as a factor is probably meant as a number.

    ``levels`` are those that occur, and ``words`` the declared ones that are no number.
    """
    number_count = sum(map(_is_number, levels))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return number_count > _MANY_LEVELS and not words
    if number_count <= max(len(words), 2):
        return False

    # Stata's value labels come as ordered categories of numbers and words.
    if words and any(not isinstance(level, str) for level in levels):
        return True
    return column.cat.ordered and number_count > _MANY_LEVELS


def check_by(request: SmoothRequest, variables: list[Variable]) -> None:
    """Warn of a smooth's numeric ``by`` that the formula also uses as a factor."""
    if request.by is None or variables[request.by].levels is not None:
        return

    by = variables[request.by].expression
    for variable in variables:
        other = variable.expression
        wraps_by = other.code.startswith(f"C({by.code}") and other.columns == by.columns
        if wraps_by and variable.levels is not None:
            warn(
                f"{request.name} multiplies one curve by the number {by.label}, which "
                f"is also the factor {other.code}. For a curve per level, "
                f"write by=C({by.code}).",
                FormulaWarning,
            )
            return


def check_spread(values: Array, labels: pd.Index, name: str, unit: str) -> None:
    """Refuse a variance so near zero that it would leave the other rows no weight."""
    median = np.median(values[np.isfinite(values)])
    tiny = values < _NEGLIGIBLE_VARIANCE * median
    if tiny.any():
        raise ValueError(
            f"{name} gives {unit} {listing(labels[tiny], 5)} a variance of "
            f"{listing(values[tiny], 5)}, which is zero up to rounding beside the "
            f"median, {median:.3g}. That would make them exact: give them a realistic "
            "value, or a missing one."
        )


def check_vardir(vardir: Array, y: Array, label: Label, response: str) -> None:
    """Warn of sampling variances that are too large to be those of this response.

    The statistic is Cochran's Q, the weighted sum of squares about the weighted mean.
    Sampling error alone would give it a chi-square distribution.
    """
    df = len(y) - 1
    weights = 1 / vardir
    if df < 1 or not np.ptp(y):
        return

    mean = weights @ y / weights.sum()
    q = weights @ (y - mean) ** 2
    if q < _VARDIR_CHI2_SHARE * df and special.chdtr(df, q) < _VARDIR_CHI2_LEVEL:
        name = "vardir" if str(label).startswith("vardir") else f"vardir ({label!r})"
        warn(
            f"{name} has a median of {np.median(vardir):.3g}, but {response} varies "
            f"between areas with a variance of {y.var():.3g}. It must hold variances, "
            "not standard errors, on the response's own scale: for np.log(y), that is "
            "the variance of y over y**2.",
            DataWarning,
        )
