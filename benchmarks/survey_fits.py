"""Tests and bands of a regression under a stratified, clustered, informative design."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from designs import BENDS, DRAWS

import statsmodels_pspline as sp

CASES = list(
    itertools.product(["uniform", "lognormal"], ["within", "between"], [30, 100])
)
DESIGN = sp.SurveyDesign("w", strata="stratum", psu="psu")


def draw(case: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Rows with a high error are kept more often. A PSU shares 20% of the variance."""
    covariate, level, count = case
    psu = np.repeat(np.arange(count), rng.integers(10, 50, count))
    x, e = DRAWS[covariate](rng, len(psu)), rng.normal(size=len(psu))
    x = x[psu] if level == "between" else x
    chance = 0.15 + 0.5 / (1 + np.exp(-e * np.minimum(x, 2)))
    data = {"psu": psu, "stratum": psu % 5, "x": x, "w": 1 / chance}
    data["e"] = e + rng.normal(0, 0.5, count)[psu]
    return pd.DataFrame(data)[rng.random(len(psu)) < chance]


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    found, bend = [], BENDS[case[0]]
    for _ in range(runs):
        data = draw(case, rng)
        x, e = data["x"], data["e"]
        slope = (4 if case[1] == "within" else 7) / np.sqrt(len(x)) / x.std()
        none, line, bent = (
            smf.pspline_gls("y ~ ps(x)", data.assign(y=e + f), design=DESIGN).fit()
            for f in (0, slope * x, bend(x))
        )
        naive = smf.pspline_gls("e ~ ps(x)", data).fit()
        point, whole = bent.smooth(0, at=x), bent.smooth(0, simultaneous=True)
        centre = np.average(bend(x), weights=data["w"])
        found.append(
            {
                "size, design ignored": naive.smooth_table()["pvalue"].iloc[0] < 0.05,
                "size": none.smooth_table()["pvalue"].iloc[0] < 0.05,
                "of a line": line.smooth_table()["pvalue_nonlinear"].iloc[0] < 0.05,
                "power": line.smooth_table()["pvalue"].iloc[0] < 0.05,
                "pointwise": covers(point, (bend(x) - centre).to_numpy()).mean(),
                "width": (point["upper"] - point["lower"]).mean(),
                "simultaneous": covers(
                    whole, bend(whole["x"].to_numpy()) - centre
                ).all(),
                "its width": (whole["upper"] - whole["lower"]).mean(),
            }
        )
    return [{"case": case, **pd.DataFrame(found).mean()}]


if __name__ == "__main__":
    table = run_cases(study, CASES, options(__doc__, 400))
    show("By covariate, where it varies, and PSUs", table.set_index("case"))
