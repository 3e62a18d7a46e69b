"""Robust area means beside plain ones: 40 areas, with 5 of 100 units in each.

Errors have the variance 6 and areas 3. With outliers, 3% of the errors have the
variance 150, about a mean of 20 (Chambers et al. 2014), of 20 with either sign, or of 0
if they are mild. With outlying areas, 10% of those have the variance 20.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import chosen, covers, options, run_cases, show

import statsmodels_pspline as sp

CASES = [
    "clean",
    "symmetric",
    "symmetric, mild",
    "symmetric, areas too",
    "t on 3 df",
    "a typo",
]
CASES += ["one-sided", "informative, clean", "informative, symmetric"]
CASES += ["clusters, symmetric", "area-level, clean", "area-level, areas too"]
CASES += ["area-level, a typo"]
BOOTSTRAPPED = 10  # one run in so many


def population(case: str, rng: np.random.Generator) -> pd.DataFrame:
    area = np.arange(4000) // 100
    x, e = rng.lognormal(1, 0.5, 4000), rng.normal(0, 6**0.5, 4000)
    v, wild = rng.normal(0, 3**0.5, 40), rng.random(4000) < 0.03
    size = 1 / (1 + np.exp(-e / 4 - rng.normal(0, 0.8, 4000)))
    if "symmetric" in case or case == "one-sided":
        sign = 1 if case == "one-sided" else rng.choice([-1, 1], 4000)
        e = np.where(
            wild, sign * rng.normal(20 * ("mild" not in case), 150**0.5, 4000), e
        )
    if case == "t on 3 df":
        e = 2 * rng.standard_t(3, 4000)
    if "areas too" in case:
        v[:4] = rng.normal(0, 20**0.5, 4)
    y = 100 + 15 * np.sqrt(x) + v[area] + e
    pop = pd.DataFrame({"area": area, "x": x, "y": y, "cluster": np.arange(4000) // 5})
    if "clusters" in case:
        pop["y"] += rng.normal(0, 1.5, 800)[pop["cluster"]]
    size = size if "informative" in case else np.ones(4000)
    return pop.assign(pi=sp.inclusion_probabilities(pop, size, 5, "area"))


def routes(case: str, pop: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """Return each route's model, with the arguments of its table."""
    if "area-level" in case:
        data = pop.groupby("area")[["x", "y"]].mean().assign(d=rng.uniform(1, 5, 40))
        data["y"] += rng.normal(0, data["d"] ** 0.5)
        data.loc[0, "y"] *= 1 + 19 * ("typo" in case)
        return {"": (smf.pspline_fh("y ~ ps(x, 5)", data, "d"), ())}
    sample, more = sp.pps_sample(pop, "pi", "area", rng=rng), {}
    if "clusters" in case:
        sample, more = pop[pop.index % 100 < 15], {"subgroups": "cluster"}
    if case == "a typo":
        sample.loc[rng.choice(sample.index), "y"] *= 20
    if "informative" not in case:
        return {"": (smf.pspline_mixed("y ~ ps(x)", sample, "area", **more), (pop,))}
    sample["w"], design = 1 / sample["pi"], sp.SurveyDesign("w", strata="area")
    spline = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", sample, "area")
    weighted = smf.pspline_mixed("y ~ ps(x)", sample, "area", design=design)
    return {", pi_spline": (spline, (pop,)), ", weights": (weighted, (pop,))}


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    rows = []
    for run in range(runs):
        pop = population(case, rng)
        truth = pop.groupby("area")["y"].mean().to_numpy()
        for route, (model, given) in routes(case, pop, rng).items():
            res = model.fit(robust=True)
            tables = {"plain": model.fit().area_means(*given)}
            tables["robust"] = res.area_means(*given)
            tables["corrected"] = res.area_means(*given, bias_correction=3)
            if run % BOOTSTRAPPED == 0:
                drawn = {"mse": "bootstrap", "reps": 30, "rng": rng}
                tables["bootstrap"] = res.area_means(*given, **drawn)
            for name, table in tables.items():
                error = table["estimate"].to_numpy() - truth
                row = {"case": case, "route": name + route, "error": error.mean()}
                row |= {"rmse": np.mean(error**2), "claimed": table["mse"].mean()}
                row["coverage"] = covers(table, truth).mean()
                row["width"] = (table["upper"] - table["lower"]).mean()
                rows.append(row | {"converged": res.converged})
    found = pd.DataFrame(rows).groupby(["case", "route"], sort=False).mean()
    found[["rmse", "claimed"]] **= 0.5
    return found.reset_index().to_dict("records")


if __name__ == "__main__":
    args = options(__doc__, 400)
    table = run_cases(study, chosen(CASES, args), args)
    show("Means over areas", table.set_index(["case", "route"]))
