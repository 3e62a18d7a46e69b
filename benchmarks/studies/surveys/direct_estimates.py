"""The coverage and width of the intervals of direct estimates, in two-stage samples.

Each of 20 areas has 40 PSUs of unequal size, and 8 units are drawn from a sampled PSU.
"""

import itertools

import numpy as np
import pandas as pd

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import covers, show, widths

AREAS = 20
PSUS_PER_AREA = 40
PSUS = AREAS * PSUS_PER_AREA
DESIGN = sp.SurveyDesign("w", strata="area", psu="psu", fpc=["psus", "units"])
# From a normal variable to the response.
RESPONSES = {
    "normal": lambda z: z,
    "lognormal": np.exp,
    "a rate of 10%": lambda z: (z < -1.43).astype(float),
}


def draw_rows(
    psu_sizes: np.ndarray, sampled_psus: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw that many PSUs of each area and 8 units of each, and return their rows."""
    first_row = np.cumsum(psu_sizes) - psu_sizes
    shuffled = rng.permuted(np.arange(PSUS).reshape(AREAS, PSUS_PER_AREA), axis=1)
    psus = shuffled[:, :sampled_psus].ravel()
    return np.concatenate(
        [first_row[k] + rng.permutation(psu_sizes[k])[:8] for k in psus]
    )


def study(case: tuple[str, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the coverage and median width, over samples of one population."""
    response, sampled_psus = case
    psu_sizes = rng.integers(20, 120, PSUS)
    psu = np.repeat(np.arange(PSUS), psu_sizes)
    area = psu // PSUS_PER_AREA
    y = RESPONSES[response](rng.normal(0, 0.5, PSUS)[psu] + rng.normal(size=len(psu)))
    truth = pd.Series(y).groupby(area).mean().to_numpy()

    scores = []
    for _ in range(runs):
        rows = draw_rows(psu_sizes, sampled_psus, rng)
        sample = {
            "y": y[rows],
            "psu": psu[rows],
            "area": area[rows],
            "psus": PSUS_PER_AREA,
            "units": psu_sizes[psu[rows]],
            "w": psu_sizes[psu[rows]],
        }
        table = sp.direct_estimates(sample, "y", "area", DESIGN)
        scores.append(
            {"coverage": covers(table, truth).mean(), "width": widths(table).median()}
        )
    return [{"response": response, "PSUs": sampled_psus, **column_means(scores)}]


def main() -> None:
    """Run the cases and print their table."""
    cases = itertools.product(RESPONSES, [3, 15])
    table = run_cases(study, cases, parse_options(__doc__, runs=500))
    show("95% intervals", table.set_index(["response", "PSUs"]))


if __name__ == "__main__":
    main()
