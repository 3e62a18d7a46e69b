"""The warnings that clean data draw: there should be none.

Each run draws its own sizes, units and covariate, fits one model, prints its summary,
and asks for its bands and any area estimates.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import options, run_cases

import statsmodels_pspline as sp

FORMULA = "y ~ kind + z + ps(x)"
MODELS = ["GLS", "HC3", "cluster", "GEE", "binary", "mixed", "log", "FH", "fence"]


def population(rng: np.random.Generator) -> pd.DataFrame:
    areas = rng.integers(15, 60)
    area = np.repeat(np.arange(areas), rng.integers(60, 200, areas))
    n = len(area)
    t = [rng.random(n), rng.beta(2, 5, n), rng.integers(12, size=n) / 11][
        rng.integers(3)
    ]
    pop = pd.DataFrame({"area": [f"area {k}" for k in area], "z": rng.normal(size=n)})
    pop["x"] = t * rng.choice([1, 30, 1e4]) + rng.choice([0, 2000])
    pop["kind"] = rng.choice(["a", "b", "c"], n)
    noise = rng.normal(0, 0.4, areas)[area] + rng.normal(0, 0.7, n)
    pop["score"] = rng.random() * np.sin(5 * t) + pop["z"] / 3 + noise
    pop["y"] = (pop["score"] + rng.choice([0, 10])) * rng.choice([0.01, 1, 1000])
    pop["pi"] = sp.inclusion_probabilities(pop, rng.uniform(1, 3, n), 8, "area")
    pop["rate"] = 8 / pop.groupby("area")["y"].transform("size")
    return pop


def work(model: str, rng: np.random.Generator) -> Any:
    pop = population(rng)
    sample = sp.pps_sample(pop, "pi", "area", rng=rng)
    if model in ("mixed", "log"):
        if model == "log":
            sample["y"] = 900 * np.exp(sample["score"] / 2)
        formula = f"{FORMULA} + pi_spline(pi, rate=rate)"
        transform = "log" if model == "log" else None
        res = smf.pspline_mixed(formula, sample, "area", transform=transform).fit()
        res.area_means(pop, benchmark=sample["y"].mean())
        res.area_indicators(pop, "head_count", sample["y"].quantile(0.2), mse=None)
        return res
    if model == "FH":
        means = sample.groupby("area")[["y", "x"]].mean()
        variance = sample.groupby("area")["y"].var().mean() / 8
        res = smf.pspline_fh("y ~ ps(x)", means.assign(d=variance), "d").fit()
        res.area_means()
        return res
    if model in ("GEE", "binary"):
        family = sm.families.Binomial() if model == "binary" else None
        data = sample.assign(y=sample["score"] > 0) if family else sample
        working = sm.cov_struct.Exchangeable()
        return smf.pspline_gee(
            FORMULA, "area", data, family=family, cov_struct=working
        ).fit()
    if model == "fence":
        return smf.pspline_fence(FORMULA, sample).fit(rng=rng)
    keywords = {"groups": "area"} if model == "cluster" else None
    cov_type = None if model == "GLS" else model
    return smf.pspline_gls(FORMULA, sample).fit(cov_type=cov_type, cov_kwds=keywords)


def study(model: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(runs):
            res = work(model, rng)
            str(res.summary())
            res.smooth(0, simultaneous=True)
    messages = sorted({str(warning.message)[:150] for warning in caught})
    return [{"model": model, "fits": runs, "warnings": len(caught), "as": messages}]


if __name__ == "__main__":
    table = run_cases(study, MODELS, options(__doc__, 50))
    with pd.option_context("display.max_colwidth", None):
        print(table.to_string(index=False))
