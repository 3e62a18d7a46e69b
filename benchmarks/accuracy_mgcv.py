"""RMSE on standard test functions, over that of mgcv's REML fit. Needs R and mgcv.

Both have 37 coefficients, and see the same data.
"""

from __future__ import annotations

import itertools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import statsmodels.formula.api as smf
from common import options, run_cases, show
from functions import NAMES, curve

TERMS = {
    "default": "ps(x)",
    "bspline": "ps(x, knots=33, basis='bspline')",
    "natural": "ps(x, basis='natural')",
}
R = """
suppressMessages(library(mgcv)); d <- as.matrix(read.table("data.txt")); x <- d[, 1]
fits <- apply(d[, -1], 2, function(y) fitted(gam(y ~ s(x, k = 37), method = "REML")))
write.table(fits, "fits.txt", row.names = FALSE, col.names = FALSE)
"""


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    name, sd = case
    x = rng.random(200)
    truth = curve(name, x)[:, None]
    ys = truth + rng.normal(0, sd, (200, runs))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), np.column_stack([x, ys]))
        subprocess.run(["Rscript", "-e", R], cwd=folder, check=True)
        theirs = np.sqrt(np.mean((np.loadtxt(Path(folder, "fits.txt")) - truth) ** 2))
    row = {"function": name, "sd": sd, "mgcv's RMSE": theirs}
    for label, term in TERMS.items():
        fits = [
            smf.pspline_gls(f"y ~ {term}", {"x": x, "y": y}).fit().fittedvalues
            for y in ys.T
        ]
        row[label] = np.sqrt(np.mean((np.transpose(fits) - truth) ** 2)) / theirs
    return [row]


if __name__ == "__main__":
    table = run_cases(study, itertools.product(NAMES, [0.25, 1]), options(__doc__, 200))
    show("RMSE over mgcv's, n = 200", table.set_index(["function", "sd"]))
