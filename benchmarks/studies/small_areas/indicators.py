"""Poverty indicators under the informative design of Chytrasari et al. (2020).

Income is exp(y / 2), the line is 60% of its median, and each area has 10 sampled
units. Coverage is that of bootstrap intervals, or of analytic ones for area_means.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.populations import chytrasari_frame, chytrasari_population
from benchmarks.shared.tables import covers, show, with_rmse

POVERTY_LINE = 0.6 * np.e
BOOTSTRAP_EVERY = 4  # runs


class Estimator(NamedTuple):
    """A model of log income, with the options of its area indicators."""

    formula: str
    pi_known: bool
    reps: int  # of the bootstrap, or 0 for none


WITH_PI = "income ~ ps(x) + pi_spline(pi)"
ESTIMATORS = {
    "without pi_spline": Estimator(formula="income ~ ps(x)", pi_known=True, reps=0),
    "with": Estimator(formula=WITH_PI, pi_known=True, reps=100),
    "with, pi_known=False": Estimator(formula=WITH_PI, pi_known=False, reps=100),
}


def true_indicators(population: pd.DataFrame) -> pd.DataFrame:
    """Return each area's mean income, head count and poverty gap."""
    income = population["income"]
    unit_values = {
        "mean": income,
        "head_count": income < POVERTY_LINE,
        "poverty_gap": (1 - income / POVERTY_LINE).clip(0),
    }
    return pd.DataFrame(unit_values).groupby(population["area"]).mean()


def score(table: pd.DataFrame, truth: pd.Series) -> Row:
    """Return the bias and MSE of area estimates, and any intervals' coverage."""
    error = table["estimate"] - truth
    has_intervals = table["mse"].notna().all()
    return {
        "bias": error.mean(),
        "mse": (error**2).mean(),
        "coverage": covers(table, truth.to_numpy()).mean() if has_intervals else np.nan,
    }


def study(case: tuple[float, str], rng: np.random.Generator, runs: int) -> list[Row]:
    """Score each estimator of each indicator, in every run of one design."""
    alpha, measure = case
    frame = chytrasari_frame(rng)
    rows = []
    for run in range(runs):
        population = chytrasari_population(frame, alpha, measure, 10, rng)
        population["income"] = np.exp(population["linear"] / 2)
        truth = true_indicators(population)
        sample = sp.pps_sample(population, "pi", "area", rng=rng)

        for name, estimator in ESTIMATORS.items():
            results = smf.pspline_mixed(
                estimator.formula, sample, "area", transform="log"
            ).fit()
            bootstrap = estimator.reps > 0 and run % BOOTSTRAP_EVERY == 0
            table = results.area_indicators(
                population,
                list(truth.columns),
                POVERTY_LINE,
                mse="bootstrap" if bootstrap else None,
                reps=estimator.reps,
                pi_known=estimator.pi_known,
                rng=rng,
            )
            means = results.area_means(population, pi_known=estimator.pi_known)

            labels = {"alpha": alpha, "measure": measure, "estimator": name}
            for indicator in truth.columns:
                scores = score(table.xs(indicator, level=1), truth[indicator])
                rows.append({**labels, "indicator": indicator, **scores})
            scores = score(means, truth["mean"])
            rows.append({**labels, "indicator": "area_means", **scores})
    return rows


def main() -> None:
    """Run the designs and print the mean scores."""
    designs = itertools.product([2, 3], ["I", "NI"])
    scores = run_cases(study, designs, parse_options(__doc__, runs=400))
    means = scores.groupby(["indicator", "alpha", "measure", "estimator"]).mean()
    show("Over runs and areas", with_rmse(means), 4)


if __name__ == "__main__":
    main()
