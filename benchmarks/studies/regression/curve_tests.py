"""How often the 5% tests of "no effect" and "linear" reject a true hypothesis.

The tested smooth stands beside a curved one in a correlated covariate.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import (
    Row,
    column_means,
    parse_options,
    run_cases,
    select_cases,
)
from benchmarks.shared.tables import show

FORMULA = "y ~ ps(x) + ps(z, knots=8)"
BY_AREA = {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}


def draw_frame(rng: np.random.Generator, n: int, areas: int = 1) -> pd.DataFrame:
    """Draw x, z, a mean in z alone, and standard normal errors e and area effects v."""
    x = rng.random(n)
    z = (x + 2 * rng.random(n)) / 3
    area = np.arange(n) % areas
    data = pd.DataFrame({"x": x, "z": z, "area": area, "mean": np.sin(5 * z)})
    return data.assign(e=rng.normal(size=n), v=rng.normal(size=areas)[area])


def gls(
    rng: np.random.Generator, n: int = 100, formula: str = FORMULA, **fit_options: Any
) -> sp.PSplineGLSResults:
    """Fit GLS to independent errors of equal variance."""
    data = draw_frame(rng, n)
    data["y"] = data["mean"] + data["e"]
    return smf.pspline_gls(formula, data).fit(**fit_options)


def heteroscedastic(rng: np.random.Generator) -> sp.PSplineGLSResults:
    """Fit GLS with HC3 to errors whose spread grows with x."""
    data = draw_frame(rng, 100)
    data["y"] = data["mean"] + data["e"] * (0.3 + 1.5 * data["x"] ** 2)
    return smf.pspline_gls(FORMULA, data).fit(cov_type="HC3")


def clustered(rng: np.random.Generator, clusters: int) -> sp.PSplineGLSResults:
    """Fit GLS with a cluster sandwich to clusters of 5 rows that share an error."""
    data = draw_frame(rng, 5 * clusters, clusters)
    data["y"] = data["mean"] + data["e"] + data["v"] * (1 + data["x"])
    return smf.pspline_gls(FORMULA, data).fit(**BY_AREA)


def ranked_set(rng: np.random.Generator) -> sp.PSplineGLSResults:
    """Fit GLS to 15 cycles of sets of 4, ranked on the response."""
    data = draw_frame(rng, 1000)
    data["y"] = data["mean"] + data["e"]
    sample = sp.ranked_set_sample(data, 4, 15, "y", rng=rng)
    return smf.pspline_gls(FORMULA, sample, ranks="rank").fit()


def mixed(rng: np.random.Generator) -> sp.PSplineMixedLMResults:
    """Fit the nested-error model to 20 areas of 10 rows."""
    data = draw_frame(rng, 200, 20)
    data["y"] = data["mean"] + data["e"] + data["v"]
    return smf.pspline_mixed(FORMULA, data, "area").fit()


def gee(rng: np.random.Generator, subjects: int) -> sp.GEESmoothSplineResults:
    """Fit an exchangeable GEE to 10 binary responses of each subject."""
    data = draw_frame(rng, 10 * subjects, subjects)
    data["y"] = data["mean"] + data["e"] + 0.7 * data["v"] > 0.3
    # The probit link keeps the population-average model additive.
    family = sm.families.Binomial(sm.families.links.Probit())
    working = sm.cov_struct.Exchangeable()
    return smf.pspline_gee(
        FORMULA, "area", data, family=family, cov_struct=working
    ).fit()


def fay_herriot(rng: np.random.Generator) -> sp.PSplineFayHerriotResults:
    """Fit the Fay-Herriot model to 50 areas of unequal sampling variance."""
    data = draw_frame(rng, 50, 50)
    data["d"] = rng.uniform(0.2, 2, 50)
    data["y"] = data["mean"] + 0.7 * data["v"] + data["e"] * data["d"] ** 0.5
    return smf.pspline_fh(FORMULA, data, "d").fit()


def draw_logistic(
    rng: np.random.Generator, n: int, intercept: float = 0, area_sd: float = 0
) -> pd.DataFrame:
    """Draw a linear predictor eta and a logistic y, with x skewed and areas of 10."""
    data = draw_frame(rng, n, n // 10)
    data["x"] = np.exp(2 * data["x"]) ** 2
    data["eta"] = intercept + data["mean"] + area_sd * data["v"]
    data["y"] = rng.random(n) < 1 / (1 + np.exp(-data["eta"]))
    return data


def logistic(
    rng: np.random.Generator,
    n: int,
    intercept: float = 0,
    area_sd: float = 0,
    **fit_options: Any,
) -> sp.PSplineGLMResults:
    """Fit a logistic GLM, to rows that share an area's error if it has a spread."""
    data = draw_logistic(rng, n, intercept, area_sd)
    return smf.pspline_glm(FORMULA, data, sm.families.Binomial()).fit(**fit_options)


