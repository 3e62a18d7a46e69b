"""Direct estimates: the intervals' coverage and width, and the speed beside svyby.

With --runs 0, only the speed. That part needs R's survey package.
"""

from __future__ import annotations

import subprocess
import tempfile
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import covers, options, run_cases, show
from measure import best_time, in_new_process, measure

import statsmodels_pspline as sp

DESIGN = sp.SurveyDesign("w", strata="stratum", psu="psu")
SVYBY = """suppressMessages(library(survey)); d <- read.csv(commandArgs(TRUE))
time <- system.time(found <- svyby(~y, ~area,
  svydesign(~psu, strata = ~stratum, weights = ~w, data = d), svymean))
cat(time[["elapsed"]], format(SE(found), digits = 12))"""


def survey(rows: int, areas: int) -> pd.DataFrame:
    """PSUs of 20 rows, 10 to a stratum; areas cut across both."""
    rng, psu = np.random.default_rng(0), np.arange(rows) // 20
    area = (np.arange(rows) * areas // rows + rng.integers(3, size=rows)) % areas
    data = pd.DataFrame({"stratum": psu // 10, "psu": psu, "area": area})
    y = rng.normal(size=rows) + rng.normal(size=rows)[psu]
    return data.assign(y=y, w=rng.lognormal(size=rows)).sample(frac=1, random_state=0)


def largest() -> dict[str, float]:
    work = partial(sp.direct_estimates, survey(10**6, 5000), "y", "area", DESIGN)
    return measure(work)[1]


def beside_svyby(rows: int, areas: int) -> dict[str, float]:
    data = survey(rows, areas)
    work = partial(sp.direct_estimates, data, "y", "area", DESIGN)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        printed = subprocess.check_output(
            ["Rscript", "-e", SVYBY, file.name], text=True
        )
    (theirs, *errors), ours = map(float, printed.split()), best_time(work)
    gap = np.abs(work()["variance"] ** 0.5 / errors - 1).max()
    return {
        "svyby s": theirs,
        "our s": ours,
        "ratio": theirs / ours,
        "largest gap": gap,
    }


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    """Each of 20 areas has 40 PSUs of unequal size; 8 units are drawn from a PSU."""
    (response, drawn), sizes = case, rng.integers(20, 120, 800)
    psu, first = np.repeat(np.arange(800), sizes), np.cumsum(sizes) - sizes
    normal = rng.normal(0, 0.5, 800)[psu] + rng.normal(size=len(psu))
    y = {"normal": normal, "lognormal": np.exp(normal), "a rate of 10%": normal < -1.43}
    y, found = 1.0 * y[response], []
    truth = pd.Series(y).groupby(psu // 40).mean().to_numpy()
    design = sp.SurveyDesign("w", strata="area", psu="psu", fpc=["psus", "units"])
    for _ in range(runs):
        chosen = rng.permuted(np.arange(800).reshape(20, 40), axis=1)[:, :drawn].ravel()
        rows = np.concatenate(
            [first[k] + rng.permutation(sizes[k])[:8] for k in chosen]
        )
        data = {"y": y[rows], "psu": psu[rows], "area": psu[rows] // 40, "psus": 40}
        data |= {"units": sizes[psu[rows]], "w": sizes[psu[rows]]}
        table = sp.direct_estimates(data, "y", "area", design)
        width = (table["upper"] - table["lower"]).median()
        found.append([covers(table, truth).mean(), width])
    coverage, width = np.mean(found, axis=0)
    return [{"response": response, "PSUs": drawn, "coverage": coverage, "width": width}]


if __name__ == "__main__":
    args = options(__doc__, 500)
    cases = [(y, m) for y in ("normal", "lognormal", "a rate of 10%") for m in (3, 15)]
    if args.runs:
        show(
            "95% intervals",
            run_cases(study, cases, args).set_index(["response", "PSUs"]),
        )
    show("10^6 rows in 5,000 areas", pd.Series(in_new_process(largest)))
    show("10^5 rows in 500 areas", pd.Series(beside_svyby(10**5, 500)), 9)
