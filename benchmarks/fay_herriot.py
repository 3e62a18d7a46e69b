"""Coverage and RMSE of Fay-Herriot estimates: 50 areas about a curved mean.

Five of the areas have no sample.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (variance, method), found = case, []
    for _ in range(runs):
        data = pd.DataFrame(
            {"x": rng.random(55), "d": np.resize([0.2, 0.4, 0.5, 0.6, 1.0], 55)}
        )
        truth = 2 * np.sin(2 * np.pi * data["x"].to_numpy()) + rng.normal(
            0, variance**0.5, 55
        )
        data["y"] = np.where(
            data.index < 50, truth + rng.normal(0, data["d"] ** 0.5), np.nan
        )
        res = smf.pspline_fh("y ~ ps(x)", data, "d").fit(method)
        table = res.area_means()
        line = smf.pspline_fh("y ~ x", data, "d").fit(method).area_means()
        inside = covers(table, truth)
        errors = [((t["estimate"] - truth)[:50] ** 2).mean() for t in (table, line)]
        found.append(
            [
                inside[:50].mean(),
                inside[50:].mean(),
                res.area_variance == 0,
                table["mse"][:50].mean(),
                *errors,
            ]
        )
    names = [
        "coverage",
        "not sampled",
        "zero variance",
        "estimated MSE",
        "MSE",
        "MSE, linear",
    ]
    return [
        {"variance": variance, "method": method}
        | dict(zip(names, np.mean(found, 0), strict=True))
    ]


if __name__ == "__main__":
    cases = itertools.product([0.1, 0.25, 0.5, 1], ["reml", "ml", "adjusted"])
    show(
        "95% analytic intervals",
        run_cases(study, cases, options(__doc__, 1000)).set_index(
            ["variance", "method"]
        ),
    )
