"""Area-level rates and spatial effects: coverage, width and RMSE.

80 areas on a map have a sample, and 10 have none. In the rates' designs, effective
sizes run from 8 to 40, and about a fifth of the direct rates are 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import chosen, covers, options, run_cases, show
from scipy import special
from workloads import region

# The transform, the effects' standard deviation, and rho if the model is spatial.
CASES = {
    "logit, sd 0.3": ("logit", 0.3, None),
    "logit, sd 0.6": ("logit", 0.6, None),
    "arcsine, sd 0.3": ("arcsine", 0.3, None),
    "arcsine, sd 0.6": ("arcsine", 0.6, None),
    "log": ("log", 0.3, None),
    "spatial logit, rho 0.7": ("logit", 0.5, 0.7),
    "spatial, rho 0": (None, 0.6, 0.0),
    "spatial, rho 0.7": (None, 0.6, 0.7),
    "spatial, rho 0.7, weak": (None, 0.3, 0.7),
}


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (transform, sd, rho), found = CASES[case], []
    for _ in range(runs):
        data, edges = region(90, rho or 0.0, rng)
        truth, n = (
            np.sin(4 * data["x"]) / 2 + sd * data["effect"],
            rng.integers(8, 41, 90),
        )
        more = {"transform": transform, "neighbours": None if rho is None else edges}
        if transform in ("logit", "arcsine"):
            truth, more["n_eff"] = special.expit(truth - 2.65), n
            y = rng.binomial(n, truth) / n
        elif transform == "log":
            y = np.exp(truth) * rng.gamma(n, 1 / n)
            truth, more["vardir"] = np.exp(truth), y**2 / n
        else:
            y, more["vardir"] = rng.normal(truth, (8 / n) ** 0.5), 8 / n
        data["y"] = np.where(data.index < 80, y, np.nan)
        res = smf.pspline_fh("y ~ ps(x)", data, **more).fit()
        table = res.area_means()
        inside, error = covers(table, truth.to_numpy()), table["estimate"] - truth
        row = {"zeros": (data["y"] == 0).sum() / 80, "bias": error[:80].mean()}
        row |= {"rmse": (error[:80] ** 2).mean(), "claimed": table["mse"][:80].mean()}
        row |= {"coverage": inside[:80].mean(), "not sampled": inside[80:].mean()}
        row["width"] = (table["upper"] - table["lower"])[:80].mean()
        row["rho rejected"] = (
            np.nan if rho is None else res._record.rho_statistic > 3.841
        )
        found.append(row)
    means = pd.DataFrame(found).mean()
    return [{"case": case, **means, **means[["rmse", "claimed"]] ** 0.5}]


if __name__ == "__main__":
    args = options(__doc__, 300)
    show("Means", run_cases(study, chosen(CASES, args), args).set_index("case"), 4)
