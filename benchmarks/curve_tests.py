"""How often the 5% tests of "no effect" and "linear" reject a true hypothesis.

The tested smooth stands beside a curved one in a correlated covariate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import chosen, options, run_cases, show

import statsmodels_pspline as sp

FORMULA = "y ~ ps(x) + ps(z, knots=8)"


def frame(rng: np.random.Generator, n: int, groups: int = 1) -> pd.DataFrame:
    x, area = rng.random(n), np.arange(n) % groups
    z = (x + 2 * rng.random(n)) / 3
    data = pd.DataFrame({"x": x, "z": z, "area": area, "mean": np.sin(5 * z)})
    return data.assign(e=rng.normal(size=n), v=rng.normal(size=groups)[area])


def gls(
    rng: np.random.Generator, n: int = 100, formula: str = FORMULA, **fit: Any
) -> Any:
    data = frame(rng, n)
    noise = data["e"] * (0.3 + 1.5 * data["x"] ** 2 if "cov_type" in fit else 1)
    return smf.pspline_gls(formula, data.assign(y=data["mean"] + noise)).fit(**fit)


def clustered(rng: np.random.Generator, groups: int) -> Any:
    data = frame(rng, 5 * groups, groups)
    data["y"] = data["mean"] + data["e"] + data["v"] * (1 + data["x"])
    return smf.pspline_gls(FORMULA, data).fit(
        cov_type="cluster", cov_kwds={"groups": "area"}
    )


def ranked(rng: np.random.Generator) -> Any:
    data = frame(rng, 1000).assign(y=lambda d: d["mean"] + d["e"])
    sample = sp.ranked_set_sample(data, 4, 15, "y", rng=rng)
    return smf.pspline_gls(FORMULA, sample, ranks="rank").fit()


def mixed(rng: np.random.Generator) -> Any:
    data = frame(rng, 200, 20).assign(y=lambda d: d["mean"] + d["e"] + d["v"])
    return smf.pspline_mixed(FORMULA, data, "area").fit()


def gee(rng: np.random.Generator, subjects: int) -> Any:
    data = frame(rng, 10 * subjects, subjects)
    # The probit link keeps the population-average model additive.
    data["y"] = data["mean"] + data["e"] + 0.7 * data["v"] > 0.3
    family = sm.families.Binomial(sm.families.links.Probit())
    return smf.pspline_gee(
        FORMULA, "area", data, family=family, cov_struct=sm.cov_struct.Exchangeable()
    ).fit()


def area_level(rng: np.random.Generator) -> Any:
    data = frame(rng, 50, 50).assign(d=rng.uniform(0.2, 2, 50))
    data["y"] = data["mean"] + 0.7 * data["v"] + data["e"] * data["d"] ** 0.5
    return smf.pspline_fh(FORMULA, data, "d").fit()


def glm(rng: np.random.Generator, n: int, level: float, kind: str, **fit: Any) -> Any:
    """The tested covariate is skewed. Clusters hold 10 rows, and share an error."""
    data = frame(rng, n, n // 10).assign(x=lambda d: np.exp(2 * d["x"]) ** 2)
    eta, more, family = level + data["mean"], {}, sm.families.Binomial()
    eta += 0.7 * data["v"] * (kind == "areas" or "cov_kwds" in fit)
    data["y"] = rng.random(n) < 1 / (1 + np.exp(-eta))
    if kind in ("counts", "spread"):
        spread = rng.gamma(2, 0.5, n) if kind == "spread" else 1
        data["y"], family = rng.poisson(np.exp(eta) * spread), sm.families.Poisson()
    elif kind == "gamma":
        data["y"] = rng.gamma(2, np.exp(eta))
        family = sm.families.Gamma(sm.families.links.Log())
    elif kind == "areas":
        return smf.pspline_mixed(FORMULA, data, "area", family=family).fit()
    elif kind == "survey":
        data["w"], more = (
            np.exp(data["e"] / 2),
            {"design": sp.SurveyDesign("w", psu="area")},
        )
    return smf.pspline_glm(FORMULA, data, family, **more).fit(**fit)


CASES = {
    "GLS, n = 30": lambda rng: gls(rng, 30),
    "GLS, n = 100": gls,
    "GLS, GCV": lambda rng: gls(rng, method="gcv"),
    "GLS, B-spline": lambda rng: gls(rng, formula="y ~ ps(x, basis='bspline') + ps(z)"),
    "GLS, HC3, unequal variances": lambda rng: gls(rng, cov_type="HC3"),
    "GLS, 15 clusters": lambda rng: clustered(rng, 15),
    "GLS, 50 clusters": lambda rng: clustered(rng, 50),
    "GLS, ranked set": ranked,
    "mixed, 20 areas": mixed,
    "GEE, binary, 10 subjects": lambda rng: gee(rng, 10),
    "GEE, binary, 50 subjects": lambda rng: gee(rng, 50),
    "Fay-Herriot, 50 areas": area_level,
    "GLM, binary, n = 100": lambda rng: glm(rng, 100, 0, "binary"),
    "GLM, a rate of 4%, n = 500": lambda rng: glm(rng, 500, -3.6, "binary"),
    "GLM, counts": lambda rng: glm(rng, 100, 0, "counts"),
    "GLM, overdispersed, X2": lambda rng: glm(rng, 200, 0, "spread", scale="X2"),
    "GLM, overdispersed, HC3": lambda rng: glm(rng, 200, 0, "spread", cov_type="HC3"),
    "GLM, gamma": lambda rng: glm(rng, 100, 0, "gamma"),
    "GLM, binary, 40 clusters": lambda rng: glm(
        rng, 400, 0, "binary", cov_type="cluster", cov_kwds={"groups": "area"}
    ),
    "GLM, binary, 40 PSUs": lambda rng: glm(rng, 400, 0, "survey"),
    "GLM, binary, 30 areas": lambda rng: glm(rng, 300, -1, "areas"),
}


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    found = np.array(
        [CASES[case](rng).smooth_table().iloc[0, -2:] for _ in range(runs)]
    )
    none, linear = (found < 0.05).mean(axis=0)
    return [{"case": case, "no effect": none, "linear": linear}]


if __name__ == "__main__":
    args = options(__doc__, 1000)
    show(
        "Rejection rates", run_cases(study, chosen(CASES, args), args).set_index("case")
    )
    print(f"Monte Carlo standard error: {np.sqrt(0.05 * 0.95 / args.runs):.3f}")
