"""Robust area means beside plain ones: 40 areas, with 5 of 100 units in each.

Errors have the variance 6 and areas 3. With outliers, 3% of the errors have the
variance 150, about a mean of 20 (Chambers et al. 2014), of 20 with either sign, or of 0
if they are mild. With outlying areas, 10% of those have the variance 20.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases, select_cases
from benchmarks.shared.tables import covers, show, widths, with_rmse

CASES = [
    "clean",
    "symmetric",
    "symmetric, mild",
    "symmetric, areas too",
    "t on 3 df",
    "a typo",
    "one-sided",
    "informative, clean",
    "informative, symmetric",
    "clusters, symmetric",
    "area-level, clean",
    "area-level, areas too",
    "area-level, a typo",
]
AREAS = 40
AREA_SIZE = 100
UNITS = AREAS * AREA_SIZE
TYPO_FACTOR = 20
BOOTSTRAP_EVERY = 10  # runs


def draw_population(case: str, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a population with the outliers that the case names, and its units' pi."""
    area = np.arange(UNITS) // AREA_SIZE
    x = rng.lognormal(1, 0.5, UNITS)
    errors = rng.normal(0, 6**0.5, UNITS)
    effects = rng.normal(0, 3**0.5, AREAS)
    is_outlier = rng.random(UNITS) < 0.03
    informative_size = 1 / (1 + np.exp(-errors / 4 - rng.normal(0, 0.8, UNITS)))

    if "symmetric" in case or case == "one-sided":
        sign = 1 if case == "one-sided" else rng.choice([-1, 1], UNITS)
        outlier_mean = 0 if "mild" in case else 20
        outliers = sign * rng.normal(outlier_mean, 150**0.5, UNITS)
        errors = np.where(is_outlier, outliers, errors)
    if case == "t on 3 df":
        errors = 2 * rng.standard_t(3, UNITS)
    if "areas too" in case:
        effects[:4] = rng.normal(0, 20**0.5, 4)

    y = 100 + 15 * np.sqrt(x) + effects[area] + errors
    cluster = np.arange(UNITS) // 5
    if "clusters" in case:
        y += rng.normal(0, 1.5, UNITS // 5)[cluster]

    population = pd.DataFrame({"area": area, "x": x, "y": y, "cluster": cluster})
    size = informative_size if "informative" in case else np.ones(UNITS)
    return population.assign(pi=sp.inclusion_probabilities(population, size, 5, "area"))


def area_level_model(
    case: str, population: pd.DataFrame, rng: np.random.Generator
) -> sp.PSplineFayHerriot:
    """Return a Fay-Herriot model of the true area means plus sampling errors."""
    data = population.groupby("area")[["x", "y"]].mean()
    data["d"] = rng.uniform(1, 5, AREAS)
    data["y"] += rng.normal(0, data["d"] ** 0.5)
    if "typo" in case:
        data.loc[0, "y"] *= TYPO_FACTOR
    return smf.pspline_fh("y ~ ps(x, 5)", data, "d")


def unit_level_models(
    case: str, population: pd.DataFrame, rng: np.random.Generator
) -> dict[str, sp.PSplineMixedLM]:
    """Draw a sample, and return its mixed models by the suffix of their labels."""
    sample = sp.pps_sample(population, "pi", "area", rng=rng)
    subgroups = None
    if "clusters" in case:
        sample = population[population.index % AREA_SIZE < 15]
        subgroups = "cluster"
    if case == "a typo":
        sample.loc[rng.choice(sample.index), "y"] *= TYPO_FACTOR
    if "informative" not in case:
        return {"": smf.pspline_mixed("y ~ ps(x)", sample, "area", subgroups=subgroups)}

    sample["w"] = 1 / sample["pi"]
    design = sp.SurveyDesign("w", strata="area")
    return {
        ", pi_spline": smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", sample, "area"),
        ", weights": smf.pspline_mixed("y ~ ps(x)", sample, "area", design=design),
    }


def score(table: pd.DataFrame, truth: np.ndarray) -> Row:
    """Return the mean error, true and claimed MSE, coverage and width over areas."""
    error = table["estimate"].to_numpy() - truth
    return {
        "error": error.mean(),
        "mse": np.mean(error**2),
        "claimed": table["mse"].mean(),
        "coverage": covers(table, truth).mean(),
        "width": widths(table).mean(),
    }


def one_run(case: str, bootstrap: bool, rng: np.random.Generator) -> Iterator[Row]:
    """Yield the scores of plain, robust and bias-corrected means of one population."""
    population = draw_population(case, rng)
    truth = population.groupby("area")["y"].mean().to_numpy()
    if "area-level" in case:
        models = {"": area_level_model(case, population, rng)}
        census = {}
    else:
        models = unit_level_models(case, population, rng)
        census = {"population": population}

    for suffix, model in models.items():
        robust = model.fit(robust=True)
        tables = {
            "plain": model.fit().area_means(**census),
            "robust": robust.area_means(**census),
            "corrected": robust.area_means(**census, bias_correction=3),
        }
        if bootstrap:
            tables["bootstrap"] = robust.area_means(
                **census, mse="bootstrap", reps=30, rng=rng
            )
        for name, table in tables.items():
            yield {
                "case": case,
                "route": name + suffix,
                **score(table, truth),
                "converged": robust.converged,
            }


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return each estimator's mean scores, with the roots of its MSEs."""
    rows: list[Row] = []
    for run in range(runs):
        rows += one_run(case, bootstrap=run % BOOTSTRAP_EVERY == 0, rng=rng)
    means = pd.DataFrame(rows).groupby(["case", "route"], sort=False).mean()
    means["claimed"] **= 0.5
    return with_rmse(means).reset_index().to_dict("records")


def main() -> None:
    """Run the cases and print their table."""
    options = parse_options(__doc__, runs=400)
    table = run_cases(study, select_cases(CASES, options), options)
    show("Means over areas", table.set_index(["case", "route"]))


if __name__ == "__main__":
    main()
