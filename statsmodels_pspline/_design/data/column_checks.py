"""Columns that can be fitted as they stand, but seem to be meant otherwise."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import is_real, listing, warn
from ..._typing import Array
from ...exceptions import DataWarning, FormulaWarning
from ..matrix.smooths import SmoothRequest
from . import ids
from .variables import Variable

_MANY_LEVELS = 20


def _is_number(level: Any) -> bool:
    """Tell a number, or the text of one; with leading zeros it would be a code."""
    if isinstance(level, str):
        return level.strip().isdecimal() and str(int(level)) == level.strip()
    return is_real(level)


def check_factor(variable: Variable, declared: pd.Index, column: Any) -> None:
    """Warn of doubtful levels; ``column`` is the factor, if no code made it."""
    assert variable.levels is not None
    name, levels = variable.expression.label, variable.levels.tolist()
    ids.warn_spellings(variable.levels, name)
    if any(map(ids.is_blank, levels)):
        warn(
            f"{name} has a blank level, which is fitted like any other. If it stands "
            "for a missing value, make it NaN.",
            DataWarning,
        )
    if column is None:
        return
    count = sum(map(_is_number, levels))
    words = [level for level in declared.tolist() if not _is_number(level)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Stata's value labels come as ordered categories of numbers and words.
        mixed = words and any(not isinstance(level, str) for level in levels)
        doubtful = count > max(len(words), 2) and (
            mixed or (column.cat.ordered and count > _MANY_LEVELS)
        )
    else:
        doubtful = count > _MANY_LEVELS and not words
    if doubtful:
        beside = f" beside {listing(words, 3)}" if words else ""
        warn(
            f"{name} holds numbers{beside}, but is read as a factor of {len(levels)} "
            f"levels. For one slope, convert it by pd.to_numeric(data[{name!r}], "
            f"errors='coerce'); for the dummies, write C({name}).",
            FormulaWarning,
        )


def check_by(request: SmoothRequest, variables: list[Variable]) -> None:
    """Warn of a numeric ``by`` that the formula also uses as a factor."""
    if request.by is None or variables[request.by].levels is not None:
        return
    by = variables[request.by].expression
    for other in variables:
        named = other.expression.code.startswith(f"C({by.code}")
        same = named and other.expression.columns == by.columns
        if same and other.levels is not None:
            warn(
                f"{request.name} multiplies one curve by the number {by.label}, which "
                f"is also the factor {other.expression.code}. For a curve per level, "
                f"write by=C({by.code}).",
                FormulaWarning,
            )
            return


def check_spread(values: Array, labels: pd.Index, name: str, unit: str) -> None:
    """Refuse a variance so near zero that it would leave the other rows no weight."""
    typical = np.median(values[np.isfinite(values)])
    tiny = values < 1e-9 * typical
    if tiny.any():
        raise ValueError(
            f"{name} gives {unit} {listing(labels[tiny], 5)} a variance of "
            f"{listing(values[tiny], 5)}, which is zero up to rounding beside the "
            f"median, {typical:.3g}. That would make them exact: give them a realistic "
            "value, or a missing one."
        )


def check_vardir(vardir: Array, y: Array, label: Any, response: str) -> None:
    """Warn of sampling variances that are too large to be those of this response."""
    df, weights = len(y) - 1, 1 / vardir
    if df < 1 or not np.ptp(y):
        return
    # Sampling error alone gives this sum a chi-square distribution.
    squares = weights @ (y - weights @ y / weights.sum()) ** 2
    if squares < 0.2 * df and special.chdtr(df, squares) < 1e-6:
        name = "vardir" if str(label).startswith("vardir") else f"vardir ({label!r})"
        warn(
            f"{name} has a median of {np.median(vardir):.3g}, but {response} varies "
            f"between areas with a variance of {y.var():.3g}. It must hold variances, "
            "not standard errors, on the response's own scale: for np.log(y), that is "
            "the variance of y over y**2.",
            DataWarning,
        )
