"""Bands and tests under errors that are correlated in time, or in two ways.

Series have 200 rows with a correlation of 0.6, and panels 40 firms in 20 years. The
tested covariate is as persistent as the errors. A study with an effect gives the power.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import signal

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import (
    Row,
    column_means,
    parse_options,
    run_cases,
    select_cases,
)
from benchmarks.shared.tables import covers, show, widths

SERIES_LENGTH = 200
FIRMS = 40
YEARS = 20


class Method(NamedTuple):
    """A way to allow for dependent errors: the options of the model and of its fit."""

    model_options: dict[str, Any]
    fit_options: dict[str, Any]

    def fit(self, formula: str, data: pd.DataFrame) -> sp.PSplineGLSResults:
        """Fit the formula by GLS, with these options."""
        model = smf.pspline_gls(formula, data, **self.model_options)
        return model.fit(**self.fit_options)


def hac(rows: int) -> Method:
    """Return HAC errors with 1.3 times the root of n as their longest lag."""
    lags = {"maxlags": round(1.3 * rows**0.5)}
    return Method(model_options={}, fit_options={"cov_type": "HAC", "cov_kwds": lags})


TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}
METHODS = {
    "ar1": Method(model_options={"errors": "ar1"}, fit_options={}),
    "HAC": hac(SERIES_LENGTH),
    "ignored": Method(model_options={}, fit_options={}),
    "two-way": Method(model_options={}, fit_options=TWO_WAY),
    "absorbed, two-way": Method(model_options={"absorb": "year"}, fit_options=TWO_WAY),
    "absorbed, HC3": Method(
        model_options={"absorb": "pair"}, fit_options={"cov_type": "HC3"}
    ),
}

# A case's name is "what is scored[, the covariate]: the method".
CURVE_CASES = [
    f"{kind}: {method}"
    for kind in ("band, trend", "test, trend")
    for method in ("ar1", "HAC", "ignored")
]
CURVE_CASES += [
    f"{kind}: {method}"
    for kind in ("band", "test")
    for method in METHODS
    if method != "ignored"
]
CURVE_CASES += ["band, macro: two-way", "test, macro: two-way"]

# The method, the covariate, and the factor on each dimension of the data.
SLOPE_CASES = [
    (method, covariate, factor)
    for method, covariate in [("HAC", "x"), ("HAC", "t"), ("two-way", "x")]
    for factor in (1, 3)
]


def draw_ar1(rng: np.random.Generator, n: int) -> np.ndarray:
    """Draw an AR(1) series with a correlation of 0.6 and a variance of 1."""
    burn_in = 50
    return signal.lfilter([0.8], [1, -0.6], rng.normal(size=n + burn_in))[burn_in:]


def draw_crossed(
    rng: np.random.Generator, firm: np.ndarray, year: np.ndarray
) -> np.ndarray:
    """Draw values whose unit variance is shared equally by firms, years and rows."""
    firm_effects = rng.normal(size=firm.max() + 1)
    year_effects = rng.normal(size=year.max() + 1)
    noise = rng.normal(size=len(firm))
    return (firm_effects[firm] + year_effects[year] + noise) / 3**0.5


def draw_frame(method: str, rng: np.random.Generator, factor: int = 1) -> pd.DataFrame:
    """Draw a covariate x and errors e, with the dependence that the method is for."""
    if "two-way" in method:
        firm, year = np.divmod(np.arange(FIRMS * YEARS * factor**2), YEARS * factor)
        x = draw_crossed(rng, firm, year)
        errors = draw_crossed(rng, firm, year)
        return pd.DataFrame({"firm": firm, "year": year, "x": x, "e": errors})

    n = SERIES_LENGTH * factor
    if "HC3" in method:
        x = rng.normal(size=n)
        errors = rng.normal(size=n)
    else:
        x = draw_ar1(rng, n)
        errors = draw_ar1(rng, n)
    return pd.DataFrame(
        {"t": np.linspace(0, 1, n), "x": x, "e": errors, "pair": np.arange(n) // 2}
    )


def score_bands(
    method: Method, data: pd.DataFrame, covariate: str, truth: pd.Series
) -> Row:
    """Fit the true curve plus the errors, and score its bands at the data's values."""
    results = method.fit(f"y ~ ps({covariate})", data.assign(y=truth + data["e"]))
    pointwise = results.smooth(0, data[covariate])
    simultaneous = results.smooth(0, data[covariate], simultaneous=True)
    centred_truth = (truth - truth.mean()).to_numpy()
    return {
        "pointwise": covers(pointwise, centred_truth).mean(),
        "width": widths(pointwise).mean(),
        "simultaneous": covers(simultaneous, centred_truth).all(),
        "edf": results.edf.iloc[1],
    }


def score_tests(
    method: Method, data: pd.DataFrame, covariate: str, truth: pd.Series
) -> Row:
    """Return whether a smooth's tests reject, with no effect and a quarter of truth."""
    formula = f"y ~ ps({covariate})"
    null = method.fit(formula, data.assign(y=data["e"])).smooth_table()
    weak = method.fit(formula, data.assign(y=truth / 4 + data["e"])).smooth_table()
    return {
        "size, none": null["pvalue"].item() < 0.05,
        "size, linear": null["pvalue_nonlinear"].item() < 0.05,
        "power": weak["pvalue"].item() < 0.05,
    }


def curve_study(case: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the mean scores of a smooth's bands or tests, in the named case."""
    kind, method = case.split(": ")
    score = score_bands if kind.startswith("band") else score_tests
    covariate = "t" if kind.endswith("trend") else "x"
    frequency = 6 if covariate == "t" else 1.5

    scores = []
    for _ in range(runs):
        data = draw_frame(method, rng)
        if kind.endswith("macro"):  # a covariate of the years alone
            data["x"] = rng.normal(size=YEARS)[data["year"]]
        truth = 2 * np.sin(frequency * data[covariate])
        scores.append(score(METHODS[method], data, covariate, truth))
    return [{"case": case, **pd.DataFrame(scores).mean()}]


def slope_study(
    case: tuple[str, str, int], rng: np.random.Generator, runs: int
) -> list[Row]:
    """Return the size and power of a coefficient's t test, also with more data."""
    name, covariate, factor = case
    method = hac(SERIES_LENGTH * factor) if name == "HAC" else METHODS[name]
    rejections = []
    for _ in range(runs):
        data = draw_frame(name, rng, factor)
        results = method.fit(f"e ~ {covariate}", data)
        false_slope = 0.3 / data[covariate].std() / factor**0.5
        rejections.append(
            {
                "size": results.t_test(f"{covariate} = 0").pvalue < 0.05,
                "power": results.t_test(f"{covariate} = {false_slope:.9f}").pvalue
                < 0.05,
            }
        )
    return [
        {"case": f"{name}, {covariate}, {len(data)} rows", **column_means(rejections)}
    ]


def main() -> None:
    """Run the study of curves, and that of slopes with four times the runs."""
    options = parse_options(__doc__, runs=400)
    table = run_cases(curve_study, select_cases(CURVE_CASES, options), options)
    show("Means", table.set_index("case"))

    options.runs *= 4
    table = run_cases(slope_study, SLOPE_CASES, options)
    show("Coefficients", table.set_index("case"))


if __name__ == "__main__":
    main()
