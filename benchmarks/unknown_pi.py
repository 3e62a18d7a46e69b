"""Area means with pi known for the sample only, where that works and where it fails.

The first table is the design of Chytrasari et al. (2020), with 10 units per area. In
the second, pi is nearly constant in half of the areas and varies widely in the rest.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from populations import paper_frame, paper_population

import statsmodels_pspline as sp


def compare(populations: Any, rng: np.random.Generator) -> list[dict[str, Any]]:
    found = []
    for pop in populations:
        sample = sp.pps_sample(pop, "pi", "area", rng=rng)
        res = smf.pspline_mixed("linear ~ ps(x) + pi_spline(pi)", sample, "area").fit()
        truth = pop.groupby("area")["linear"].mean().to_numpy()
        tables = [res.area_means(pop, pi_known=known) for known in (True, False)]
        found.append([[t["estimate"] - truth, covers(t, truth)] for t in tables])
    error, covered = np.array(found, float).transpose(2, 1, 0, 3)
    return [
        {
            "pi_known": known,
            "bias": np.abs(error[k].mean(axis=0)).mean(),
            "rmse": np.sqrt((error[k] ** 2).mean(axis=0)).mean(),
            "coverage": covered[k].mean(),
        }
        for k, known in enumerate((True, False))
    ]


def paper(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (alpha, measure), frame = case, paper_frame(rng)
    pops = (
        paper_population(frame, alpha, measure == "I", 10, rng) for _ in range(runs)
    )
    return [{"alpha": alpha, "measure": measure} | row for row in compare(pops, rng)]


def unlike(shape: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    frame = paper_frame(rng)

    def population() -> pd.DataFrame:
        size = np.exp(rng.normal(size=len(frame)) * np.where(frame["area"] % 2, 1, 0.1))
        pi = sp.inclusion_probabilities(frame, size, 10, "area")
        curve = pi / pi.mean() if shape == "straight" else np.log(pi / pi.mean())
        noise = rng.normal(size=20)[frame["area"]] + rng.normal(size=len(frame))
        return frame.assign(pi=pi, linear=frame["x"] + curve + noise)

    return [
        {"curve in pi": shape} | row
        for row in compare((population() for _ in range(runs)), rng)
    ]


if __name__ == "__main__":
    args = options(__doc__, 500)
    table = run_cases(paper, itertools.product([1, 2, 3, np.inf], ["I", "NI"]), args)
    show("The paper's design", table.set_index(["alpha", "measure", "pi_known"]))
    table = run_cases(unlike, ["straight", "logarithm"], args)
    show("Unlike areas", table.set_index(["curve in pi", "pi_known"]))
