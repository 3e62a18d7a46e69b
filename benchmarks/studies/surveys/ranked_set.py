"""Ranked set sampling: one-sample efficiency, coverage, and Al Kadiri's tables."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.typing import ArrayLike

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import show

Curve = Callable[[np.ndarray], np.ndarray]

SPLINE = "y ~ ps(x, knots=[-1, 0, 1])"
# Each truth is in its formula's span, so its intercept and slope are known.
TRUTHS = {
    "line": ("y ~ x", lambda x: 1 + x / 2),
    "spline": (SPLINE, lambda x: 1 + x / 2 + np.maximum(x, 0)),
}
TRUE_COEFFICIENTS = np.array([1, 0.5])

PAPER_SD = 0.122**0.5
PAPER_DESIGNS = [(2, 2), (2, 3), (3, 2), (3, 3), (4, 3), (4, 6)]  # set size and cycles
# From the ranking variable and lambda to the range over the five coefficients of the
# paper's Tables 1 to 4, by design.
PAPER_EFFICIENCIES = {
    ("y", 0): "1.15 1.09-1.15 1.19-1.21 1.18-1.19 1.42-1.48 1.39-1.41",
    ("x", 0): "1.13-1.14 1.13-1.14 1.19-1.20 1.17-1.18 1.38-1.41 1.33-1.38",
    ("y", 0.1): "1.15-1.19 1.11-1.13 1.26-1.31 1.21-1.26 1.40-1.42 1.37-1.41",
    ("x", 0.1): "1.16-1.18 1.12-1.14 1.17-1.20 1.11-1.14 1.40-1.48 1.39-1.41",
}
PAPER_BIASES = {  # Table 5
    "RSS": [0.0759, 0.0583, 0.0843, 0.0861, 0.0533],
    "SRS": [0.1102, 0.0901, 0.1273, 0.1165, 0.0971],
}
PAPER_OZONE = {  # Tables 6 and 7, by the ranking variable and lambda
    ("ozone", 0): "1.24-1.27; Cp 15.2, 16.8",
    ("ozone", None): "1.27-1.29; Cp 15.0, 16.0",
    ("solar", 0): "1.19-1.20; Cp 15.2, 16.9",
    ("solar", None): "1.20-1.21; Cp 15.1, 16.3",
}


def draw_population(
    mean: Curve, sd: float, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw a uniform x, a normal y about that mean, and a noisy copy of y."""
    x = rng.uniform(-2, 2, n)
    y = mean(x) + rng.normal(0, sd, n)
    return pd.DataFrame({"x": x, "y": y, "noisy": y + rng.normal(0, sd, n)})


def format_range(values: ArrayLike) -> str:
    """Return the least and the greatest value, as in 1.09-1.15."""
    return f"{np.min(values):.2f}-{np.max(values):.2f}"


def interval_coverage(
    results: sp.PSplineGLSResults, mean: Curve, population: pd.DataFrame
) -> list[float]:
    """Return the coverage of one fit's intercept, slope and sampled true means."""
    lower, upper = results.conf_int().to_numpy()[:2].T
    coefficients_covered = (lower <= TRUE_COEFFICIENTS) & (upper >= TRUE_COEFFICIENTS)
    predicted = results.get_prediction().summary_frame()
    truth = mean(population["x"][predicted.index])
    means_covered = truth.between(
        predicted["mean_ci_lower"], predicted["mean_ci_upper"]
    )
    return [*coefficients_covered, means_covered.mean()]


