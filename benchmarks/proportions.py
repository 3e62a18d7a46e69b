"""Area proportions and mean counts: the schools, and simulated populations.

The schools' target is the share with a score under 600. Simulated areas have 10 sampled
units of 200, or with clusters 3 x 8 of 20 x 25.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import chosen, covers, options, run_cases, show
from populations import schools
from scipy import special
from statsmodels.genmod.families import Binomial, Poisson

import statsmodels_pspline as sp

# The family, the intercept, the areas' standard deviation, and their number.
SIMULATED = {
    "a rate of 3%": (Binomial(), -3.8, 0.5, 50),
    "3%, sd 0.7": (Binomial(), -3.9, 0.7, 50),
    "3%, sd 1": (Binomial(), -4.15, 1.0, 50),
    "3%, no area effect": (Binomial(), -3.7, 0.0, 50),
    "3%, 200 areas": (Binomial(), -3.8, 0.5, 200),
    "a rate of 30%": (Binomial(), -1.0, 0.7, 30),
    "30%, clusters": (Binomial(), -1.0, 0.4, 30),
    "counts": (Poisson(), -1.0, 0.5, 30),
}
FULL, BOOTSTRAPPED = (
    "y ~ ps(meals) + pi_spline(pi, rate=rate)",
    10,
)  # one run in so many


def of_schools(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    pop = schools().rename(columns={"county": "area"})
    pop["y"] = 1 * (pop["score"] < 600)
    sample = sp.pps_sample(pop, "pi", "area", rng=rng).assign(w=lambda d: 1 / d["pi"])
    linear, full, pseudo = (
        smf.pspline_mixed(formula, sample, "area", family=Binomial(), design=own).fit()
        for formula, own in [
            ("y ~ meals", None),
            (FULL, None),
            ("y ~ ps(meals)", sp.SurveyDesign("w", strata="area")),
        ]
    )
    return pop, {
        "model": (full, {}),
        "pi_known=False": (full, {"pi_known": False}),
        "linear logistic": (linear, {}),
        "survey weights": (pseudo, {}),
    }


def simulated(
    case: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    family, level, sd, count = SIMULATED[case]
    nested, more = "clusters" in case, {}
    size = 500 if nested else 200
    area, place = np.divmod(np.arange(count * size), size)
    x, drawn = rng.lognormal(0, 0.5, len(area)), place < 10
    eta = level + np.sin(2 * x) / 2 + np.log(x) + rng.normal(0, sd, count)[area]
    pop = pd.DataFrame({"area": area, "x": x, "cluster": place // 25})
    if nested:
        eta += rng.normal(0, 0.6, count * 20)[area * 20 + place // 25]
        drawn, more = (place < 75) & (place % 25 < 8), {"subgroups": "cluster"}
    if isinstance(family, Poisson):
        pop["time"], more = rng.uniform(0.2, 3, len(x)), {"exposure": "time"}
        pop["y"] = rng.poisson(pop["time"] * np.exp(eta))
    else:
        pop["y"] = rng.binomial(1, special.expit(eta))
    res = smf.pspline_mixed(
        "y ~ ps(x)", pop[drawn], "area", family=family, **more
    ).fit()
    pop["region"] = area % 5
    return pop, {"model": (res, {}), "regions": (res, {"by": "region"})}


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    rows = []
    for run in range(runs):
        pop, routes = of_schools(rng) if case == "schools" else simulated(case, rng)
        if run % BOOTSTRAPPED == 0:
            more = {"mse": "bootstrap", "reps": 40, "rng": rng}
            routes["bootstrap"] = routes["model"][0], more
        for route, (res, more) in routes.items():
            table = res.area_means(pop, **more)
            truth = pop.groupby(more.get("by", "area"))["y"].mean().to_numpy()
            error = table["estimate"].to_numpy() - truth
            rows.append(
                {
                    "case": case,
                    "route": route,
                    "truth": truth.mean(),
                    "error": error.mean(),
                    "rmse": error**2,
                    "claimed": table["mse"].to_numpy(),
                    "below": (truth < table["lower"]).mean(),
                    "coverage": covers(table, truth).mean(),
                    "width": (table["upper"] - table["lower"]).mean(),
                    "converged": res.converged,
                }
            )
    found = pd.DataFrame(rows).groupby(["case", "route"], sort=False)
    roots = found[["rmse", "claimed"]].agg(
        lambda v: np.sqrt(np.mean(list(v), 0)).mean()
    )
    return found.mean(numeric_only=True).join(roots).reset_index().to_dict("records")


if __name__ == "__main__":
    args = options(__doc__, 300)
    table = run_cases(study, chosen(["schools", *SIMULATED], args), args)
    show("Means over areas", table.set_index(["case", "route"]), 4)
