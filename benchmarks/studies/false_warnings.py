"""The warnings that clean data draw: there should be none.

Each run draws its own sizes, units and covariate, fits one model, prints its summary,
and asks for its bands and any area estimates.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.monte_carlo import Row, parse_options, run_cases

FORMULA = "y ~ kind + z + ps(x)"
MODELS = ["GLS", "HC3", "cluster", "GEE", "binary", "mixed", "log", "FH", "fence"]
SAMPLE_SIZE = 8  # in each area

Results = (
    sp.PSplineGLSResults
    | sp.GEESmoothSplineResults
    | sp.PSplineMixedLMResults
    | sp.PSplineFayHerriotResults
    | sp.FencedSelectionResults
)


def draw_population(rng: np.random.Generator) -> pd.DataFrame:
    """Draw a clean population of random size, with x and y in random units."""
    areas = rng.integers(15, 60)
    area = np.repeat(np.arange(areas), rng.integers(60, 200, areas))
    n = len(area)
    covariates = [rng.random(n), rng.beta(2, 5, n), rng.integers(12, size=n) / 11]
    t = covariates[rng.integers(3)]

    data = pd.DataFrame({"area": [f"area {k}" for k in area], "z": rng.normal(size=n)})
    data["x"] = t * rng.choice([1, 30, 1e4]) + rng.choice([0, 2000])
    data["kind"] = rng.choice(["a", "b", "c"], n)
    noise = rng.normal(0, 0.4, areas)[area] + rng.normal(0, 0.7, n)
    data["score"] = rng.random() * np.sin(5 * t) + data["z"] / 3 + noise
    data["y"] = (data["score"] + rng.choice([0, 10])) * rng.choice([0.01, 1, 1000])

    size = rng.uniform(1, 3, n)
    data["pi"] = sp.inclusion_probabilities(data, size, SAMPLE_SIZE, "area")
    data["rate"] = SAMPLE_SIZE / data.groupby("area")["y"].transform("size")
    return data


def fit_unit_level(
    sample: pd.DataFrame, population: pd.DataFrame, transform: str | None
) -> sp.PSplineMixedLMResults:
    """Fit a mixed model, and ask it for benchmarked means and head counts."""
    formula = f"{FORMULA} + pi_spline(pi, rate=rate)"
    results = smf.pspline_mixed(formula, sample, "area", transform=transform).fit()
    results.area_means(population, benchmark=sample["y"].mean())
    results.area_indicators(
        population, "head_count", sample["y"].quantile(0.2), mse=None
    )
    return results


def fit_area_level(sample: pd.DataFrame) -> sp.PSplineFayHerriotResults:
    """Fit a Fay-Herriot model to the sample's area means, and ask it for estimates."""
    means = sample.groupby("area")[["y", "x"]].mean()
    variance = sample.groupby("area")["y"].var().mean() / SAMPLE_SIZE
    results = smf.pspline_fh("y ~ ps(x)", means.assign(d=variance), "d").fit()
    results.area_means()
    return results


def fit_gee(
    sample: pd.DataFrame, family: sm.families.Family | None
) -> sp.GEESmoothSplineResults:
    """Fit a GEE with an exchangeable correlation within areas."""
    working = sm.cov_struct.Exchangeable()
    return smf.pspline_gee(
        FORMULA, "area", sample, family=family, cov_struct=working
    ).fit()


def draw_and_fit(model: str, rng: np.random.Generator) -> Results:
    """Fit the named model to a sample of a new clean population."""
    population = draw_population(rng)
    sample = sp.pps_sample(population, "pi", "area", rng=rng)
    if model == "mixed":
        return fit_unit_level(sample, population, transform=None)
    if model == "log":
        sample["y"] = 900 * np.exp(sample["score"] / 2)
        return fit_unit_level(sample, population, transform="log")
    if model == "FH":
        return fit_area_level(sample)
    if model == "GEE":
        return fit_gee(sample, family=None)
    if model == "binary":
        return fit_gee(sample.assign(y=sample["score"] > 0), sm.families.Binomial())
    if model == "fence":
        return smf.pspline_fence(FORMULA, sample).fit(rng=rng)

    gls = smf.pspline_gls(FORMULA, sample)
    if model == "cluster":
        return gls.fit(cov_type="cluster", cov_kwds={"groups": "area"})
    if model == "HC3":
        return gls.fit(cov_type="HC3")
    return gls.fit()


def study(model: str, rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the number of warnings in all of a model's runs, and their messages."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(runs):
            results = draw_and_fit(model, rng)
            str(results.summary())
            results.smooth(0, simultaneous=True)
    messages = sorted({str(warning.message)[:150] for warning in caught})
    return [{"model": model, "fits": runs, "warnings": len(caught), "as": messages}]


def main() -> None:
    """Run every model and print its warnings."""
    table = run_cases(study, MODELS, parse_options(__doc__, runs=50))
    with pd.option_context("display.max_colwidth", None):
        print(table.to_string(index=False))


if __name__ == "__main__":
    main()