def one_sample_efficiency(
    case: tuple[str, str], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Compare the efficiency that one sample reports with its Monte Carlo value.

    There is a row for the intercept, the slope and the curve, each with its coverage.
    """
    name, rank_by = case
    formula, mean = TRUTHS[name]
    population = draw_population(mean, 1, 200_000, rng)
    ranked_on = "covariate" if rank_by == "x" else "response"

    def draw_and_fit(cycles: int) -> sp.PSplineGLSResults:
        sample = sp.ranked_set_sample(population, 4, cycles, rank_by, rng=rng)
        return smf.pspline_gls(formula, sample, ranks="rank", ranked_on=ranked_on).fit()

    reported = []
    for _ in range(runs // 4):
        results = draw_and_fit(cycles=50)
        reported.append([*results.relative_efficiency()[:2], results.curve_efficiency])
    simulated = sp.rss_efficiency(
        formula, population, 4, 50, rank_by, reps=4 * runs, rng=rng
    ).iloc[[0, 1, -1]]

    coverages = []
    for _ in range(runs):
        try:
            results = draw_and_fit(cycles=8)
        except ValueError:  # no unit beyond an outer knot
            continue
        coverages.append(interval_coverage(results, mean, population))

    table = pd.DataFrame(
        {
            "truth": name,
            "rank_by": rank_by,
            "of": ["intercept", "slope", "curve"],
            "one sample": np.mean(reported, axis=0),
            "Monte Carlo": simulated["efficiency"].to_numpy(),
            "its se": simulated["se"].to_numpy(),
            "coverage at 8 cycles": np.mean(coverages, axis=0),
        }
    )
    return table.to_dict("records")


def tables_1_to_4(
    case: tuple[tuple[str, float], int], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return a design's printed efficiencies, beside ratios of variances and of MSEs.

    The variances are those that two fits report: of a simple and a ranked sample.
    """
    (rank_by, lam), design_index = case
    set_size, cycles = PAPER_DESIGNS[design_index]
    population = draw_population(
        lambda x: 2 * np.sin(x) * np.exp(-(x**2)), PAPER_SD, 50_000, rng
    )
    formula = f"y ~ ps(x, knots=3, placement='equal', lam={lam})"

    pairs = runs // 4
    variances = []
    undetermined = 0
    for _ in range(pairs):
        simple_sample = population.iloc[rng.choice(len(population), set_size * cycles)]
        ranked_sample = sp.ranked_set_sample(
            population, set_size, cycles, rank_by, rng=rng
        )
        try:
            simple = smf.pspline_gls(formula, simple_sample).fit(cov_type="frequentist")
            ranked = smf.pspline_gls(formula, ranked_sample).fit(cov_type="frequentist")
        except ValueError:
            undetermined += 1
            continue
        if len(simple.params) == len(ranked.params) == 5:
            variances.append([simple.bse**2, ranked.bse**2])

    row = {
        "rank_by": rank_by,
        "lam": lam,
        "m": set_size,
        "r": cycles,
        "paper": PAPER_EFFICIENCIES[rank_by, lam].split()[design_index],
    }
    if len(variances) > pairs // 10:
        simple_median, ranked_median = np.median(variances, axis=0)
        simulated = sp.rss_efficiency(
            formula, population, set_size, cycles, rank_by, reps=2 * runs, rng=rng
        )
        row["two-fit ratio"] = format_range(simple_median / ranked_median)
        row["MSE ratio"] = format_range(simulated["efficiency"][:5])
        row["largest se"] = simulated["se"][:5].max()
    row["undetermined"] = undetermined / pairs
    return [row]


def table_5(case: None, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the bias of a spline's five coefficients, in ranked and simple samples."""
    truth = np.array([1, 2, 1, 1.5, 2])

    def mean(x: np.ndarray) -> np.ndarray:
        return 1 + 2 * x + np.maximum(x[:, None] - [-1, 0, 1], 0) @ truth[2:]

    population = draw_population(mean, PAPER_SD, 50_000, rng)
    rows = []
    for design, set_size, cycles in [("RSS", 5, 9), ("SRS", 1, 45)]:
        estimates = []
        for _ in range(runs // 2):
            sample = sp.ranked_set_sample(population, set_size, cycles, "x", rng=rng)
            estimates.append(smf.pspline_gls(SPLINE, sample).fit("gcv").params)
        table = pd.DataFrame(
            {
                "design": design,
                "truth": truth,
                "paper": PAPER_BIASES[design],
                "bias": np.mean(estimates, axis=0) - truth,
                "se": np.std(estimates, axis=0) / np.sqrt(len(estimates)),
            }
        )
        rows += table.to_dict("records")
    return rows


def tables_6_and_7(
    case: tuple[str, float | None], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return the efficiency and Cp of ranked samples of the ozone data."""
    rank_by, lam = case
    air = sp.datasets.load_airquality().dropna()
    formula = f"np.cbrt(ozone) ~ ps(solar, knots=2, placement='equal', lam={lam})"

    def draw_and_fit(set_size: int, cycles: int) -> sp.PSplineGLSResults:
        sample = sp.ranked_set_sample(air, set_size, cycles, rank_by, rng=rng)
        return smf.pspline_gls(formula, sample).fit("gcv", cov_type="frequentist")

    slope_ratios = []
    cps = []
    for _ in range(runs // 4):
        ranked = draw_and_fit(set_size=3, cycles=8)
        simple = draw_and_fit(set_size=1, cycles=24)
        slope_ratios.append(ranked.relative_efficiency(simple).iloc[1])
        cps.append({"Cp RSS": ranked.cp, "Cp SRS": simple.cp})

    simulated = sp.rss_efficiency(formula, air, 3, 8, rank_by, reps=2 * runs, rng=rng)
    return [
        {
            "rank_by": rank_by,
            "lam": "GCV" if lam is None else lam,
            "paper": PAPER_OZONE[case],
            "slope's two-fit ratio": np.median(slope_ratios),
            "its 10%-90%": format_range(np.quantile(slope_ratios, [0.1, 0.9])),
            **column_means(cps),
            "curve's MSE ratio": simulated["efficiency"]["curve"],
            "se": simulated["se"]["curve"],
        }
    ]


def main() -> None:
    """Run the study of one-sample efficiency, and the paper's seven tables."""
    warnings.simplefilter("ignore", UserWarning)
    options = parse_options(__doc__, runs=2000)

    cases = itertools.product(TRUTHS, ["y", "noisy", "x"])
    table = run_cases(one_sample_efficiency, cases, options)
    show(
        "Set size 4; efficiency at 50 cycles",
        table.set_index(["truth", "rank_by", "of"]),
    )

    cases = itertools.product(PAPER_EFFICIENCIES, range(len(PAPER_DESIGNS)))
    table = run_cases(tables_1_to_4, cases, options)
    show("Tables 1 to 4", table.set_index(["rank_by", "lam", "m", "r"]))

    table = run_cases(table_5, [None], options)
    show("Table 5", table.set_index("design"))

    table = run_cases(tables_6_and_7, PAPER_OZONE, options)
    show("Tables 6 and 7", table.set_index(["rank_by", "lam"]))


if __name__ == "__main__":
    main()
