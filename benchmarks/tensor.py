"""The RMSE of te() beside mgcv's, by REML, on covariates of very different scales."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import chosen, options, run_cases, show


def bumps(x: Any, z: Any) -> Any:
    first = 1.2 * np.exp(-((x - 0.2) ** 2) / 0.09 - (z - 0.3) ** 2 / 0.16)
    return first + 0.8 * np.exp(-((x - 0.7) ** 2) / 0.09 - (z - 0.8) ** 2 / 0.16)


SURFACES = {
    "two bumps": bumps,
    "a product": lambda x, z: np.sin(4 * x) * np.cos(3 * z),
    "a ridge": lambda x, z: np.sin(5 * (x + z)),
    "a varying slope": lambda x, z: np.sin(2 * np.pi * x) * z,
    "additive": lambda x, z: np.sin(2 * np.pi * x) + 4 * (z - 0.5) ** 2,
}
CASES = [f"{name}, {n} rows" for name in SURFACES for n in (300, 2000)]
R = """d <- read.csv("d.csv"); cat(sapply(c(5, 8), function(k) sqrt(mean(sapply(
split(d, d$run), function(one) mean((one$truth - fitted(mgcv::gam(y ~ te(x, z, k = k),
data = one, method = "REML")))^2))))))"""


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (name, rows), frames, errors = case.split(", "), [], []
    for run in range(runs):
        x, z = rng.random((2, int(rows.split()[0])))
        truth = SURFACES[name](x, z)
        data = {"x": 1e4 * x, "z": z / 100, "y": rng.normal(truth, 0.3), "truth": truth}
        frames.append(pd.DataFrame(data).assign(run=run))
        found = smf.pspline_gls("y ~ te(x, z)", data).fit().get_prediction()
        lower, upper = found.conf_int().T
        inside = np.mean((lower < truth) & (truth < upper))
        errors.append([np.mean((found.predicted - truth) ** 2), inside])
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames).to_csv(Path(folder, "d.csv"))
        said = subprocess.check_output(
            ["Rscript", "-e", R.replace("\n", " ")], cwd=folder
        )
    (mse, coverage), (default, same) = np.mean(errors, 0), map(float, said.split())
    ratios = {"over default": mse**0.5 / default, "over k = 8": mse**0.5 / same}
    return [{"case": case, "rmse": mse**0.5, **ratios, "coverage": coverage}]


if __name__ == "__main__":
    args = options(__doc__, 50)
    show("Means", run_cases(study, chosen(CASES, args), args).set_index("case"))
