"""Unfriendly designs for the studies of robust tests and bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_pspline as sp

# For each distribution of the covariate: how to draw it, and a curve that suits it.
COVARIATES = {
    "uniform": lambda rng, n: 3 * rng.random(n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n),
}
CURVES = {
    "uniform": lambda x: np.cos(2 * np.pi * x / 3),
    "lognormal": lambda x: 2 * np.log1p(x),
    "t3": lambda x: 1.5 * np.sqrt(1 + x**2),
}

RobustResults = sp.PSplineGLSResults | sp.GEESmoothSplineResults


@dataclass(frozen=True)
class Design:
    """``units`` rows, or clusters of lognormal size with a median of 8 rows.

    ``level`` is "rows", or says whether x varies "within" or only "between" clusters.
    ``model`` is "HC3", "cluster", or a GEE's working correlation.
    """

    model: str
    level: str
    covariate: str
    units: int

    @property
    def is_efficient_under_shared_errors(self) -> bool:
        """Whether the estimator is near efficient when a cluster shares an error.

        Least squares is not, for a covariate that varies within clusters. That is
        the estimator's loss and not the test's, so the studies of power leave it out.
        """
        return self.level == "between" or self.model == "Exchangeable"

    def draw_covariate(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw the rows, with their independent unit ``g`` and their covariate."""
        sizes = np.ceil(8 * rng.lognormal(0, 0.8, self.units)).astype(int)
        g = np.repeat(np.arange(self.units), 1 if self.level == "rows" else sizes)
        x = COVARIATES[self.covariate](rng, len(g))
        if self.level == "between":
            x = x[g]
        return pd.DataFrame({"g": g, "x": x})

    def draw_errors(
        self, rng: np.random.Generator, data: pd.DataFrame, growing: bool
    ) -> np.ndarray | pd.Series:
        """Draw normal errors, with half of their variance shared by a cluster.

        The standard deviation is 1, or 0.3 + |x| / 2 if it is ``growing``.
        """
        errors = rng.normal(size=len(data)) + rng.normal(size=self.units)[data["g"]]
        sd = 0.3 + data["x"].abs() / 2 if growing else 1
        return errors / np.sqrt(2) * sd

    def fit(self, data: pd.DataFrame, formula: str = "y ~ ps(x)") -> RobustResults:
        """Fit the design's model, with its sandwich covariance."""
        if self.model == "HC3":
            return smf.pspline_gls(formula, data).fit(cov_type="HC3")
        if self.model == "cluster":
            model = smf.pspline_gls(formula, data)
            return model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
        working = getattr(sm.cov_struct, self.model)()
        return smf.pspline_gee(formula, "g", data, cov_struct=working).fit()


DESIGN_COLUMNS = ["model", "level", "covariate", "units"]
DESIGNS = [
    Design(model="HC3", level="rows", covariate="uniform", units=60),
    Design(model="HC3", level="rows", covariate="lognormal", units=250),
    Design(model="HC3", level="rows", covariate="t3", units=250),
    Design(model="cluster", level="within", covariate="uniform", units=15),
    Design(model="cluster", level="within", covariate="lognormal", units=40),
    Design(model="cluster", level="between", covariate="uniform", units=15),
    Design(model="cluster", level="between", covariate="uniform", units=40),
    Design(model="cluster", level="between", covariate="lognormal", units=100),
    Design(model="Independence", level="between", covariate="t3", units=60),
    Design(model="Exchangeable", level="within", covariate="uniform", units=30),
]
