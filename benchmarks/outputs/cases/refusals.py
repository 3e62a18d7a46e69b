"""Wrong options and awkward data: each gives its error, its warning or its numbers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct, families

import statsmodels_pspline as sp

from .. import data
from ..recorder import Case, Recorder

FORMULA = "y ~ z + ps(x, knots=4)"
DESIGN = sp.SurveyDesign("w", psu="village")
BINOMIAL = families.Binomial()
POISSON = families.Poisson()
REQUIRED: dict[str, dict[str, Any]] = {
    "gls": {},
    "glm": {},
    "gee": {"groups": "area"},
    "mixed": {"groups": "area"},
    "fh": {"vardir": "var"},
    "fence": {},
}
FORMULAS = [
    "y ~ ps(absent)",
    "y ~ ps(g)",
    "y ~ ps(half)",
    "y ~ ps(x, knots=500, lam=-1)",
    "y ~ ps(visit, knots=20)",
    "y ~ ps(x, 3, basis='wavelet')",
    "y ~ x + ps(x, 3) + z + I(2 * z)",
    "y ~ ps(x, 3):z",
    "y ~ 0 + g + ps(x, 3)",
    "y ~ pi_spline(w, 2)",
    "g ~ ps(x, 3)",
    "rate ~ ps(x, 3)",
    "I(2 * x) ~ ps(x, 3)",
    "~ ps(x)",
]
MODEL_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "gls": [
        {"weights": "z"},
        {"weights": "w", "sigma": "var"},
        {"weights": "w", "design": DESIGN},
        {"sigma": np.ones((120, 120))},
        {"ranks": "z"},
        {"ranks": "rank", "absorb": "area"},
        {"ranks": "rank", "design": DESIGN},
        {"ranked_on": "covariate"},
        {"errors": "ma1"},
        {"errors": "ar1", "time": "visit"},
        {"errors": "ar1", "time": "day"},
        {"errors": "ar1", "design": DESIGN},
        {"absorb": "name"},
        {"absorb": "z"},
    ],
    "glm": [
        {"family": BINOMIAL},
        {"family": POISSON},
        {"family": "poisson"},
        {"exposure": "pi"},
        {"freq_weights": "z"},
        {"freq_weights": "times", "design": DESIGN},
    ],
    "gee": [
        {"groups": "rate"},
        {"groups": "half"},
        {"cov_struct": "exchangeable"},
        {"cov_struct": cov_struct.Nested()},
        {"cov_struct": cov_struct.Autoregressive(grid=True), "time": "half"},
        {"family": BINOMIAL},
    ],
    "mixed": [
        {"groups": "rate"},
        {"groups": "name"},
        {"groups": ["area", "half"]},
        {"subgroups": "area"},
        {"subgroups": "name"},
        {"transform": "log"},
        {"transform": "sqrt"},
        {"transform": "boxcox", "shift": "reml"},
        {"shift": 1},
        {"offset": "z"},
        {"family": families.Gamma()},
        {"family": BINOMIAL},
        {"re_formula": "~ area"},
        {"re_formula": "~ z + w"},
        {"scale_formula": "~ 1"},
        {"design": DESIGN, "subgroups": False},
    ],
    "fh": [
        {"vardir": None},
        {"vardir": "z"},
        {"vardir": "w0"},
        {"areas": "area"},
        {"transform": "log"},
        {"transform": "logit"},
        {"n_eff": "times"},
        {"neighbours": {0: [999]}},
        {"neighbours": {0: [1]}},
    ],
    "fence": [
        {"vardir": "var", "groups": "area"},
        {"candidates": []},
        {"candidates": [(0, 3)]},
        {"re_formula": "~ z"},
        {"groups": "area", "re_formula": "~ z"},
    ],
}
COVARIANCES: list[dict[str, Any]] = [
    {"method": "best"},
    {"cov_type": "best"},
    {"cov_type": "cluster"},
    {"cov_type": "cluster", "cov_kwds": {"groups": "half"}},
    {"cov_type": "cluster", "cov_kwds": {"groups": "rate"}},
    {"cov_type": "HAC"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": -1}},
    {"cov_type": "HC1", "cov_kwds": {"maxlags": 1}},
    {"cov_type": "survey"},
    {"cov_type": "ranked_set"},
]
LAMS: list[dict[str, Any]] = [
    {"lam": lam} for lam in (-1, 0, np.inf, [1, 2], {"x": 2.0}, {"absent": 1})
]
FIT_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "gls": [*LAMS, *COVARIANCES, {"rank_variances": True}, {"select": "yes"}],
    "glm": [*LAMS, *COVARIANCES, {"scale": "dev"}, {"scale": -1}],
    "gee": [*LAMS, {"method": "best"}, {"cov_type": "HC1"}],
    "mixed": [*LAMS, {"robust": -1}, {"reml": "yes"}, {"robust": True, "reml": False}],
    "fh": [*LAMS, {"method": "best"}, {"method": "adjusted", "robust": True}],
    "fence": [{"rule": "best"}, {"reps": 0}, {"c": -1}, {"c": 0.0}, {"c": 1e9}],
}
TABLE_OPTIONS: list[dict[str, Any]] = [
    {"mse": "jackknife"},
    {"mse": "bootstrap", "reps": 1},
    {"alpha": 5},
    {"n_jobs": 0},
    {"bias_correction": True},
    {"benchmark": "model"},
    {"benchmark": np.nan},
    {"benchmark": -1.0},
    {"benchmark": 500.0},
    {"benchmark_by": "region"},
    {"benchmark": 5.0, "benchmark_by": "region"},
    {"benchmark": pd.Series([5.0]), "benchmark_by": "region"},
    {"benchmark": pd.Series([5.0, 6.0])},
    {"benchmark": "direct", "benchmark_by": "absent"},
]
UNIT_TABLE_OPTIONS: list[dict[str, Any]] = [
    {"by": "absent"},
    {"counts": "z"},
    {"pop_weights": "z"},
    {"pi_known": False},
    {"benchmark": "direct", "benchmark_by": "urban"},
    {"benchmark": "direct", "by": "urban"},
    {"benchmark": "direct", "by": ["area", "urban"], "benchmark_by": "region"},
]


def fit_in_brief(
    model: str,
    formula: str,
    rows: pd.DataFrame,
    options: dict[str, Any],
    fit: dict[str, Any],
) -> list[Any]:
    """Fit the model of that name, and return its coefficients and their errors."""
    from_formula = getattr(smf, f"pspline_{model}")
    if model == "fence":
        fit = {"reps": 20, "rng": 0} | fit
    res = from_formula(formula, data=rows, **REQUIRED[model] | options).fit(**fit)
    return [res.params, res.bse]


def record_model(model: str, recorder: Recorder) -> None:
    """Record what a model makes of wrong formulas, options and data."""
    rows = data.panel()
    attempt = partial(fit_in_brief, model)
    for formula in FORMULAS:
        recorder.call(formula, partial(attempt, formula, rows, {}, {}))
    for number, options in enumerate(MODEL_OPTIONS[model]):
        label = f"model {number} {list(options)}"
        recorder.call(label, partial(attempt, FORMULA, rows, options, {}))
    for fit in FIT_OPTIONS[model]:
        recorder.call(f"fit {fit}", partial(attempt, FORMULA, rows, {}, fit))

    gaps = rows.index % 9 == 0
    frames = {
        "no rows": rows.head(0),
        "three rows": rows.head(3),
        "infinite": rows.assign(x=rows["x"].mask(gaps, np.inf)),
        "missing": rows.assign(x=rows["x"].mask(gaps), area=rows["area"].shift()),
        "nullable": rows.convert_dtypes(),
        "far from zero": rows.assign(x=rows["x"] + 1e6, y=rows["y"] * 1e6 + 1e9),
        "text ids": rows.assign(area=rows["area"].astype(str)).set_index("name"),
    }
    for label, frame in frames.items():
        recorder.call(label, partial(attempt, FORMULA, frame, {}, {}))
    strict = {"missing": "raise"}
    recorder.call("raise", partial(attempt, FORMULA, frames["missing"], strict, {}))


def record_unit_tables(
    formula: str, options: dict[str, Any], recorder: Recorder
) -> None:
    """Record what a mixed model's tables make of wrong options and populations."""
    population = data.population()
    res = smf.pspline_mixed(formula, data.sample(), "area", **options).fit()
    for choice in TABLE_OPTIONS + UNIT_TABLE_OPTIONS:
        recorder.method(res, "area_means", population, **choice)

    frames = {
        "no rows": population.head(0),
        "no covariate": population.drop(columns="x"),
        "no area": population.drop(columns="area"),
        "missing": population.assign(x=population["x"].shift()),
        "text ids": population.assign(area=population["area"].astype(str)),
        "too few": population.iloc[::20],
        "other units": population.assign(x=10 * population["x"]),
    }
    for label, frame in frames.items():
        recorder.under(label).method(res, "area_means", frame)
    recorder.method(res, "compare_areas", population, "nowhere")
    recorder.method(res, "compare_areas", population, mse=None)

    indicators = partial(recorder.method, res, "area_indicators", population, mse=None)
    indicators("wealth")
    indicators("head_count")
    indicators("poverty_gap", -1.0)
    indicators(1.5)
    indicators("gini", benchmark=0.3)
    indicators("head_count", 5.0, benchmark=0.999)
    indicators(["mean", "head_count"], 5.0, benchmark={"head_count": 0.4})
    indicators("mean", mse="analytic")


