"""fit(select=True): on smooths beside mgcv's, and its time on 50 covariates.

It needs R.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import parse_options
from benchmarks.shared.tables import show
from benchmarks.shared.timing import best_time

N = 200
COVARIATES = [f"x{k}" for k in range(6)]
R_SCRIPT = """library(mgcv); d <- read.csv("d.csv")
f <- y ~ {terms}
fit <- function(run) fitted(gam(f, data = run, method = "REML", select = TRUE))
fits <- lapply(split(d, d$run), fit)
writeBin(unlist(fits, use.names = FALSE), "out.bin")"""


def mgcv_fits(samples: pd.DataFrame) -> np.ndarray:
    """Return the fitted values of mgcv with selection, fitted to each run apart."""
    terms = " + ".join(f"s({x}, bs = 'cr')" for x in COVARIATES)
    with tempfile.TemporaryDirectory() as folder:
        samples.to_csv(Path(folder, "d.csv"))
        command = ["Rscript", "-e", R_SCRIPT.format(terms=terms)]
        subprocess.run(command, cwd=folder, check=True)
        return np.fromfile(Path(folder, "out.bin"))


def rmses(runs: int, sd: float, rng: np.random.Generator) -> dict[str, float]:
    """Return the RMSE without selection, with it, and of mgcv's.

    Three of six covariates matter, and one of those linearly.
    """
    data = pd.DataFrame(rng.random((N * runs, len(COVARIATES))), columns=COVARIATES)
    truth = np.sin(2 * np.pi * data["x0"]) + np.exp(2 * data["x1"]) / 3 + data["x2"]
    data = data.assign(y=rng.normal(truth, sd), run=np.arange(len(data)) // N)

    terms = " + ".join(f"ps({x}, knots=8, basis='natural')" for x in COVARIATES)
    models = [
        smf.pspline_gls(f"y ~ {terms}", sample) for _, sample in data.groupby("run")
    ]
    fits = {}
    for select in (False, True):
        fitted_by_run = [model.fit(select=select).fittedvalues for model in models]
        fits[f"select={select}"] = pd.concat(fitted_by_run)
    fits["mgcv"] = mgcv_fits(data)
    return {name: np.mean((fit - truth) ** 2) ** 0.5 for name, fit in fits.items()}


def slowdown(rng: np.random.Generator) -> float:
    """Return the time of a mixed fit that selects among 50 covariates, over plain."""
    data = pd.DataFrame(rng.normal(size=(10**5, 50))).add_prefix("x")
    formula = "y ~ " + " + ".join(data.columns)
    data = data.assign(area=rng.integers(500, size=len(data)))
    data["y"] = rng.normal(data["x0"] + data["x1"] / 10 + np.sin(data["area"]))

    def fit(select: bool) -> None:
        smf.pspline_mixed(formula, data, "area").fit(select=select)

    plain_seconds = best_time(partial(fit, select=False))
    selection_seconds = best_time(partial(fit, select=True))
    return selection_seconds / plain_seconds


def main() -> None:
    """Print the RMSEs at two noise levels, and the cost of selection."""
    options = parse_options(__doc__, runs=50)
    rng = np.random.default_rng(options.seed)
    table = pd.DataFrame({sd: rmses(options.runs, sd, rng) for sd in (0.5, 1.5)})
    show("RMSE by sd", table)
    print(f"50 covariates on 1e5 rows: {slowdown(rng):.1f} times the plain fit")


if __name__ == "__main__":
    main()
