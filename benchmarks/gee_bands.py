"""Coverage along the curve of 95% GEE bands, with a wrong working correlation.

The true correlation is autoregressive, 0.5 between neighbouring visits of ten.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from binary import Binary
from common import covers, options, run_cases, show
from scipy import special, stats

T = np.arange(10)
ETA = 0.8 * np.sin(2 * np.pi * T / 9)
R = 0.5 ** np.abs(T[:, None] - T)
FAMILIES = {
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "gaussian": sm.families.Gaussian,
}
SETTINGS = [(50, "robust"), (50, "naive"), (10, "robust"), (10, "bias_reduced")]


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (subjects, cov_type), name, structure = case
    family, found = FAMILIES[name](), []
    mean = family.link.inverse(ETA)
    binary = Binary(mean, R) if name == "binomial" else None
    data = pd.DataFrame(
        {"id": np.repeat(range(subjects), 10), "t": np.tile(T, subjects)}
    )
    for _ in range(runs):
        e = rng.multivariate_normal(0 * T, R, subjects)
        y = stats.poisson.ppf(special.ndtr(e), mean) if name == "poisson" else mean + e
        data["y"] = (binary.draw(subjects, rng) if binary else y).ravel()
        working = getattr(sm.cov_struct, structure)()
        res = smf.pspline_gee(
            "y ~ ss(t)", "id", data, family=family, cov_struct=working
        ).fit(cov_type=cov_type)
        bands = [
            res.smooth(0, T, which="mean"),
            res.smooth(0, T),
            res.smooth(0, T, which="mean", simultaneous=True),
        ]
        found.append(
            [
                covers(bands[0], mean).mean(),
                covers(bands[1], ETA - ETA.mean()).mean(),
                covers(bands[2], mean).all(),
                (bands[1]["upper"] - bands[1]["lower"]).mean(),
                res.converged,
            ]
        )
    means = dict(
        zip(
            ["mean", "centred", "simultaneous", "centred width", "converged"],
            np.mean(found, 0),
            strict=True,
        )
    )
    return [
        {
            "subjects": subjects,
            "cov_type": cov_type,
            "family": name,
            "working": structure,
        }
        | means
    ]


if __name__ == "__main__":
    cases = itertools.product(SETTINGS, FAMILIES, ["Independence", "Exchangeable"])
    table = run_cases(study, cases, options(__doc__, 500))
    show("Coverage", table.set_index(["subjects", "cov_type", "family", "working"]))
