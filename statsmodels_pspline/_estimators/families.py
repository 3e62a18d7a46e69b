"""statsmodels' families and links, as the models need them."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs
from statsmodels.genmod import families

from .._checks import listing, warn
from .._engine.irls.glm.family import mean_range
from .._typing import Array
from ..exceptions import ExtrapolationWarning

_SETTINGS = {
    "family": (families.Family, families.Gaussian),
    "cov_struct": (structs.CovStruct, structs.Independence),
}
_DISCRETE = (families.Binomial, families.Poisson, families.NegativeBinomial)


def own_copy(given: Any, name: str) -> Any:
    """Return a private copy of a family or a structure, tied to no other model."""
    kind, default = _SETTINGS[name]
    if given is None:
        return default()
    if not isinstance(given, kind):
        raise TypeError(
            f"{name} must be an instance of a statsmodels {kind.__name__}, such as "
            f"{default.__name__}(); got {given!r}."
        )
    twin = copy.copy(given)
    vars(twin).pop("model", None)
    if isinstance(twin, families.Binomial):
        twin.n = 1  # a GLM of successes and failures leaves its trials here
    return copy.deepcopy(twin)


def known_scale(family: Any) -> float | None:
    """Return 1 for the families whose dispersion statsmodels does not estimate."""
    return 1.0 if isinstance(family, _DISCRETE) else None


def is_canonical(family: Any, mu: Array) -> bool:
    """Tell whether the link's derivative is one over the variance function."""
    mu = np.quantile(mu, [0.25, 0.5, 0.75])
    return np.allclose(family.link.deriv(mu) * family.variance(mu), 1)


def check_response(family: Any, y: Array, index: pd.Index, name: str) -> None:
    """Refuse a response that the family cannot give."""
    low, high = mean_range(family)
    strict = isinstance(family, families.Gamma | families.InverseGaussian)
    bad = (y <= low if strict else y < low) | (y > high)
    if bad.any():
        above = "positive" if strict else "zero or more"
        rule = "between 0 and 1" if high == 1 else above
        raise ValueError(
            f"{name} must be {rule} in the {type(family).__name__} family, but rows "
            f"{listing(index[bad], 5)} have {listing(y[bad], 5)}."
        )


def _side(family: Any, eta: Array) -> Array | float:
    """Return the sign that the link confines the linear predictor to, or 0 for none."""
    link, links = family.link, families.links
    if isinstance(link, links.NegativeBinomial | links.LogC):
        return -1.0
    if not isinstance(link, links.Power) or link.power in (0, 1):
        return 0.0
    return 1.0 if mean_range(family)[0] == 0 or link.power != -1 else np.sign(eta)


def mean_of(family: Any, eta: Array) -> Array:
    """Apply the inverse link, with NaN and a warning where it has none."""
    impossible = _side(family, eta) * eta < 0
    if impossible.any():
        warn(
            f"The linear predictor reaches {eta[impossible][0]:g}, which the "
            f"{type(family.link).__name__} link gives no mean for, so those means are "
            "NaN. The log link has no such limit.",
            ExtrapolationWarning,
        )
    with np.errstate(over="ignore", divide="ignore"):
        return family.link.inverse(np.where(impossible, np.nan, eta))


def mean_slope(family: Any, eta: Array) -> Array:
    """Return the size of the inverse link's derivative."""
    with np.errstate(all="ignore"):
        slope = np.abs(family.link.inverse_deriv(eta))
    # Far out, the links to a probability divide one overflow by another.
    flat = isinstance(family.link, families.links.Logit) & ~np.isnan(eta)
    slope = np.where(flat & np.isnan(slope), 0.0, slope)
    return np.where(_side(family, eta) * eta < 0, np.nan, slope)


def mean_limits(family: Any, eta: Array, ends: Array) -> Array:
    """Map intervals about ``eta``, one in each row of ``ends``, to the mean's scale."""
    side = np.broadcast_to(_side(family, eta), eta.shape)[:, None]
    ends = np.where(side * ends < 0, side * 0.0, ends)
    with np.errstate(all="ignore"):
        mean, found = family.link.inverse(eta)[:, None], family.link.inverse(ends)
    if isinstance(family.link, families.links.NegativeBinomial):
        found = np.where(ends == 0, np.inf, found)
    low, high = mean_range(family)
    found = np.where((low <= mean) & (mean <= high), np.clip(found, low, high), found)
    return np.where(side * eta[:, None] < 0, np.nan, np.sort(found, axis=1))
