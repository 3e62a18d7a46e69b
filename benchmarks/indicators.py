"""Poverty indicators under the informative design of Chytrasari et al. (2020).

Income is exp(y / 2), the line is 60% of its median, and each area has 10 sampled
units. Coverage is that of bootstrap intervals, or of analytic ones for area_means.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from populations import paper_frame, paper_population

import statsmodels_pspline as sp

LINE = 0.6 * np.e
FULL = "income ~ ps(x) + pi_spline(pi)"
ESTIMATORS = {
    "without pi_spline": ("income ~ ps(x)", True, 0),
    "with": (FULL, True, 100),
    "with, pi_known=False": (FULL, False, 100),
}


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (alpha, measure), frame, rows = case, paper_frame(rng), []
    for run in range(runs):
        pop = paper_population(frame, alpha, measure == "I", 10, rng)
        pop["income"] = y = np.exp(pop["linear"] / 2)
        values = {
            "mean": y,
            "head_count": y < LINE,
            "poverty_gap": (1 - y / LINE).clip(0),
        }
        truth = pd.DataFrame(values).groupby(pop["area"]).mean()
        sample = sp.pps_sample(pop, "pi", "area", rng=rng)
        for name, (formula, known, reps) in ESTIMATORS.items():
            res = smf.pspline_mixed(formula, sample, "area", transform="log").fit()
            mse = "bootstrap" if reps and run % 4 == 0 else None
            table = res.area_indicators(
                pop, list(values), LINE, mse=mse, reps=reps, pi_known=known, rng=rng
            )
            parts = {k: (table.xs(k, level=1), truth[k]) for k in values}
            parts["area_means"] = res.area_means(pop, pi_known=known), truth["mean"]
            for label, (part, true) in parts.items():
                error, inside = part["estimate"] - true, covers(part, true.to_numpy())
                rows.append(
                    {
                        "alpha": alpha,
                        "measure": measure,
                        "indicator": label,
                        "estimator": name,
                        "bias": error.mean(),
                        "rmse": (error**2).mean(),
                        "coverage": inside.mean()
                        if part["mse"].notna().all()
                        else np.nan,
                    }
                )
    return rows


if __name__ == "__main__":
    found = run_cases(
        study, itertools.product([2, 3], ["I", "NI"]), options(__doc__, 400)
    )
    table = found.groupby(["indicator", "alpha", "measure", "estimator"]).mean()
    show("Over runs and areas", table.assign(rmse=table["rmse"] ** 0.5), 4)
