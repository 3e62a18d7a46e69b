"""County means of the California schools, over repeated informative samples."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from populations import schools

import statsmodels_pspline as sp

FULL = "score ~ ps(meals) + pi_spline(pi, rate=rate)"
ESTIMATORS: dict[str, tuple[str, dict[str, Any]]] = {
    "linear nested-error model": ("score ~ meals", {}),
    "spline in pi": ("score ~ ps(meals) + pi_spline(pi)", {}),
    "spline in pi / rate": (FULL, {}),
    "the same, pi_known=False": (FULL, {"pi_known": False}),
}
PARTS = 4


def from_weights(
    pop: pd.DataFrame, sample: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Estimate from weights with 15% of noise and a mean of 1, and nothing of pi."""
    w = rng.lognormal(0, 0.15, len(sample)) / sample["pi"]
    frame, design = pop[["county", "meals"]], sp.SurveyDesign("w", strata="county")
    data = sample[["county", "meals", "score"]].assign(w=w / w.mean())
    data["pi"] = (data["w"].sum() / (data["w"] * len(pop))).clip(upper=1)
    data["rate"] = data["county"].map(
        data["county"].value_counts() / pop["county"].value_counts()
    )
    routes = {
        "weights ignored": ("score ~ ps(meals)", None),
        "noisy weights, pseudo-EBLUP": ("score ~ ps(meals)", design),
        "noisy weights, pi_spline": (FULL, design),
    }
    return {
        name: smf.pspline_mixed(formula, data, "county", design=own)
        .fit()
        .area_means(frame, pi_known=False)
        for name, (formula, own) in routes.items()
    }


def study(_: int, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    pop, rows = schools(), []
    truth = pop.groupby("county")["score"].mean()
    for _ in range(runs // PARTS):
        sample = sp.pps_sample(pop, "pi", "county", rng=rng)
        tables = {
            name: smf.pspline_mixed(formula, sample, "county")
            .fit()
            .area_means(pop, **more)
            for name, (formula, more) in ESTIMATORS.items()
        }
        last = tables["spline in pi / rate"]
        tables |= from_weights(pop, sample, rng)
        half = 1.96 * np.sqrt(last["direct_var"])
        tables["direct (Hajek)"] = last.assign(
            estimate=last["direct"],
            mse=last["direct_var"],
            lower=last["direct"] - half,
            upper=last["direct"] + half,
        )
        for name, table in tables.items():
            values = {
                "error": table["estimate"] - truth,
                "mse": table["mse"],
                "covered": covers(table, truth.to_numpy()),
                "rel_eff": table["rel_eff"],
                "rel_eff_pooled": table["rel_eff_pooled"],
            }
            rows += (
                pd.DataFrame(values)
                .assign(estimator=name)
                .reset_index()
                .to_dict("records")
            )
    return rows


if __name__ == "__main__":
    found = run_cases(study, range(PARTS), options(__doc__, 1000))
    county = (
        found.assign(squared=found["error"] ** 2)
        .groupby(["estimator", "county"], sort=False)
        .mean()
    )
    county = county.assign(
        rmse=county["squared"] ** 0.5, estimated_rmse=county["mse"] ** 0.5
    )
    table = county.groupby("estimator", sort=False).mean()
    show(
        "Averages over counties", table[["error", "rmse", "estimated_rmse", "covered"]]
    )
    show(
        "RMSE of the spline in pi / rate, over each",
        table["rmse"]["spline in pi / rate"] / table["rmse"],
    )
    squared = county["squared"]
    truth = squared["direct (Hajek)"] / squared["spline in pi / rate"]
    own = found[found["estimator"] == "spline in pi / rate"]
    ratios = own[["rel_eff", "rel_eff_pooled"]].div(own["county"].map(truth), axis=0)
    show("Efficiency over its Monte Carlo value", ratios.quantile([0.05, 0.5, 0.95]))
