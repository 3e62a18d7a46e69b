"""The pseudo-EBLUP as an informative sample takes more of its population.

40 areas have 150 units. The log of a unit's chance rises by 0.5 with each standard
deviation of its error; or by as much with noise, and the weights then only cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show

import statsmodels_pspline as sp

CASES = [(0.05, True), (0.3, True), (0.8, True), (0.3, False)]


def study(
    case: tuple[float, bool], rng: np.random.Generator, runs: int
) -> list[dict[str, Any]]:
    (rate, informative), area, rows = case, np.repeat(np.arange(40), 150), []
    for _ in range(runs):
        x, (errors, noise) = rng.uniform(0, 3, 6000), rng.normal(size=(2, 6000))
        size = np.exp((errors if informative else noise) / 2)
        pi = np.minimum(rate * size / size.mean(), 1)
        y = np.sin(2 * x) + rng.normal(0, 0.5, 40)[area] + errors
        pop = pd.DataFrame({"area": area, "x": x, "y": y, "w": 1 / pi})
        sample, truth = pop[rng.random(6000) < pi], pop.groupby("area")["y"].mean()
        for route, design in (("ignored", None), ("used", sp.SurveyDesign("w"))):
            res = smf.pspline_mixed("y ~ ps(x)", sample, "area", design=design).fit()
            table = res.area_means(pop)
            found = {
                "bias": (table["estimate"] - truth).mean(),
                "rmse": ((table["estimate"] - truth) ** 2).mean(),
                "coverage": covers(table, truth.to_numpy()).mean(),
                "width": (table["upper"] - table["lower"]).mean(),
            }
            rows.append({"informative": informative, "rate": rate, "weights": route})
            rows[-1] |= found
    return rows


if __name__ == "__main__":
    found = run_cases(study, CASES, options(__doc__, 200))
    found = found.groupby(["informative", "rate", "weights"]).mean()
    show("Area means", found.assign(rmse=found["rmse"] ** 0.5))
