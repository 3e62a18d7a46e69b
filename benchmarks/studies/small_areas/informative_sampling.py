"""The simulation of Chytrasari, Kartiko and Danardono (2020), against the truth.

Each run draws a population and one sample of it. The bootstrap runs on the first
few samples of each design.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.populations import chytrasari_frame, chytrasari_population
from benchmarks.shared.tables import covers, show

MODELS = {
    "M1": "linear ~ ps(x) + pi_spline(pi)",
    "M2": "linear ~ ps(x) + pi_spline(pi, degree=2)",
    "R1": "linear ~ ps(x)",
    "N1": "quadratic ~ ps(x, degree=2) + pi_spline(pi)",
    "N2": "quadratic ~ ps(x, degree=2) + pi_spline(pi, degree=2)",
    "R2": "quadratic ~ ps(x, degree=2)",
}
BOOTSTRAPPED_RUNS = 5
REPLICATES = 100


class AreaScores(NamedTuple):
    """One estimator's results in one run, with a value for each area."""

    error: pd.Series
    estimated_mse: pd.Series
    covered: np.ndarray


def summarize(scores: list[AreaScores], bootstraps: list[Row]) -> Row:
    """Return an estimator's bias, RMSE and coverage over runs, averaged over areas."""
    error = np.array([run.error for run in scores])
    estimated_mse = np.array([run.estimated_mse for run in scores])
    covered = np.array([run.covered for run in scores], float)
    bootstrap = column_means(bootstraps or [{"rmse": np.nan, "mae": np.nan}])
    return {
        "bias": np.abs(error.mean(axis=0)).mean(),
        "rmse": np.sqrt((error**2).mean(axis=0)).mean(),
        "mae": np.abs(error).mean(),
        "analytic rmse": np.sqrt(estimated_mse.mean(axis=0)).mean(),
        "bootstrap rmse": bootstrap["rmse"],
        "bootstrap mae": bootstrap["mae"],
        "coverage": covered.mean(),
        "coverage se": covered.mean(axis=1).std() / np.sqrt(len(scores)),
    }


def study(
    case: tuple[float, str, int], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return a row for each model, and for the direct estimator, under one design."""
    alpha, measure, n = case
    frame = chytrasari_frame(rng)
    names = [*MODELS, "direct"]
    scores: dict[str, list[AreaScores]] = {name: [] for name in names}
    bootstraps: dict[str, list[Row]] = {name: [] for name in names}

    for run in range(runs):
        population = chytrasari_population(frame, alpha, measure, n, rng)
        sample = sp.pps_sample(population, "pi", "area", rng=rng)
        true_means = population.groupby("area").mean()
        for name, formula in MODELS.items():
            response = formula.split()[0]
            truth = true_means[response].to_numpy()
            results = smf.pspline_mixed(formula, sample, "area").fit()
            table = results.area_means(population)
            scores[name].append(
                AreaScores(
                    error=table["estimate"] - truth,
                    estimated_mse=table["mse"],
                    covered=covers(table, truth),
                )
            )
            if name == "M1":
                scores["direct"].append(
                    AreaScores(
                        error=table["direct"] - truth,
                        estimated_mse=table["direct_var"],
                        covered=np.full(len(truth), np.nan),
                    )
                )
            if run < BOOTSTRAPPED_RUNS:
                table = results.area_means(
                    population, mse="bootstrap", reps=REPLICATES, rng=rng
                )
                bootstraps[name].append(
                    {"rmse": np.sqrt(table["mse"]).mean(), "mae": table["mae"].mean()}
                )

    design = {"alpha": alpha, "measure": measure, "n": n}
    return [
        {**design, "model": name, **summarize(scores[name], bootstraps[name])}
        for name in names
    ]


def main() -> None:
    """Print every design's scores, and the coverage with and without a spline in pi."""
    designs = itertools.product([1, 2, 3, np.inf], ["I", "NI"], [5, 10, 15])
    table = run_cases(study, designs, parse_options(__doc__, runs=500))
    show("Every design and model", table.set_index(["alpha", "measure", "n", "model"]))

    initial = table["model"].str[0]
    table["pi_spline"] = initial.map({"M": "with", "N": "with", "R": "without"})
    coverage = table.groupby(["pi_spline", "alpha"])["coverage"]
    show("Coverage of 95% analytic intervals", coverage.agg(["min", "mean", "max"]))


if __name__ == "__main__":
    main()
