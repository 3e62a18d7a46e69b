"""The RMSE of te() beside mgcv's, by REML, on covariates of very different scales."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import (
    Row,
    column_means,
    parse_options,
    run_cases,
    select_cases,
)
from benchmarks.shared.tables import show


def two_bumps(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return a surface of two normal bumps on the unit square."""
    first = 1.2 * np.exp(-((x - 0.2) ** 2) / 0.09 - (z - 0.3) ** 2 / 0.16)
    second = 0.8 * np.exp(-((x - 0.7) ** 2) / 0.09 - (z - 0.8) ** 2 / 0.16)
    return first + second


SURFACES = {
    "two bumps": two_bumps,
    "a product": lambda x, z: np.sin(4 * x) * np.cos(3 * z),
    "a ridge": lambda x, z: np.sin(5 * (x + z)),
    "a varying slope": lambda x, z: np.sin(2 * np.pi * x) * z,
    "additive": lambda x, z: np.sin(2 * np.pi * x) + 4 * (z - 0.5) ** 2,
}
CASES = {
    f"{name}, {n} rows": (surface, n)
    for name, surface in SURFACES.items()
    for n in (300, 2000)
}
R_SCRIPT = """
d <- read.csv("d.csv")
mse <- function(run, k) {
  fit <- mgcv::gam(y ~ te(x, z, k = k), data = run, method = "REML")
  mean((run$truth - fitted(fit))^2)
}
cat(sapply(c(5, 8), function(k) sqrt(mean(sapply(split(d, d$run), mse, k = k)))))
"""


def mgcv_rmses(samples: pd.DataFrame) -> list[float]:
    """Return mgcv's RMSE over the runs' samples, with its default k of 5 and with 8."""
    with tempfile.TemporaryDirectory() as folder:
        samples.to_csv(Path(folder, "d.csv"))
        output = subprocess.check_output(["Rscript", "-e", R_SCRIPT], cwd=folder)
    return [float(number) for number in output.split()]


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a surface's RMSE, its ratios to mgcv's, and its intervals' coverage."""
    surface, n = CASES[case]
    samples = []
    scores = []
    for run in range(runs):
        x, z = rng.random((2, n))
        truth = surface(x, z)
        data = {"x": 1e4 * x, "z": z / 100, "y": rng.normal(truth, 0.3), "truth": truth}
        samples.append(pd.DataFrame(data).assign(run=run))

        prediction = smf.pspline_gls("y ~ te(x, z)", data).fit().get_prediction()
        lower, upper = prediction.conf_int().T
        scores.append(
            {
                "mse": np.mean((prediction.predicted - truth) ** 2),
                "coverage": np.mean((lower < truth) & (truth < upper)),
            }
        )

    means = column_means(scores)
    rmse = means["mse"] ** 0.5
    mgcv_default, mgcv_same_size = mgcv_rmses(pd.concat(samples))
    return [
        {
            "case": case,
            "rmse": rmse,
            "over default": rmse / mgcv_default,
            "over k = 8": rmse / mgcv_same_size,
            "coverage": means["coverage"],
        }
    ]


def main() -> None:
    """Run the cases and print their table."""
    options = parse_options(__doc__, runs=50)
    table = run_cases(study, select_cases(CASES, options), options)
    show("Means", table.set_index("case"))


if __name__ == "__main__":
    main()