def poisson(
    rng: np.random.Generator, n: int, overdispersed: bool = False, **fit_options: Any
) -> sp.PSplineGLMResults:
    """Fit a Poisson GLM to Poisson counts, or to negative binomial ones."""
    data = draw_logistic(rng, n)
    frailty = rng.gamma(2, 0.5, n) if overdispersed else 1
    data["y"] = rng.poisson(np.exp(data["eta"]) * frailty)
    return smf.pspline_glm(FORMULA, data, sm.families.Poisson()).fit(**fit_options)


def gamma(rng: np.random.Generator) -> sp.PSplineGLMResults:
    """Fit a gamma GLM with a log link to 100 rows."""
    data = draw_logistic(rng, 100)
    data["y"] = rng.gamma(2, np.exp(data["eta"]))
    family = sm.families.Gamma(sm.families.links.Log())
    return smf.pspline_glm(FORMULA, data, family).fit()


def survey_logistic(rng: np.random.Generator) -> sp.PSplineGLMResults:
    """Fit a logistic GLM under a design of 40 PSUs with lognormal weights."""
    data = draw_logistic(rng, 400)
    data["w"] = np.exp(data["e"] / 2)
    design = sp.SurveyDesign("w", psu="area")
    return smf.pspline_glm(FORMULA, data, sm.families.Binomial(), design=design).fit()


def mixed_logistic(rng: np.random.Generator) -> sp.PSplineMixedLMResults:
    """Fit a logistic mixed model to 30 areas of 10 rows."""
    data = draw_logistic(rng, 300, intercept=-1, area_sd=0.7)
    return smf.pspline_mixed(FORMULA, data, "area", family=sm.families.Binomial()).fit()


# From a generator to a fit in which x has no effect.
CASES = {
    "GLS, n = 30": partial(gls, n=30),
    "GLS, n = 100": gls,
    "GLS, GCV": partial(gls, method="gcv"),
    "GLS, B-spline": partial(gls, formula="y ~ ps(x, basis='bspline') + ps(z)"),
    "GLS, HC3, unequal variances": heteroscedastic,
    "GLS, 15 clusters": partial(clustered, clusters=15),
    "GLS, 50 clusters": partial(clustered, clusters=50),
    "GLS, ranked set": ranked_set,
    "mixed, 20 areas": mixed,
    "GEE, binary, 10 subjects": partial(gee, subjects=10),
    "GEE, binary, 50 subjects": partial(gee, subjects=50),
    "Fay-Herriot, 50 areas": fay_herriot,
    "GLM, binary, n = 100": partial(logistic, n=100),
    "GLM, a rate of 4%, n = 500": partial(logistic, n=500, intercept=-3.6),
    "GLM, counts": partial(poisson, n=100),
    "GLM, overdispersed, X2": partial(poisson, n=200, overdispersed=True, scale="X2"),
    "GLM, overdispersed, HC3": partial(
        poisson, n=200, overdispersed=True, cov_type="HC3"
    ),
    "GLM, gamma": gamma,
    "GLM, binary, 40 clusters": partial(logistic, n=400, area_sd=0.7, **BY_AREA),
    "GLM, binary, 40 PSUs": survey_logistic,
    "GLM, binary, 30 areas": mixed_logistic,
}


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return how often each test of the smooth in x rejects at 5%."""
    rejections = []
    for _ in range(runs):
        tests = CASES[case](rng).smooth_table().iloc[0]
        rejections.append(
            {
                "no effect": tests["pvalue"] < 0.05,
                "linear": tests["pvalue_nonlinear"] < 0.05,
            }
        )
    return [{"case": case, **column_means(rejections)}]


def main() -> None:
    """Run the cases and print their table."""
    options = parse_options(__doc__, runs=1000)
    table = run_cases(study, select_cases(CASES, options), options)
    show("Rejection rates", table.set_index("case"))
    print(f"Monte Carlo standard error: {np.sqrt(0.05 * 0.95 / options.runs):.3f}")


if __name__ == "__main__":
    main()