def record_area_tables(
    formula: str, options: dict[str, Any], recorder: Recorder
) -> None:
    """Record what a Fay-Herriot model's tables make of wrong options."""
    res = smf.pspline_fh(formula, data.districts(), **options).fit()
    for choice in TABLE_OPTIONS:
        recorder.method(res, "area_means", sizes="size", **choice)
    recorder.method(res, "area_means", benchmark=1.0)
    recorder.method(res, "area_means", benchmark=1.0, sizes="z")
    recorder.method(res, "area_means", benchmark=1.0, sizes=[1, 2])
    recorder.method(res, "compare_areas", "nowhere")


def cases() -> Iterator[Case]:
    """Yield the refusals of each model, and of each kind of area table."""
    for model in REQUIRED:
        yield Case(f"refusals/{model}", partial(record_model, model))

    unit_level: dict[str, tuple[str, dict[str, Any]]] = {
        "mixed": ("y ~ ps(x, 4)", {}),
        "mixed_log": ("income ~ ps(x, 4)", {"transform": "log"}),
        "glmm": ("yes ~ ps(x, 4)", {"family": BINOMIAL}),
    }
    for name, (formula, options) in unit_level.items():
        yield Case(
            f"refusals/{name}_tables", partial(record_unit_tables, formula, options)
        )

    area_level: dict[str, tuple[str, dict[str, Any]]] = {
        "fh": ("y ~ ps(x, 4)", {"vardir": "d"}),
        "fh_log": ("income ~ ps(x, 4)", {"vardir": "income_d", "transform": "log"}),
        "fh_logit": ("rate ~ ps(x, 4)", {"n_eff": "n", "transform": "logit"}),
    }
    for name, (formula, options) in area_level.items():
        yield Case(
            f"refusals/{name}_tables", partial(record_area_tables, formula, options)
        )
