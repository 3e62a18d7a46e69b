"""The hospitals and Tables 1 and 2 of Jiang, Nguyen and Rao (2010), beside BIC.

Cases 1 and 2 draw a new x for every run.
"""

import itertools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import show

Candidate = tuple[int, int]  # a spline's degree and its number of knots

HOSPITAL_CANDIDATES = [(0, 0), (1, 0), (1, 4), (1, 5), (1, 6)]
TABLE_1_CANDIDATES = [(degree, 0) for degree in range(4)]
TABLE_1_CANDIDATES += [(degree, knots) for knots in (2, 5) for degree in (1, 2, 3)]
# From the case and m to the printed percentages, by the peak and by the lower bound.
TABLE_1 = {
    (1, 10): (62, 73),
    (1, 15): (91, 90),
    (1, 20): (97, 97),
    (2, 30): (71, 73),
    (2, 40): (83, 80),
    (2, 50): (97, 96),
}
TABLE_2_KNOTS = {10: [2, 3], 30: [6, 7, 8], 50: [10, 11, 12, 13]}  # by m


def choices(
    x: np.ndarray, y: np.ndarray, candidates: list[Candidate], rng: np.random.Generator
) -> dict[str, Candidate]:
    """Return the candidate that each of the fence's two rules chooses, and BIC's."""
    model = smf.pspline_fence("y ~ ps(x)", {"x": x, "y": y}, candidates=candidates)
    fits = {rule: model.fit(rule=rule, rng=rng) for rule in ("peak", "lower_bound")}
    choice = {rule: (fit.degree, fit.n_knots) for rule, fit in fits.items()}

    table = fits["peak"].candidates
    dimension = table["degree"] + table["knots"]
    bic = len(x) * np.log(table["lack_of_fit"]) + np.log(len(x)) * dimension
    choice["BIC"] = tuple(table.loc[bic.idxmin(), ["degree", "knots"]])
    return choice


def table_1(case: tuple[int, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the percentage of runs in which each rule chooses the true model.

    That is a line in case 1, and a quadratic spline with two knots in case 2.
    """
    number, m = case
    true_model = (1, 0) if number == 1 else (2, 2)
    percentages = []
    for _ in range(runs):
        x = rng.uniform(0, 1 if number == 1 else 3, m)
        mean = 1 - x
        if number == 2:
            mean += x**2 - 2 * np.maximum(x - 1, 0) ** 2 + 2 * np.maximum(x - 2, 0) ** 2
        y = mean + rng.normal(0, 0.2, m)
        by_rule = choices(x, y, TABLE_1_CANDIDATES, rng)
        percentages.append(
            {rule: 100.0 * (choice == true_model) for rule, choice in by_rule.items()}
        )

    printed_peak, printed_bound = TABLE_1[case]
    return [
        {
            "case": number,
            "m": m,
            **column_means(percentages),
            "paper, peak": printed_peak,
            "paper, bound": printed_bound,
        }
    ]


def table_2(case: tuple[float, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the kind of model that each rule chooses for a sine, in every run."""
    sd, m = case
    x = np.linspace(0, 1, m)
    splines = [(1, knots) for knots in TABLE_2_KNOTS[m]]
    candidates = [(0, 0), (1, 0), *splines]
    labels = {(0, 0): "constant", (1, 0): "line", splines[0]: "fewest knots"}

    rows = []
    for _ in range(runs):
        y = 0.5 * np.sin(2 * np.pi * x) + rng.normal(0, sd, m)
        for rule, choice in choices(x, y, candidates, rng).items():
            label = labels.get(choice, "more knots")
            rows.append({"sd": sd, "m": m, "rule": rule, "model": label})
    return rows


def hospital_choices(candidates: list[Candidate] | None) -> pd.DataFrame:
    """Count the seeds, of 100, that choose each model for the hospitals."""
    model = smf.pspline_fence(
        "failure_rate ~ ps(severity)",
        sp.datasets.load_hospitals(),
        vardir="variance",
        candidates=candidates,
    )
    fits = [model.fit(rng=seed) for seed in range(100)]
    by_seed = pd.DataFrame(
        [
            {"degree": fit.degree, "knots": fit.n_knots, "lam": fit.lam.iloc[0]}
            for fit in fits
        ]
    )
    return by_seed.groupby(["degree", "knots"])["lam"].agg(seeds="size", lam="median")


def main() -> None:
    """Print the choices for the hospitals, and both tables."""
    options = parse_options(__doc__, runs=300)
    show("The hospitals", hospital_choices(None))
    show(
        "With the paper's restricted candidates",
        hospital_choices(HOSPITAL_CANDIDATES),
        4,
    )

    table = run_cases(table_1, TABLE_1, options)
    show("Table 1: percent choosing the true model", table.set_index(["case", "m"]), 0)

    rows = run_cases(table_2, itertools.product([0.2, 0.5, 1], TABLE_2_KNOTS), options)
    shares = pd.crosstab(
        [rows["sd"], rows["m"], rows["rule"]], rows["model"], normalize="index"
    )
    shares = shares[["constant", "line", "fewest knots", "more knots"]]
    show("Table 2: percent choosing each model", 100 * shares, 0)


if __name__ == "__main__":
    main()
