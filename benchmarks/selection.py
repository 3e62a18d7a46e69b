"""fit(select=True): on smooths beside mgcv's, and its time on 50 covariates.

It needs R.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import options, show
from measure import best_time

PEER = """library(mgcv); d <- read.csv("d.csv")
f <- y ~ {}
one <- function(own) fitted(gam(f, data = own, method = "REML", select = TRUE))
fits <- lapply(split(d, d$run), one)
writeBin(unlist(fits, use.names = FALSE), "out.bin")"""
NAMES = [f"x{k}" for k in range(6)]


def accuracy(runs: int, sd: float, rng: np.random.Generator) -> dict[str, float]:
    """Three of six covariates matter, and one of those linearly."""
    data = pd.DataFrame(rng.random((200 * runs, 6)), columns=NAMES)
    truth = np.sin(2 * np.pi * data["x0"]) + np.exp(2 * data["x1"]) / 3 + data["x2"]
    data = data.assign(y=rng.normal(truth, sd), run=np.arange(len(data)) // 200)
    formula = "y ~ " + " + ".join(f"ps({x}, knots=8, basis='natural')" for x in NAMES)
    models = [smf.pspline_gls(formula, own) for _, own in data.groupby("run")]
    fits = {
        f"select={select}": pd.concat(
            [m.fit(select=select).fittedvalues for m in models]
        )
        for select in (False, True)
    }
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"))
        script = PEER.format(" + ".join(f"s({x}, bs = 'cr')" for x in NAMES))
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
        fits["mgcv"] = np.fromfile(Path(folder, "out.bin"))
    return {name: np.mean((fit - truth) ** 2) ** 0.5 for name, fit in fits.items()}


def slowdown(rng: np.random.Generator) -> float:
    data = pd.DataFrame(rng.normal(size=(10**5, 50))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    data = data.assign(area=rng.integers(500, size=len(data)))
    data["y"] = rng.normal(data["x0"] + data["x1"] / 10 + np.sin(data["area"]))
    plain, chosen = (
        best_time(lambda s=s: smf.pspline_mixed(formula, data, "area").fit(select=s))
        for s in (False, True)
    )
    return chosen / plain


if __name__ == "__main__":
    args = options(__doc__, 50)
    rng = np.random.default_rng(args.seed)
    show(
        "RMSE by sd",
        pd.DataFrame({sd: accuracy(args.runs, sd, rng) for sd in (0.5, 1.5)}),
    )
    print(f"50 covariates on 1e5 rows: {slowdown(rng):.1f} times the plain fit")
