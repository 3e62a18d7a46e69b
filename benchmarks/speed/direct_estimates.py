"""The time of direct estimates, alone and beside svyby. It needs R's survey package."""

import subprocess
import tempfile
from functools import partial

import numpy as np
import pandas as pd

import statsmodels_pspline as sp
from benchmarks.shared.tables import show
from benchmarks.shared.timing import Cost, best_time, in_new_process, measure

DESIGN = sp.SurveyDesign("w", strata="stratum", psu="psu")
R_SCRIPT = """suppressMessages(library(survey)); d <- read.csv(commandArgs(TRUE))
time <- system.time(means <- svyby(~y, ~area,
  svydesign(~psu, strata = ~stratum, weights = ~w, data = d), svymean))
cat(time[["elapsed"]], format(SE(means), digits = 12))"""


def survey(rows: int, areas: int) -> pd.DataFrame:
    """Return a survey with PSUs of 20 rows, 10 to a stratum; areas cut across both."""
    rng = np.random.default_rng(0)
    psu = np.arange(rows) // 20
    area = (np.arange(rows) * areas // rows + rng.integers(3, size=rows)) % areas
    data = pd.DataFrame({"stratum": psu // 10, "psu": psu, "area": area})
    data["y"] = rng.normal(size=rows) + rng.normal(size=rows)[psu]
    data["w"] = rng.lognormal(size=rows)
    return data.sample(frac=1, random_state=0)


def our_cost(rows: int, areas: int) -> Cost:
    """Return the time and memory of direct estimates for a survey of that size."""
    work = partial(sp.direct_estimates, survey(rows, areas), "y", "area", DESIGN)
    _, cost = measure(work)
    return cost


def beside_svyby(rows: int, areas: int) -> dict[str, float]:
    """Return svyby's time and ours, and the largest gap in their standard errors."""
    data = survey(rows, areas)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        command = ["Rscript", "-e", R_SCRIPT, file.name]
        output = subprocess.check_output(command, text=True)
    svyby_seconds, *svyby_errors = map(float, output.split())

    work = partial(sp.direct_estimates, data, "y", "area", DESIGN)
    our_seconds = best_time(work)
    our_errors = work()["variance"] ** 0.5
    return {
        "svyby s": svyby_seconds,
        "our s": our_seconds,
        "ratio": svyby_seconds / our_seconds,
        "largest gap": np.abs(our_errors / svyby_errors - 1).max(),
    }


def main() -> None:
    """Print our cost on a large survey, and the comparison on a smaller one."""
    show("10^6 rows in 5,000 areas", pd.Series(in_new_process(our_cost, 10**6, 5000)))
    show("10^5 rows in 500 areas", pd.Series(beside_svyby(10**5, 500)), 9)


if __name__ == "__main__":
    main()
