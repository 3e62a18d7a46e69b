"""Coverage and RMSE of Fay-Herriot estimates: 50 areas about a curved mean.

Five of the areas have no sample.
"""

import itertools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import covers, show

AREAS = 55
SAMPLED = 50  # the first areas
SAMPLING_VARIANCES = np.resize([0.2, 0.4, 0.5, 0.6, 1.0], AREAS)


def one_run(area_variance: float, method: str, rng: np.random.Generator) -> Row:
    """Score the area means of a spline Fay-Herriot model, and of a linear one."""
    data = pd.DataFrame({"x": rng.random(AREAS), "d": SAMPLING_VARIANCES})
    effects = rng.normal(0, area_variance**0.5, AREAS)
    truth = 2 * np.sin(2 * np.pi * data["x"].to_numpy()) + effects
    direct = truth + rng.normal(0, data["d"] ** 0.5)
    data["y"] = np.where(data.index < SAMPLED, direct, np.nan)

    results = smf.pspline_fh("y ~ ps(x)", data, "d").fit(method)
    table = results.area_means()
    linear_table = smf.pspline_fh("y ~ x", data, "d").fit(method).area_means()

    covered = covers(table, truth)
    return {
        "coverage": covered[:SAMPLED].mean(),
        "not sampled": covered[SAMPLED:].mean(),
        "zero variance": results.area_variance == 0,
        "estimated MSE": table["mse"][:SAMPLED].mean(),
        "MSE": ((table["estimate"] - truth)[:SAMPLED] ** 2).mean(),
        "MSE, linear": ((linear_table["estimate"] - truth)[:SAMPLED] ** 2).mean(),
    }


def study(case: tuple[float, str], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the mean scores for one area variance and one way to estimate it."""
    area_variance, method = case
    scores = [one_run(area_variance, method, rng) for _ in range(runs)]
    return [{"variance": area_variance, "method": method, **column_means(scores)}]


def main() -> None:
    """Run the cases and print their table."""
    cases = itertools.product([0.1, 0.25, 0.5, 1], ["reml", "ml", "adjusted"])
    table = run_cases(study, cases, parse_options(__doc__, runs=1000))
    show("95% analytic intervals", table.set_index(["variance", "method"]))


if __name__ == "__main__":
    main()
