"""Area and region estimates from a few clusters in each area.

30 areas in 5 regions have 40 clusters of 25 units, and 8 units are drawn from each of
3. With --runs 0, only the speed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from measure import best_time
from workloads import TWO, units

# The standard deviations of areas and of clusters; the errors' is 1.
SPREADS = {"usual": (0.3, 0.5), "no area effect": (0.0, 0.5), "unequal": (0.6, 0.3)}
FORMULA, BOOTSTRAPPED = "y ~ ps(x)", 5  # one run in that many


def draw(case: str, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The unequal case draws 1 to 6 clusters of 10 to 60, and has a skewed x."""
    uneven, (area_sd, cluster_sd) = case == "unequal", SPREADS[case]
    sizes = rng.integers(10, 61, 1200) if uneven else np.full(1200, 25)
    cluster = np.repeat(np.arange(1200), sizes)
    area, n = cluster // 40, len(cluster)
    x = rng.lognormal(0, 0.5, 1200)[cluster] if uneven else rng.uniform(0, 3, n)
    y = np.sin(2 * x) + rng.normal(0, area_sd, 30)[area] + rng.normal(size=n)
    y += rng.normal(0, cluster_sd, 1200)[cluster]
    pop = pd.DataFrame({"area": area, "cluster": cluster % 40, "x": x, "y": y})
    drawn = rng.integers(1, 7, 30)[area] if uneven else 3
    place = np.arange(n) - (np.cumsum(sizes) - sizes)[cluster]
    return pop.assign(region=area % 5), pop[(cluster % 40 < drawn) & (place < 8)]


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    rows = []
    for run in range(runs):
        pop, sample = draw(case, rng)
        plain = smf.pspline_mixed(FORMULA, sample, "area").fit()
        res = smf.pspline_mixed(FORMULA, sample, "area", subgroups="cluster").fit()
        routes: dict[str, Any] = {
            "areas only": (plain, pop, {}),
            "subgroups": (res, pop, {}),
            "no ids in the census": (res, pop.drop(columns="cluster"), {}),
        }
        if run % BOOTSTRAPPED == 0:
            routes["bootstrap"] = res, pop, {"mse": "bootstrap", "reps": 60, "rng": rng}
        for by in ("area", "region"):
            truth = pop.groupby(by)["y"].mean().to_numpy()
            for route, (fit, frame, more) in routes.items():
                table = fit.area_means(frame, by=by, **more)
                found = {
                    "rmse": ((table["estimate"] - truth) ** 2).mean(),
                    "coverage": covers(table, truth).mean(),
                    "width": (table["upper"] - table["lower"]).mean(),
                }
                rows.append({"case": case, "by": by, "route": route} | found)
    return rows


def speed() -> pd.Series:
    data = units(10**6, 50_000).rename(columns={"area": "cluster"})
    data["area"] = data["cluster"] // 25
    data["y"] += np.random.default_rng(1).normal(0, 0.5, 2000)[data["area"]]
    times = {
        f"subgroups={own}": best_time(
            lambda own=own: smf.pspline_mixed(TWO, data, "area", subgroups=own).fit()
        )
        for own in (None, "cluster")
    }
    return pd.Series(times | {"ratio": np.divide(*list(times.values())[::-1])})


if __name__ == "__main__":
    args = options(__doc__, 300)
    if args.runs:
        found = run_cases(study, SPREADS, args).groupby(["case", "by", "route"]).mean()
        show("Means", found.assign(rmse=found["rmse"] ** 0.5))
    show("Seconds for 10^6 rows in 50,000 clusters", speed())
