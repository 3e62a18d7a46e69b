"""Area proportions and mean counts: the schools, and simulated populations.

The schools' target is the share with a score under 600. Simulated areas have 10 sampled
units of 200, or with clusters 3 x 8 of 20 x 25.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases, select_cases
from benchmarks.shared.populations import school_population
from benchmarks.shared.tables import covers, show, widths

BINOMIAL = sm.families.Binomial()
POISSON = sm.families.Poisson()
BOOTSTRAP_EVERY = 10  # runs


class Scenario(NamedTuple):
    """The generalized linear mixed model of a simulated population."""

    intercept: float
    area_sd: float
    areas: int
    family: sm.families.Family = BINOMIAL
    clustered: bool = False


SCENARIOS = {
    "a rate of 3%": Scenario(intercept=-3.8, area_sd=0.5, areas=50),
    "3%, sd 0.7": Scenario(intercept=-3.9, area_sd=0.7, areas=50),
    "3%, sd 1": Scenario(intercept=-4.15, area_sd=1.0, areas=50),
    "3%, no area effect": Scenario(intercept=-3.7, area_sd=0.0, areas=50),
    "3%, 200 areas": Scenario(intercept=-3.8, area_sd=0.5, areas=200),
    "a rate of 30%": Scenario(intercept=-1.0, area_sd=0.7, areas=30),
    "30%, clusters": Scenario(intercept=-1.0, area_sd=0.4, areas=30, clustered=True),
    "counts": Scenario(intercept=-1.0, area_sd=0.5, areas=30, family=POISSON),
}


class Estimator(NamedTuple):
    """A fitted model, with the options of its ``area_means``."""

    results: sp.PSplineMixedLMResults
    options: dict[str, Any]


def fit_schools(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Estimator]]:
    """Return the schools, and logistic mixed models of one informative sample."""
    population = school_population().rename(columns={"county": "area"})
    population["y"] = (population["score"] < 600).astype(int)
    sample = sp.pps_sample(population, "pi", "area", rng=rng)
    sample = sample.assign(w=1 / sample["pi"])

    model = partial(smf.pspline_mixed, data=sample, groups="area", family=BINOMIAL)
    linear = model("y ~ meals").fit()
    with_pi = model("y ~ ps(meals) + pi_spline(pi, rate=rate)").fit()
    weighted = model("y ~ ps(meals)", design=sp.SurveyDesign("w", strata="area")).fit()
    return population, {
        "model": Estimator(results=with_pi, options={}),
        "pi_known=False": Estimator(results=with_pi, options={"pi_known": False}),
        "linear logistic": Estimator(results=linear, options={}),
        "survey weights": Estimator(results=weighted, options={}),
    }


def fit_simulated(
    scenario: Scenario, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Estimator]]:
    """Draw a population, and return it with the true model fitted to its sample."""
    area_size = 500 if scenario.clustered else 200
    area, unit_in_area = np.divmod(np.arange(scenario.areas * area_size), area_size)
    cluster, unit_in_cluster = np.divmod(unit_in_area, 25)
    x = rng.lognormal(0, 0.5, len(area))
    effects = rng.normal(0, scenario.area_sd, scenario.areas)
    eta = scenario.intercept + np.sin(2 * x) / 2 + np.log(x) + effects[area]
    population = pd.DataFrame({"area": area, "x": x, "cluster": cluster})

    model_options = {}
    if scenario.clustered:
        eta += rng.normal(0, 0.6, scenario.areas * 20)[area * 20 + cluster]
        is_sampled = (cluster < 3) & (unit_in_cluster < 8)
        model_options["subgroups"] = "cluster"
    else:
        is_sampled = unit_in_area < 10

    if isinstance(scenario.family, sm.families.Poisson):
        population["time"] = rng.uniform(0.2, 3, len(x))
        population["y"] = rng.poisson(population["time"] * np.exp(eta))
        model_options["exposure"] = "time"
    else:
        population["y"] = rng.binomial(1, special.expit(eta))

    results = smf.pspline_mixed(
        "y ~ ps(x)",
        population[is_sampled],
        "area",
        family=scenario.family,
        **model_options,
    ).fit()
    population["region"] = area % 5
    return population, {
        "model": Estimator(results=results, options={}),
        "regions": Estimator(results=results, options={"by": "region"}),
    }


def score(estimator: Estimator, population: pd.DataFrame) -> Row:
    """Return an estimator's scores: means over areas, and two arrays by area."""
    table = estimator.results.area_means(population, **estimator.options)
    by = estimator.options.get("by", "area")
    truth = population.groupby(by)["y"].mean().to_numpy()
    error = table["estimate"].to_numpy() - truth
    return {
        "truth": truth.mean(),
        "error": error.mean(),
        "squared errors": error**2,
        "estimated MSEs": table["mse"].to_numpy(),
        "below": (truth < table["lower"]).mean(),
        "coverage": covers(table, truth).mean(),
        "width": widths(table).mean(),
        "converged": estimator.results.converged,
    }


def mean_rmse(squares_by_run: pd.Series) -> float:
    """Return the mean over areas of each area's root mean square over runs."""
    return np.sqrt(np.mean(list(squares_by_run), axis=0)).mean()


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return each estimator's mean scores, for the schools or one scenario."""
    rows = []
    for run in range(runs):
        if case == "schools":
            population, estimators = fit_schools(rng)
        else:
            population, estimators = fit_simulated(SCENARIOS[case], rng)
        if run % BOOTSTRAP_EVERY == 0:
            estimators["bootstrap"] = Estimator(
                results=estimators["model"].results,
                options={"mse": "bootstrap", "reps": 40, "rng": rng},
            )
        for name, estimator in estimators.items():
            rows.append({"case": case, "route": name, **score(estimator, population)})

    by_estimator = pd.DataFrame(rows).groupby(["case", "route"], sort=False)
    means = by_estimator.mean(numeric_only=True)
    means["rmse"] = by_estimator["squared errors"].agg(mean_rmse)
    means["claimed"] = by_estimator["estimated MSEs"].agg(mean_rmse)
    return means.reset_index().to_dict("records")


def main() -> None:
    """Run the cases and print their table."""
    options = parse_options(__doc__, runs=300)
    table = run_cases(study, select_cases(["schools", *SCENARIOS], options), options)
    show("Means over areas", table.set_index(["case", "route"]), 4)


if __name__ == "__main__":
    main()
