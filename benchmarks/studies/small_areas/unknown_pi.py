"""Area means with pi known for the sample only, where that works and where it fails.

The first table is the design of Chytrasari et al. (2020), with 10 units per area. In
the second, pi is nearly constant in half of the areas and varies widely in the rest.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.populations import chytrasari_frame, chytrasari_population
from benchmarks.shared.tables import covers, show

FORMULA = "linear ~ ps(x) + pi_spline(pi)"


def compare_known_and_unknown(
    draw_population: Callable[[], pd.DataFrame], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return the bias, RMSE and coverage of area means, with ``pi_known`` and not."""
    errors: dict[bool, list[pd.Series]] = {True: [], False: []}
    covered: dict[bool, list[np.ndarray]] = {True: [], False: []}
    for _ in range(runs):
        population = draw_population()
        truth = population.groupby("area")["linear"].mean().to_numpy()
        sample = sp.pps_sample(population, "pi", "area", rng=rng)
        results = smf.pspline_mixed(FORMULA, sample, "area").fit()
        for pi_known in (True, False):
            table = results.area_means(population, pi_known=pi_known)
            errors[pi_known].append(table["estimate"] - truth)
            covered[pi_known].append(covers(table, truth))

    return [
        {
            "pi_known": pi_known,
            "bias": np.abs(np.mean(errors[pi_known], axis=0)).mean(),
            "rmse": np.sqrt(np.mean(np.square(errors[pi_known]), axis=0)).mean(),
            "coverage": np.mean(covered[pi_known]),
        }
        for pi_known in (True, False)
    ]


def paper_design(
    case: tuple[float, str], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Compare a known and an unknown pi, under a design of Chytrasari et al."""
    alpha, measure = case
    frame = chytrasari_frame(rng)
    draw = partial(chytrasari_population, frame, alpha, measure, 10, rng)
    rows = compare_known_and_unknown(draw, rng, runs)
    return [{"alpha": alpha, "measure": measure, **row} for row in rows]


def unlike_population(
    frame: pd.DataFrame, shape: str, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw a population whose pi varies widely in odd areas, and hardly in even ones.

    The response is "straight" in pi, or else in its logarithm.
    """
    log_size_sd = np.where(frame["area"] % 2, 1, 0.1)
    size = np.exp(rng.normal(size=len(frame)) * log_size_sd)
    pi = sp.inclusion_probabilities(frame, size, 10, "area")
    pi_effect = pi / pi.mean() if shape == "straight" else np.log(pi / pi.mean())
    noise = rng.normal(size=20)[frame["area"]] + rng.normal(size=len(frame))
    return frame.assign(pi=pi, linear=frame["x"] + pi_effect + noise)


def unlike_areas(shape: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Compare a known and an unknown pi, where its spread differs between areas."""
    draw = partial(unlike_population, chytrasari_frame(rng), shape, rng)
    rows = compare_known_and_unknown(draw, rng, runs)
    return [{"curve in pi": shape, **row} for row in rows]


def main() -> None:
    """Run both studies and print their tables."""
    options = parse_options(__doc__, runs=500)
    designs = itertools.product([1, 2, 3, np.inf], ["I", "NI"])
    table = run_cases(paper_design, designs, options)
    show("The paper's design", table.set_index(["alpha", "measure", "pi_known"]))

    table = run_cases(unlike_areas, ["straight", "logarithm"], options)
    show("Unlike areas", table.set_index(["curve in pi", "pi_known"]))


if __name__ == "__main__":
    main()
