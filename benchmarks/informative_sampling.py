"""The simulation of Chytrasari, Kartiko and Danardono (2020), against the truth.

Each run draws a population and one sample of it. The bootstrap runs on the first
few samples of each design.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from populations import paper_frame, paper_population

import statsmodels_pspline as sp

MODELS = {
    "M1": "linear ~ ps(x) + pi_spline(pi)",
    "M2": "linear ~ ps(x) + pi_spline(pi, degree=2)",
    "R1": "linear ~ ps(x)",
    "N1": "quadratic ~ ps(x, degree=2) + pi_spline(pi)",
    "N2": "quadratic ~ ps(x, degree=2) + pi_spline(pi, degree=2)",
    "R2": "quadratic ~ ps(x, degree=2)",
}
BOOTSTRAPPED, REPLICATES = 5, 100


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    alpha, measure, n = case
    frame = paper_frame(rng)
    found: dict[str, list[Any]] = {name: [] for name in [*MODELS, "direct"]}
    boot: dict[str, list[Any]] = {name: [] for name in MODELS}
    for run in range(runs):
        pop = paper_population(frame, alpha, measure == "I", n, rng)
        sample = sp.pps_sample(pop, "pi", "area", rng=rng)
        truths = pop.groupby("area").mean()
        for name, formula in MODELS.items():
            res = smf.pspline_mixed(formula, sample, "area").fit()
            table, truth = res.area_means(pop), truths[formula.split()[0]].to_numpy()
            found[name].append(
                [table["estimate"] - truth, table["mse"], covers(table, truth)]
            )
            if name == "M1":
                found["direct"].append(
                    [table["direct"] - truth, table["direct_var"], truth * np.nan]
                )
            if run < BOOTSTRAPPED:
                table = res.area_means(pop, mse="bootstrap", reps=REPLICATES, rng=rng)
                boot[name].append([np.sqrt(table["mse"]).mean(), table["mae"].mean()])
    rows = []
    for name, values in found.items():
        error, mse, covered = np.array(values, float).transpose(1, 0, 2)
        boot_rmse, boot_mae = np.mean(boot.get(name, [[np.nan] * 2]), axis=0)
        rows.append(
            {
                "alpha": alpha,
                "measure": measure,
                "n": n,
                "model": name,
                "bias": np.abs(error.mean(axis=0)).mean(),
                "rmse": np.sqrt((error**2).mean(axis=0)).mean(),
                "mae": np.abs(error).mean(),
                "analytic rmse": np.sqrt(mse.mean(axis=0)).mean(),
                "bootstrap rmse": boot_rmse,
                "bootstrap mae": boot_mae,
                "coverage": covered.mean(),
                "coverage se": covered.mean(axis=1).std() / np.sqrt(runs),
            }
        )
    return rows


if __name__ == "__main__":
    designs = itertools.product([1, 2, 3, np.inf], ["I", "NI"], [5, 10, 15])
    table = run_cases(study, designs, options(__doc__, 500))
    show("Every design and model", table.set_index(["alpha", "measure", "n", "model"]))
    table["pi_spline"] = (
        table["model"].str[0].map({"M": "with", "N": "with", "R": "without"})
    )
    by_alpha = table.groupby(["pi_spline", "alpha"])["coverage"]
    show("Coverage of 95% analytic intervals", by_alpha.agg(["min", "mean", "max"]))
