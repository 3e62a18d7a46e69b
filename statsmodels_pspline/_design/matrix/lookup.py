"""Finding the curves that a user names, and their smoothing parameters."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import choices
from ..._typing import Array, Lam
from .design import Design
from .smooths import Smooth, check_lam


def find_curves(design: Design, term: object) -> list[int]:
    """Return the positions of the curves meant by a position, a name, "ps(x)" or "x".

    The short forms count only if no curve or term has that full name.
    """
    curves = design.curves
    if isinstance(term, numbers.Integral) and -len(curves) <= int(term) < len(curves):
        return [int(term) % len(curves)]

    matches = [
        j
        for j, (name, smooth) in enumerate(curves)
        if _is_among(term, [name, smooth.name])
    ]
    if not matches:
        matches = [
            j
            for j, (name, smooth) in enumerate(curves)
            if _is_among(term, _short_names(design, name, smooth))
        ]
    if not matches:
        raise ValueError(
            f"The model has no smooth {term!r}. " + choices(term, design.curve_names)
        )
    return matches


def find_curve(design: Design, term: object) -> int:
    """Return the position of the one curve that ``term`` means."""
    matches = find_curves(design, term)
    if len(matches) > 1:
        names = [design.curve_names[j] for j in matches]
        raise ValueError(f"{term!r} matches several curves. {choices(term, names)}")
    return matches[0]


def _is_among(term: object, names: list[str]) -> bool:
    """Tell whether a term, as text, is one of these names but for white space."""
    unspaced = "".join(str(term).split())
    return any("".join(name.split()) == unspaced for name in names)


def _short_names(design: Design, curve_name: str, smooth: Smooth) -> list[str]:
    """Return a curve's names without options: as "x", "ps(x)" and "ps(x)[level]"."""
    covariates = ", ".join(design.variables[i].expression.label for i in smooth.inputs)
    function = smooth.name.partition("(")[0]
    call = f"{function}({covariates})"
    level = curve_name.removeprefix(smooth.name)
    return [covariates, call, call + level]


def variance_ratios(design: Design, lam: Lam) -> Array:
    """Return the fixed variance ratio 1 / lam of each penalty; NaN is to be estimated.

    ``lam`` is None, one number for all, one for each, or a mapping by name. Where
    it is silent, a term's own ``lam`` holds.
    """
    curves = design.curves
    penalty_names = design.penalty_names
    penalties = design.penalties
    lams = [smooth.lams(smooth.lam, name) for name, smooth in curves]

    for key, value in _lam_items(lam, len(curves), penalty_names):
        if key in penalty_names:
            if value is not None:
                j, k = penalties[penalty_names.index(key)]
                lams[j][k] = check_lam(value, key)
        else:
            for j in find_curves(design, key):  # refuses an unknown name in any case
                if value is not None:
                    name, smooth = curves[j]
                    lams[j] = smooth.lams(value, name)

    with np.errstate(divide="ignore"):
        return 1 / np.array([lams[j][k] for j, k in penalties], float)


def _lam_items(
    lam: Any, curve_count: int, penalty_names: list[str]
) -> list[tuple[Any, Any]]:
    """Return a fit's ``lam`` as pairs of what it names and the value for that.

    A mapping names curves or penalties itself. One number goes with every curve's
    position, and a sequence with the curves or the penalties, as its length says.
    """
    if isinstance(lam, Mapping | pd.Series):
        return list(lam.items())
    if np.ndim(lam) == 0:
        check_lam(lam, "fit")
        return [(j, lam) for j in range(curve_count)]
    if len(lam) == curve_count:
        return list(enumerate(lam))
    if len(lam) == len(penalty_names):
        return list(zip(penalty_names, lam, strict=True))
    raise ValueError(
        f"lam has {len(lam)} values, but the model has {curve_count} smooths: "
        f"{penalty_names}."
    )
