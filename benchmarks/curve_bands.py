"""Coverage of the 95% bands of smooth(), for curves and their slopes."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import covers, options, run_cases, show
from functions import NAMES, curve

MODELS = ["GLS", "GLS, B-spline", "GLS, HC3", "mixed"]


def fit(model: str, data: pd.DataFrame, rng: np.random.Generator) -> Any:
    noise = rng.normal(0, 0.7, len(data))
    if model == "mixed":
        y = data["f"] + noise + rng.normal(0, 0.7, 20)[data["area"]]
        return smf.pspline_mixed("y ~ ps(x)", data.assign(y=y), "area").fit()
    if model == "GLS, HC3":
        y = data["f"] + noise * (0.5 + data["x"])
        return smf.pspline_gls("y ~ ps(x)", data.assign(y=y)).fit(cov_type="HC3")
    basis = "bspline" if "B-spline" in model else "truncated"
    return smf.pspline_gls(
        f"y ~ ps(x, basis={basis!r})", data.assign(y=data["f"] + noise)
    ).fit()


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    model, name = case
    found = []
    for _ in range(runs):
        x = rng.random(200)
        data = pd.DataFrame({"x": x, "f": curve(name, x), "area": np.arange(200) % 20})
        res = fit(model, data, rng)
        point = res.smooth(0)
        whole = res.smooth(0, simultaneous=True)
        slope = res.smooth(0, deriv=1)
        at = point["x"].to_numpy()
        truth = curve(name, at) - data["f"].mean()
        change = (curve(name, at + 1e-6) - curve(name, at - 1e-6)) / 2e-6
        found.append(
            [
                covers(point, truth).mean(),
                (point["upper"] - point["lower"]).mean(),
                covers(whole, truth).all(),
                (whole["upper"] - whole["lower"]).mean(),
                covers(slope, change).mean(),
            ]
        )
    means = dict(
        zip(
            ["pointwise", "width", "simultaneous", "its width", "slope"],
            np.mean(found, axis=0),
            strict=True,
        )
    )
    return [{"model": model, "function": name, **means}]


if __name__ == "__main__":
    table = run_cases(study, itertools.product(MODELS, NAMES), options(__doc__, 300))
    show("Coverage and width, n = 200", table.set_index(["model", "function"]))
