"""Bands and tests under errors that are correlated in time, or in two ways.

Series have 200 rows with a correlation of 0.6, and panels 40 firms in 20 years. The
tested covariate is as persistent as the errors. A study with an effect gives the power.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import chosen, covers, options, run_cases, show
from scipy import signal

HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 18}}  # 1.3 times the root of n
TWO = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}
ROUTES = {
    "ar1": ({"errors": "ar1"}, {}),
    "HAC": ({}, HAC),
    "ignored": ({}, {}),
    "two-way": ({}, TWO),
    "absorbed, two-way": ({"absorb": "year"}, TWO),
    "absorbed, HC3": ({"absorb": "pair"}, {"cov_type": "HC3"}),
}


def persistent(rng: np.random.Generator, n: int) -> Any:
    return signal.lfilter([0.8], [1, -0.6], rng.normal(size=n + 50))[50:]


def frame(route: str, rng: np.random.Generator, times: int = 1) -> pd.DataFrame:
    if "two-way" not in route:
        n = 200 * times
        x, e = (
            rng.normal(size=n) if "HC3" in route else persistent(rng, n) for _ in "xe"
        )
        return pd.DataFrame(
            {"t": np.linspace(0, 1, n), "x": x, "e": e, "pair": np.arange(n) // 2}
        )
    firm, year = np.divmod(np.arange(800 * times**2), 20 * times)
    x, e = (
        sum(rng.normal(size=k.max() + 1)[k] for k in (firm, year, np.arange(len(firm))))
        / 3**0.5
        for _ in "xe"
    )
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "e": e})


def study(case: str, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (kind, _, route), found = case.partition(": "), []
    model, fit = ROUTES[route]
    for _ in range(runs):
        data, x = frame(route, rng), "t" if kind.endswith("trend") else "x"

        if kind.endswith("macro"):  # a covariate of the years alone
            data["x"] = rng.normal(size=20)[data["year"]]

        def fitted(formula: str, y: Any, data: pd.DataFrame = data) -> Any:
            return smf.pspline_gls(formula, data.assign(y=y), **model).fit(**fit)

        truth = 2 * np.sin((6 if x == "t" else 1.5) * data[x])
        if kind.startswith("band"):
            res = fitted(f"y ~ ps({x})", truth + data["e"])
            each, whole = (
                res.smooth(0, data[x], simultaneous=s) for s in (False, True)
            )
            truth = (truth - truth.mean()).to_numpy()
            row = {
                "pointwise": covers(each, truth).mean(),
                "width": (each["upper"] - each["lower"]).mean(),
            }
            row |= {"simultaneous": covers(whole, truth).all(), "edf": res.edf.iloc[1]}
        else:
            none, linear = (
                fitted(f"y ~ ps({x})", data["e"]).smooth_table().iloc[0, -2:] < 0.05
            )
            row = {"size, none": none, "size, linear": linear}
            weak = fitted(f"y ~ ps({x})", truth / 4 + data["e"]).smooth_table()
            row["power"] = weak["pvalue"].item() < 0.05
        found.append(row)
    return [{"case": case, **pd.DataFrame(found).mean()}]


def slopes(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    """The size and power of a coefficient's t test, also with more data."""
    (route, x, times), found = case, []
    lags = {"cov_kwds": {"maxlags": round(1.3 * (200 * times) ** 0.5)}}
    fit = ROUTES[route][1] | (lags if route == "HAC" else {})
    for _ in range(runs):
        data = frame(route, rng, times)
        res = smf.pspline_gls(f"e ~ {x}", data).fit(**fit)
        moved = 0.3 / data[x].std() / times**0.5
        found.append([res.t_test(f"{x} = {v:.9f}").pvalue < 0.05 for v in (0, moved)])
    size, power = np.mean(found, axis=0)
    return [{"case": f"{route}, {x}, {len(data)} rows", "size": size, "power": power}]


SLOPES = [
    (*c, k) for c in [("HAC", "x"), ("HAC", "t"), ("two-way", "x")] for k in (1, 3)
]
CASES = [f"{k}: {r}" for k in ("band, trend", "test, trend") for r in list(ROUTES)[:3]]
CASES += [f"{k}: {r}" for k in ("band", "test") for r in ROUTES if r != "ignored"]
CASES += ["band, macro: two-way", "test, macro: two-way"]

if __name__ == "__main__":
    args = options(__doc__, 400)
    show("Means", run_cases(study, chosen(CASES, args), args).set_index("case"))
    args.runs *= 4
    show("Coefficients", run_cases(slopes, SLOPES, args).set_index("case"))
