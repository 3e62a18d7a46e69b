"""RMSE on standard test functions, over that of mgcv's REML fit. Needs R and mgcv.

Both have 37 coefficients, and see the same data.
"""

import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import statsmodels.formula.api as smf

from benchmarks.shared.curves import CURVE_NAMES, curve
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.tables import show

N = 200
TERMS = {
    "default": "ps(x)",
    "bspline": "ps(x, knots=33, basis='bspline')",
    "natural": "ps(x, basis='natural')",
}
R_SCRIPT = """
suppressMessages(library(mgcv)); d <- as.matrix(read.table("data.txt")); x <- d[, 1]
fits <- apply(d[, -1], 2, function(y) fitted(gam(y ~ s(x, k = 37), method = "REML")))
write.table(fits, "fits.txt", row.names = FALSE, col.names = FALSE)
"""


def mgcv_fits(x: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return mgcv's fitted values, with a column for each column of responses."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), np.column_stack([x, responses]))
        subprocess.run(["Rscript", "-e", R_SCRIPT], cwd=folder, check=True)
        return np.loadtxt(Path(folder, "fits.txt"))


def our_fits(term: str, x: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return a smooth's fitted values, with a column for each column of responses."""
    fits = [
        smf.pspline_gls(f"y ~ {term}", {"x": x, "y": y}).fit().fittedvalues
        for y in responses.T
    ]
    return np.transpose(fits)


def study(case: tuple[str, float], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return mgcv's RMSE for one function and noise level, and each term's over it."""
    name, sd = case
    x = rng.random(N)
    truth = curve(name, x)[:, None]
    responses = truth + rng.normal(0, sd, (N, runs))

    mgcv_rmse = np.sqrt(np.mean((mgcv_fits(x, responses) - truth) ** 2))
    row = {"function": name, "sd": sd, "mgcv's RMSE": mgcv_rmse}
    for label, term in TERMS.items():
        rmse = np.sqrt(np.mean((our_fits(term, x, responses) - truth) ** 2))
        row[label] = rmse / mgcv_rmse
    return [row]


def main() -> None:
    """Run the cases and print their table."""
    cases = itertools.product(CURVE_NAMES, [0.25, 1])
    table = run_cases(study, cases, parse_options(__doc__, runs=200))
    show("RMSE over mgcv's, n = 200", table.set_index(["function", "sd"]))


if __name__ == "__main__":
    main()
