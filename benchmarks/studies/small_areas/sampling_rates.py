"""The pseudo-EBLUP as an informative sample takes more of its population.

40 areas have 150 units. The log of a unit's chance rises by 0.5 with each standard
deviation of its error; or by as much with noise, and the weights then only cost.
"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.tables import covers, show, widths, with_rmse

AREAS = 40
AREA_SIZE = 150
UNITS = AREAS * AREA_SIZE
# The sampling rate, and whether the design is informative.
CASES = [(0.05, True), (0.3, True), (0.8, True), (0.3, False)]
DESIGN_BY_LABEL = {"ignored": None, "used": sp.SurveyDesign("w")}


def draw(
    rate: float, informative: bool, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw a population, and return it with a Poisson sample at about that rate."""
    area = np.repeat(np.arange(AREAS), AREA_SIZE)
    x = rng.uniform(0, 3, UNITS)
    errors, noise = rng.normal(size=(2, UNITS))
    size = np.exp((errors if informative else noise) / 2)
    pi = np.minimum(rate * size / size.mean(), 1)
    y = np.sin(2 * x) + rng.normal(0, 0.5, AREAS)[area] + errors
    population = pd.DataFrame({"area": area, "x": x, "y": y, "w": 1 / pi})
    return population, population[rng.random(UNITS) < pi]


def study(case: tuple[float, bool], rng: np.random.Generator, runs: int) -> list[Row]:
    """Score each run's area means, with the survey weights ignored and used."""
    rate, informative = case
    rows = []
    for _ in range(runs):
        population, sample = draw(rate, informative, rng)
        truth = population.groupby("area")["y"].mean()
        for label, design in DESIGN_BY_LABEL.items():
            model = smf.pspline_mixed("y ~ ps(x)", sample, "area", design=design)
            table = model.fit().area_means(population)
            error = table["estimate"] - truth
            rows.append(
                {
                    "informative": informative,
                    "rate": rate,
                    "weights": label,
                    "bias": error.mean(),
                    "mse": (error**2).mean(),
                    "coverage": covers(table, truth.to_numpy()).mean(),
                    "width": widths(table).mean(),
                }
            )
    return rows


def main() -> None:
    """Run the cases and print the mean scores."""
    scores = run_cases(study, CASES, parse_options(__doc__, runs=200))
    means = scores.groupby(["informative", "rate", "weights"]).mean()
    show("Area means", with_rmse(means))


if __name__ == "__main__":
    main()
