"""Coverage of the 95% bands of smooth(), for curves and their slopes."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from benchmarks.shared.curves import CURVE_NAMES, curve
from benchmarks.shared.monte_carlo import Row, column_means, parse_options, run_cases
from benchmarks.shared.tables import covers, show, widths

N = 200
AREAS = 20
MODELS = ["GLS", "GLS, B-spline", "GLS, HC3", "mixed"]


def draw_and_fit(
    model: str, data: pd.DataFrame, rng: np.random.Generator
) -> sp.PSplineGLSResults | sp.PSplineMixedLMResults:
    """Add the errors that suit the named model to the true curve ``f``, and fit it."""
    noise = rng.normal(0, 0.7, len(data))
    if model == "mixed":
        y = data["f"] + noise + rng.normal(0, 0.7, AREAS)[data["area"]]
        return smf.pspline_mixed("y ~ ps(x)", data.assign(y=y), "area").fit()
    if model == "GLS, HC3":
        y = data["f"] + noise * (0.5 + data["x"])
        return smf.pspline_gls("y ~ ps(x)", data.assign(y=y)).fit(cov_type="HC3")
    basis = "bspline" if "B-spline" in model else "truncated"
    y = data["f"] + noise
    return smf.pspline_gls(f"y ~ ps(x, basis={basis!r})", data.assign(y=y)).fit()


def one_run(model: str, name: str, rng: np.random.Generator) -> Row:
    """Fit one sample of a test function, and score the bands of its curve and slope."""
    x = rng.random(N)
    data = pd.DataFrame({"x": x, "f": curve(name, x), "area": np.arange(N) % AREAS})
    results = draw_and_fit(model, data, rng)
    pointwise = results.smooth(0)
    simultaneous = results.smooth(0, simultaneous=True)
    slope = results.smooth(0, deriv=1)

    grid = pointwise["x"].to_numpy()
    truth = curve(name, grid) - data["f"].mean()
    true_slope = (curve(name, grid + 1e-6) - curve(name, grid - 1e-6)) / 2e-6
    return {
        "pointwise": covers(pointwise, truth).mean(),
        "width": widths(pointwise).mean(),
        "simultaneous": covers(simultaneous, truth).all(),
        "its width": widths(simultaneous).mean(),
        "slope": covers(slope, true_slope).mean(),
    }


def study(case: tuple[str, str], rng: np.random.Generator, runs: int) -> list[Row]:
    """Return the bands' mean scores for one model and test function."""
    model, name = case
    scores = [one_run(model, name, rng) for _ in range(runs)]
    return [{"model": model, "function": name, **column_means(scores)}]


def main() -> None:
    """Run the cases and print their table."""
    cases = itertools.product(MODELS, CURVE_NAMES)
    table = run_cases(study, cases, parse_options(__doc__, runs=300))
    show("Coverage and width, n = 200", table.set_index(["model", "function"]))


if __name__ == "__main__":
    main()
