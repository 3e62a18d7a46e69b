"""Responses of several families, and a check against mgcv's fits to them."""

import numpy as np
import pandas as pd
from statsmodels.genmod.families import (
    Binomial,
    NegativeBinomial,
    Poisson,
    links,
)

from ...support.compare import close
from ...support.reference import REFERENCE, ROWS, from_r

TERMS = "ps(x, knots=12) + ps(z, knots=8)"

# The response and the options of each model that mgcv fitted.
MGCV_MODELS = {
    "logit": ("yes", {"family": Binomial()}),
    "probit": ("yes", {"family": Binomial(links.Probit())}),
    "cloglog": ("yes", {"family": Binomial(links.CLogLog())}),
    "trials": ("hits + I(5 - hits)", {"family": Binomial()}),
    "poisson": ("count", {"family": Poisson(), "exposure": "w"}),
    "negative": ("count", {"family": NegativeBinomial(alpha=0.5)}),
}


def responses():
    """Return the reference units, with the responses of each family that R drew."""
    data = pd.read_csv(REFERENCE / "units.csv").assign(**from_r("glm")["drawn"])
    return data.assign(village=(data.index + 1) % 3, times=data.index % 3)


def assert_as_mgcv(res, expected):
    """Assert that a fit of TERMS has mgcv's means, errors, edf and smoothing."""
    assert res.converged
    close(res.fittedvalues.iloc[ROWS], expected["fitted"], 1e-5)
    close(res.get_prediction(which="linear").se_mean[ROWS], expected["se"], 1e-5)
    close(
        [res.edf.sum() / expected["edf"], res.deviance / expected["deviance"]], 1, 1e-5
    )

    # mgcv searches on the log scale, so it stops just short of a zero variance.
    variances = np.array(expected["variances"][:2])
    close(1 / res.lam, np.where(variances < 1e-9, 0, variances), 1e-4)
