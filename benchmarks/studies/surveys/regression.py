"""Tests and bands of a regression under a stratified, clustered, informative design."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases
from benchmarks.shared.robust_designs import COVARIATES, CURVES
from benchmarks.shared.tables import covers, show, widths

DESIGN = sp.SurveyDesign("w", strata="stratum", psu="psu")


def draw_sample(
    covariate: str, level: str, psus: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw a sample of x and errors e, in which high errors are kept more often.

    A PSU shares 20% of the variance. ``level`` says whether x varies "within" PSUs or
    only "between" them.
    """
    psu = np.repeat(np.arange(psus), rng.integers(10, 50, psus))
    x = COVARIATES[covariate](rng, len(psu))
    if level == "between":
        x = x[psu]
    errors = rng.normal(size=len(psu))
    pi = 0.15 + 0.5 / (1 + np.exp(-errors * np.minimum(x, 2)))

    population = pd.DataFrame({"psu": psu, "stratum": psu % 5, "x": x, "w": 1 / pi})
    population["e"] = errors + rng.normal(0, 0.5, psus)[psu]
    return population[rng.random(len(psu)) < pi]


def fit(data: pd.DataFrame, mean: pd.Series | float) -> sp.PSplineGLSResults:
    """Fit a smooth in x to that mean plus the errors, under the survey's design."""
    return smf.pspline_gls(
        "y ~ ps(x)", data.assign(y=data["e"] + mean), design=DESIGN
    ).fit()


def one_run(covariate: str, level: str, psus: int, rng: np.random.Generator) -> Row:
    """Score the tests under no effect and under a line, and the bands of a curve."""
    data = draw_sample(covariate, level, psus, rng)
    x = data["x"]
    slope = (4 if level == "within" else 7) / np.sqrt(len(x)) / x.std()
    naive_tests = smf.pspline_gls("e ~ ps(x)", data).fit().smooth_table().iloc[0]
    null_tests = fit(data, 0).smooth_table().iloc[0]
    line_tests = fit(data, slope * x).smooth_table().iloc[0]

    true_curve = CURVES[covariate]
    centre = np.average(true_curve(x), weights=data["w"])
    results = fit(data, true_curve(x))
    pointwise = results.smooth(0, at=x)
    band = results.smooth(0, simultaneous=True)
    return {
        "size, design ignored": naive_tests["pvalue"] < 0.05,
        "size": null_tests["pvalue"] < 0.05,
        "of a line": line_tests["pvalue_nonlinear"] < 0.05,
        "power": line_tests["pvalue"] < 0.05,
        "pointwise": covers(pointwise, true_curve(x.to_numpy()) - centre).mean(),
        "width": widths(pointwise).mean(),
        "simultaneous": covers(band, true_curve(band["x"].to_numpy()) - centre).all(),
        "its width": widths(band).mean(),
    }


def study(case: tuple[str, str, int], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the mean scores for one covariate, its level and a number of PSUs."""
    covariate, level, psus = case
    scores = [one_run(covariate, level, psus, rng) for _ in range(runs)]
    return [{"case": case, **pd.DataFrame(scores).mean()}]


def main() -> None:
    """Run the cases and print their table."""
    cases = itertools.product(
        ["uniform", "lognormal"], ["within", "between"], [30, 100]
    )
    table = run_cases(study, cases, parse_options(__doc__, runs=400))
    show("By covariate, where it varies, and PSUs", table.set_index("case"))


if __name__ == "__main__":
    main()
