"""Longitudinal data, families and working correlations for the GEE tests."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct as cs

from ...support.reference import REFERENCE

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


class Banded(cs.Exchangeable):
    """A user's own structure: only neighbours in time are correlated."""

    covariance_matrix_solve = cs.CovStruct.covariance_matrix_solve

    def covariance_matrix(self, expval, index):
        """Return a subject's matrix, and True to say that it holds correlations."""
        time = self.model.time_li[index]
        adjacent = np.abs(time - time.T) == 1
        return np.eye(len(time)) + self.dep_params * adjacent, True


STRUCTURES = {
    "independence": cs.Independence,
    "exchangeable": cs.Exchangeable,
    "ar grid": lambda: cs.Autoregressive(grid=True),
    "ar": lambda: cs.Autoregressive(grid=False),
    "stationary grid": lambda: cs.Stationary(1, grid=True),
    "stationary": lambda: cs.Stationary(2, grid=False),
    "unstructured": cs.Unstructured,
    "nested": cs.Nested,
    "own": Banded,
}


def visits():
    """Return the visits that R fitted, with a response named for each family."""
    data = pd.read_csv(REFERENCE / "visits.csv")
    return data.assign(wave=data["wave"] - 1, half=data["wave"] // 3)


def ar1_series(rho, subjects=400, times=(0, 1, 2, 4, 7)):
    """Return a sine curve with AR(1) errors, seen in each subject at these times."""
    times = np.array(times)
    correlation = rho ** np.abs(times[:, None] - times)
    rng = np.random.default_rng(0)
    errors = rng.multivariate_normal(np.zeros(len(times)), correlation, subjects)
    data = pd.DataFrame(
        {"id": np.repeat(range(subjects), len(times)), "wave": np.tile(times, subjects)}
    )
    return data.assign(gaussian=np.sin(data["wave"]) + errors.ravel())


def gee(terms, data, family="gaussian", structure="exchangeable", **options):
    """Return a GEE model of the response that is named for the family."""
    options.setdefault("time", "wave")
    if structure == "nested":
        options["dep_data"] = "half"
    return smf.pspline_gee(
        f"{family} ~ {terms}",
        "id",
        data,
        family=FAMILIES[family],
        cov_struct=STRUCTURES[structure](),
        **options,
    )
