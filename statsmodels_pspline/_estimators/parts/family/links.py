"""statsmodels' families and links, as the models need them."""

import copy

import numpy as np
from statsmodels.genmod import cov_struct, families

from ...._checks import warn
from ...._engine.irls.glm.family import mean_range
from ...._typing import Array, CovStruct, Family
from ....exceptions import ExtrapolationWarning

# By argument: the class that it must be an instance of, and that of its default.
_SETTINGS = {
    "family": (families.Family, families.Gaussian),
    "cov_struct": (cov_struct.CovStruct, cov_struct.Independence),
}
_DISCRETE = (families.Binomial, families.Poisson, families.NegativeBinomial)


def private_copy(setting: object, name: str) -> Family | CovStruct:
    """Return a copy of the argument "family" or "cov_struct", tied to no model."""
    base_class, default = _SETTINGS[name]
    if setting is None:
        return default()
    if not isinstance(setting, base_class):
        raise TypeError(
            f"{name} must be an instance of a statsmodels {base_class.__name__}, such "
            f"as {default.__name__}(); got {setting!r}."
        )

    duplicate = copy.copy(setting)
    vars(duplicate).pop("model", None)
    if isinstance(duplicate, families.Binomial):
        duplicate.n = 1  # a GLM of successes and failures leaves its trials here
    return copy.deepcopy(duplicate)


def known_scale(family: Family) -> float | None:
    """Return 1 for the families whose dispersion statsmodels does not estimate."""
    return 1.0 if isinstance(family, _DISCRETE) else None


def is_canonical(family: Family, mu: Array) -> bool:
    """Tell whether the link's derivative is one over the variance function."""
    quartiles = np.quantile(mu, [0.25, 0.5, 0.75])
    return np.allclose(family.link.deriv(quartiles) * family.variance(quartiles), 1)


def _required_sign(family: Family, eta: Array) -> Array | float:
    """Return the sign that the link confines the linear predictor to, or 0 for none."""
    link = family.link
    if isinstance(link, families.links.NegativeBinomial | families.links.LogC):
        return -1.0
    if not isinstance(link, families.links.Power) or link.power in (0, 1):
        return 0.0
    if mean_range(family)[0] == 0 or link.power != -1:
        return 1.0
    return np.sign(eta)  # an inverse link allows either sign, but no crossing


def mean_of(family: Family, eta: Array) -> Array:
    """Apply the inverse link, with NaN and a warning where it has none."""
    impossible = _required_sign(family, eta) * eta < 0
    if impossible.any():
        warn(
            f"The linear predictor reaches {eta[impossible][0]:g}, which the "
            f"{type(family.link).__name__} link gives no mean for, so those means are "
            "NaN. The log link has no such limit.",
            ExtrapolationWarning,
        )
    with np.errstate(over="ignore", divide="ignore"):
        return family.link.inverse(np.where(impossible, np.nan, eta))


def mean_slope(family: Family, eta: Array) -> Array:
    """Return the absolute value of the inverse link's derivative."""
    with np.errstate(all="ignore"):
        slope = np.abs(family.link.inverse_deriv(eta))
    if isinstance(family.link, families.links.Logit):
        # Far out, the links to a probability divide one overflow by another.
        slope = np.where(np.isnan(slope) & ~np.isnan(eta), 0.0, slope)
    return np.where(_required_sign(family, eta) * eta < 0, np.nan, slope)


def mean_limits(family: Family, eta: Array, ends: Array) -> Array:
    """Map intervals about ``eta``, one in each row of ``ends``, to the mean's scale."""
    sign = np.broadcast_to(_required_sign(family, eta), eta.shape)[:, None]
    ends = np.where(sign * ends < 0, sign * 0.0, ends)
    with np.errstate(all="ignore"):
        mean = family.link.inverse(eta)[:, None]
        limits = family.link.inverse(ends)
    if isinstance(family.link, families.links.NegativeBinomial):
        limits = np.where(ends == 0, np.inf, limits)

    low, high = mean_range(family)
    in_range = (low <= mean) & (mean <= high)
    limits = np.where(in_range, np.clip(limits, low, high), limits)
    return np.where(sign * eta[:, None] < 0, np.nan, np.sort(limits, axis=1))
