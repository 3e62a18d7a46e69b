"""Unfriendly designs for the studies of robust tests and bands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

DRAWS = {
    "uniform": lambda rng, n: 3 * rng.random(n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n),
}
BENDS = {
    "uniform": lambda x: np.cos(2 * np.pi * x / 3),
    "lognormal": lambda x: 2 * np.log1p(x),
    "t3": lambda x: 1.5 * np.sqrt(1 + x**2),
}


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

    def frame(self, rng: np.random.Generator) -> pd.DataFrame:
        sizes = np.ceil(8 * rng.lognormal(0, 0.8, self.units)).astype(int)
        g = np.repeat(np.arange(self.units), 1 if self.level == "rows" else sizes)
        x = DRAWS[self.covariate](rng, len(g))
        return pd.DataFrame({"g": g, "x": x[g] if self.level == "between" else x})

    def errors(
        self, rng: np.random.Generator, data: pd.DataFrame, growing: bool
    ) -> Any:
        """Half of the variance is the cluster's. A growing spread is 0.3 + |x| / 2."""
        e = rng.normal(size=len(data)) + rng.normal(size=self.units)[data["g"]]
        return e / np.sqrt(2) * (0.3 + data["x"].abs() / 2 if growing else 1)

    def fit(self, data: pd.DataFrame, formula: str = "y ~ ps(x)") -> Any:
        if self.model == "HC3":
            return smf.pspline_gls(formula, data).fit(cov_type="HC3")
        if self.model == "cluster":
            return smf.pspline_gls(formula, data).fit(
                cov_type="cluster", cov_kwds={"groups": "g"}
            )
        structure = getattr(sm.cov_struct, self.model)()
        return smf.pspline_gee(formula, "g", data, cov_struct=structure).fit()


DESIGNS = [
    Design("HC3", "rows", "uniform", 60),
    Design("HC3", "rows", "lognormal", 250),
    Design("HC3", "rows", "t3", 250),
    Design("cluster", "within", "uniform", 15),
    Design("cluster", "within", "lognormal", 40),
    Design("cluster", "between", "uniform", 15),
    Design("cluster", "between", "uniform", 40),
    Design("cluster", "between", "lognormal", 100),
    Design("Independence", "between", "t3", 60),
    Design("Exchangeable", "within", "uniform", 30),
]
