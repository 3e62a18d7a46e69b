"""Finding the curves that a user names, and their smoothing parameters."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import choices
from ..._typing import Array
from .design import Design
from .smooths import check_lam


def _squeeze(text: Any) -> str:
    return "".join(str(text).split())


def find_curves(design: Design, term: Any) -> list[int]:
    """Return the curves meant by a position, a name, "ps(x)" or just "x"."""
    curves = design.curves
    if isinstance(term, numbers.Integral) and -len(curves) <= int(term) < len(curves):
        return [int(term) % len(curves)]
    for loose in (False, True):
        found = []
        for j, (name, smooth) in enumerate(curves):
            known = [name, smooth.name]
            if loose:
                inputs = (design.variables[i] for i in smooth.inputs)
                first = ", ".join(variable.expression.label for variable in inputs)
                short = f"{smooth.name.partition('(')[0]}({first})"
                known = [first, short, short + name.removeprefix(smooth.name)]
            if _squeeze(term) in map(_squeeze, known):
                found.append(j)
        if found:
            return found
    raise ValueError(
        f"The model has no smooth {term!r}. " + choices(term, (n for n, _ in curves))
    )


def find_curve(design: Design, term: Any) -> int:
    """Return the one curve that ``term`` means."""
    found = find_curves(design, term)
    if len(found) > 1:
        names = (design.curves[j][0] for j in found)
        raise ValueError(f"{term!r} matches several curves. {choices(term, names)}")
    return found[0]


def variance_ratios(design: Design, lam: Any) -> Array:
    """Return 1 / lam for each penalty, NaN if it is to be estimated.

    ``lam`` is None, one number for all, one for each, or a mapping by name. Where
    it is silent, a term's own ``lam`` holds.
    """
    curves, names, penalties = design.curves, design.penalty_names, design.penalties
    values = [term.lams(term.lam, name) for name, term in curves]
    if isinstance(lam, Mapping | pd.Series):
        given = list(lam.items())
    elif np.ndim(lam) == 0:
        check_lam(lam, "fit")
        given = [(j, lam) for j in range(len(curves))]
    elif len(lam) in (len(curves), len(names)):
        given = list(
            zip(range(len(lam)) if len(lam) == len(curves) else names, lam, strict=True)
        )
    else:
        raise ValueError(
            f"lam has {len(lam)} values, but the model has {len(curves)} smooths: "
            f"{names}."
        )
    for key, value in given:
        if key in names and value is not None:
            j, k = penalties[names.index(key)]
            values[j][k] = check_lam(value, key)
        elif key not in names:
            for j in find_curves(design, key):
                if value is not None:
                    values[j] = curves[j][1].lams(value, curves[j][0])
    with np.errstate(divide="ignore"):
        return 1 / np.array([values[j][k] for j, k in penalties], float)
