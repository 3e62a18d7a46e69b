"""Direct rates in two regions, and their Fay-Herriot fit on each scale."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline  # noqa: F401

AREAS = 40
REGIONS = np.repeat(["north", "south"], AREAS // 2)
TRANSFORMS = [None, "log", "arcsine", "logit"]


def fit_direct_rates(transform):
    """Fit direct rates near 0.3, whose errors are about 0.02."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, AREAS)
    true_rate = special.expit(-0.85 + 0.6 * x + rng.normal(0, 0.2, AREAS))
    rate = rng.binomial(500, true_rate) / 500
    data = pd.DataFrame(
        {
            "rate": rate,
            "x": x,
            "variance": rate * (1 - rate) / 500,
            "n": 500,
            "size": 10_000,
            "province": REGIONS,
        }
    )
    if transform in ("arcsine", "logit"):
        return smf.pspline_fh("rate ~ x", data, n_eff="n", transform=transform).fit()
    return smf.pspline_fh("rate ~ x", data, "variance", transform=transform).fit()
