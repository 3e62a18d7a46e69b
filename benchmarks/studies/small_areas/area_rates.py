"""Area-level rates and spatial effects: coverage, width and RMSE.

80 areas on a map have a sample, and 10 have none. In the rates' designs, effective
sizes run from 8 to 40, and about a fifth of the direct rates are 0.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.typing import ArrayLike
from scipy import special

from benchmarks.shared.maps import random_map
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases, select_cases
from benchmarks.shared.tables import covers, show, widths

AREAS = 90
SAMPLED = 80  # the first areas


class Scenario(NamedTuple):
    """How the areas' values are drawn and modelled."""

    transform: str | None
    effect_sd: float
    rho: float | None = None  # if the model is spatial


SCENARIOS = {
    "logit, sd 0.3": Scenario(transform="logit", effect_sd=0.3),
    "logit, sd 0.6": Scenario(transform="logit", effect_sd=0.6),
    "arcsine, sd 0.3": Scenario(transform="arcsine", effect_sd=0.3),
    "arcsine, sd 0.6": Scenario(transform="arcsine", effect_sd=0.6),
    "log": Scenario(transform="log", effect_sd=0.3),
    "spatial logit, rho 0.7": Scenario(transform="logit", effect_sd=0.5, rho=0.7),
    "spatial, rho 0": Scenario(transform=None, effect_sd=0.6, rho=0.0),
    "spatial, rho 0.7": Scenario(transform=None, effect_sd=0.6, rho=0.7),
    "spatial, rho 0.7, weak": Scenario(transform=None, effect_sd=0.3, rho=0.7),
}


def draw_direct_estimates(
    eta: pd.Series, transform: str | None, rng: np.random.Generator
) -> tuple[pd.Series, ArrayLike, dict[str, ArrayLike]]:
    """Draw direct estimates of areas whose linear predictor is eta.

    Return the true values, the estimates, and the argument of ``pspline_fh`` that
    gives their precision.
    """
    n = rng.integers(8, 41, AREAS)
    if transform in ("logit", "arcsine"):
        truth = special.expit(eta - 2.65)
        return truth, rng.binomial(n, truth) / n, {"n_eff": n}
    if transform == "log":
        truth = np.exp(eta)
        direct = truth * rng.gamma(n, 1 / n)
        return truth, direct, {"vardir": direct**2 / n}
    return eta, rng.normal(eta, (8 / n) ** 0.5), {"vardir": 8 / n}


def one_run(scenario: Scenario, rng: np.random.Generator) -> Row:
    """Draw a map, fit the Fay-Herriot model to it, and score its area estimates."""
    is_spatial = scenario.rho is not None
    data, edges = random_map(AREAS, scenario.rho or 0.0, rng)
    eta = np.sin(4 * data["x"]) / 2 + scenario.effect_sd * data["effect"]
    truth, direct, precision = draw_direct_estimates(eta, scenario.transform, rng)
    data["y"] = np.where(data.index < SAMPLED, direct, np.nan)

    results = smf.pspline_fh(
        "y ~ ps(x)",
        data,
        transform=scenario.transform,
        neighbours=edges if is_spatial else None,
        **precision,
    ).fit()
    table = results.area_means()

    covered = covers(table, truth.to_numpy())
    error = (table["estimate"] - truth)[:SAMPLED]
    return {
        "zeros": (data["y"] == 0).sum() / SAMPLED,
        "bias": error.mean(),
        "mse": (error**2).mean(),
        "claimed": table["mse"][:SAMPLED].mean(),
        "coverage": covered[:SAMPLED].mean(),
        "not sampled": covered[SAMPLED:].mean(),
        "width": widths(table)[:SAMPLED].mean(),
        "rho rejected": results._record.rho_statistic > 3.841 if is_spatial else np.nan,
    }


def study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return a scenario's mean scores, with the roots of its true and claimed MSEs."""
    means = pd.DataFrame([one_run(SCENARIOS[case], rng) for _ in range(runs)]).mean()
    means[["mse", "claimed"]] **= 0.5
    return [{"case": case, **means.rename({"mse": "rmse"})}]


def main() -> None:
    """Run the scenarios and print their table."""
    options = parse_options(__doc__, runs=300)
    table = run_cases(study, select_cases(SCENARIOS, options), options)
    show("Means", table.set_index("case"), 4)


if __name__ == "__main__":
    main()
