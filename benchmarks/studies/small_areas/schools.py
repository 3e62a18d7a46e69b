"""County means of the California schools, over repeated informative samples."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.populations import school_population
from benchmarks.shared.tables import covers, show

WITH_PI = "score ~ ps(meals) + pi_spline(pi, rate=rate)"
RECOMMENDED = "spline in pi / rate"
DIRECT = "direct (Hajek)"
BATCHES = 4  # among which the runs are divided, to run in parallel


def county_means(
    formula: str,
    sample: pd.DataFrame,
    population: pd.DataFrame,
    design: sp.SurveyDesign | None = None,
    pi_known: bool = True,
) -> pd.DataFrame:
    """Fit a mixed model to the sampled schools, and return its county means."""
    results = smf.pspline_mixed(formula, sample, "county", design=design).fit()
    return results.area_means(population, pi_known=pi_known)


def estimates_from_pi(
    population: pd.DataFrame, sample: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Return the county means of the models that may use the sample's true pi."""
    estimate = partial(county_means, sample=sample, population=population)
    return {
        "linear nested-error model": estimate("score ~ meals"),
        "spline in pi": estimate("score ~ ps(meals) + pi_spline(pi)"),
        RECOMMENDED: estimate(WITH_PI),
        "the same, pi_known=False": estimate(WITH_PI, pi_known=False),
    }


def estimates_from_weights(
    population: pd.DataFrame, sample: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Return county means from weights with 15% of noise and a mean of 1, not pi."""
    weights = rng.lognormal(0, 0.15, len(sample)) / sample["pi"]
    data = sample[["county", "meals", "score"]].assign(w=weights / weights.mean())
    data["pi"] = (data["w"].sum() / (data["w"] * len(population))).clip(upper=1)
    rates = data["county"].value_counts() / population["county"].value_counts()
    data["rate"] = data["county"].map(rates)

    design = sp.SurveyDesign("w", strata="county")
    census = population[["county", "meals"]]
    estimate = partial(county_means, sample=data, population=census, pi_known=False)
    return {
        "weights ignored": estimate("score ~ ps(meals)"),
        "noisy weights, pseudo-EBLUP": estimate("score ~ ps(meals)", design=design),
        "noisy weights, pi_spline": estimate(WITH_PI, design=design),
    }


def as_direct(table: pd.DataFrame) -> pd.DataFrame:
    """Return an area table with the direct estimates in place of the model's."""
    half_width = 1.96 * np.sqrt(table["direct_var"])
    return table.assign(
        estimate=table["direct"],
        mse=table["direct_var"],
        lower=table["direct"] - half_width,
        upper=table["direct"] + half_width,
    )


def study(batch: int, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a row for each county and estimator, in each of a batch's samples."""
    population = school_population()
    truth = population.groupby("county")["score"].mean()
    rows = []
    for _ in range(runs // BATCHES):
        sample = sp.pps_sample(population, "pi", "county", rng=rng)
        tables = estimates_from_pi(population, sample)
        tables |= estimates_from_weights(population, sample, rng)
        tables[DIRECT] = as_direct(tables[RECOMMENDED])
        for name, table in tables.items():
            scores = pd.DataFrame(
                {
                    "error": table["estimate"] - truth,
                    "mse": table["mse"],
                    "covered": covers(table, truth.to_numpy()),
                    "rel_eff": table["rel_eff"],
                    "rel_eff_pooled": table["rel_eff_pooled"],
                    "estimator": name,
                }
            )
            rows += scores.reset_index().to_dict("records")
    return rows


def main() -> None:
    """Print each estimator's accuracy, and how true the reported efficiencies are."""
    scores = run_cases(study, range(BATCHES), parse_options(__doc__, runs=1000))
    scores["squared_error"] = scores["error"] ** 2
    by_county = scores.groupby(["estimator", "county"], sort=False).mean()
    by_county["rmse"] = by_county["squared_error"] ** 0.5
    by_county["estimated_rmse"] = by_county["mse"] ** 0.5

    table = by_county.groupby("estimator", sort=False).mean()
    show(
        "Averages over counties", table[["error", "rmse", "estimated_rmse", "covered"]]
    )
    show(
        "RMSE of the spline in pi / rate, over each",
        table["rmse"][RECOMMENDED] / table["rmse"],
    )

    true_mse = by_county["squared_error"]
    true_efficiency = true_mse[DIRECT] / true_mse[RECOMMENDED]
    reported = scores[scores["estimator"] == RECOMMENDED]
    ratios = reported[["rel_eff", "rel_eff_pooled"]].div(
        reported["county"].map(true_efficiency), axis=0
    )
    show("Efficiency over its Monte Carlo value", ratios.quantile([0.05, 0.5, 0.95]))


if __name__ == "__main__":
    main()
