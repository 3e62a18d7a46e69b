"""Tables 1 and 2 of Jiang, Nguyen and Rao (2010) beside BIC, and both extremes.

Cases 1 and 2 draw a new x for every run.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import options, run_cases, show

import statsmodels_pspline as sp

RESTRICTED = [(0, 0), (1, 0), (1, 4), (1, 5), (1, 6)]
TEN = [(p, 0) for p in range(4)] + [(p, q) for q in (2, 5) for p in (1, 2, 3)]
TABLE_1 = {
    (1, 10): (62, 73),
    (1, 15): (91, 90),
    (1, 20): (97, 97),
    (2, 30): (71, 73),
    (2, 40): (83, 80),
    (2, 50): (97, 96),
}
CLEAR = {
    "sine": lambda x: np.sin(2 * np.pi * x),
    "two waves": lambda x: np.sin(4 * np.pi * x),
    "bump": lambda x: x + 2 * np.exp(-60 * (x - 0.5) ** 2),
    "kink": lambda x: 4 * np.abs(x - 0.4),
    "root": lambda x: 3 * np.sqrt(x),
}
KNOTS = {10: [2, 3], 30: [6, 7, 8], 50: [10, 11, 12, 13]}


def choices(x: Any, y: Any, pairs: Any, rng: np.random.Generator) -> dict[str, Any]:
    model = smf.pspline_fence("y ~ ps(x)", {"x": x, "y": y}, candidates=pairs)
    fits = {rule: model.fit(rule=rule, rng=rng) for rule in ("peak", "lower_bound")}
    table = fits["peak"].candidates
    bic = len(x) * np.log(table["lack_of_fit"]) + np.log(len(x)) * (
        table["degree"] + table["knots"]
    )
    found = {rule: (res.degree, res.n_knots) for rule, res in fits.items()}
    return found | {"BIC": tuple(table.loc[bic.idxmin(), ["degree", "knots"]])}


def table_1(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (number, m), found = case, []
    for _ in range(runs):
        x = rng.uniform(0, 1 if number == 1 else 3, m)
        bends = x**2 - 2 * np.maximum(x - 1, 0) ** 2 + 2 * np.maximum(x - 2, 0) ** 2
        y = 1 - x + (number == 2) * bends + rng.normal(0, 0.2, m)
        best = (1, 0) if number == 1 else (2, 2)
        found.append(
            {
                rule: 100.0 * (pair == best)
                for rule, pair in choices(x, y, TEN, rng).items()
            }
        )
    paper = dict(zip(["paper, peak", "paper, bound"], TABLE_1[case], strict=True))
    return [{"case": number, "m": m, **pd.DataFrame(found).mean(), **paper}]


def table_2(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (sd, m), rows = case, []
    x, pairs = np.linspace(0, 1, m), [(0, 0), (1, 0), *((1, q) for q in KNOTS[m])]
    names = dict(zip(pairs, ["constant", "line", "fewest knots"], strict=False))
    for _ in range(runs):
        for rule, pair in choices(
            x, 0.5 * np.sin(2 * np.pi * x) + rng.normal(0, sd, m), pairs, rng
        ).items():
            rows.append(
                {"sd": sd, "m": m, "rule": rule, "model": names.get(pair, "more knots")}
            )
    return rows


def extremes(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (kind, m), found = case, []
    sides = {
        "plain": {},
        "area-level": {"vardir": "d"},
        "unit-level": {"groups": "area"},
    }[kind]
    for _ in range(runs):
        data = pd.DataFrame(
            {
                "x": rng.random(m),
                "d": rng.uniform(0.1, 2, m),
                "area": np.arange(m) % (m // 4),
            }
        )
        effects = rng.normal(size=m)[data["area"]] if kind == "unit-level" else 0
        noise = effects + rng.normal(
            0, np.sqrt(0.5 + data["d"] * (kind == "area-level"))
        )
        flat = smf.pspline_fence("y ~ ps(x)", data.assign(y=noise), **sides).fit(
            rng=rng
        )
        # The signal is a random curve of the largest candidate.
        largest = tuple(flat.candidates.iloc[-1][["degree", "knots"]])
        model = smf.pspline_fence(
            "y ~ ps(x)", data.assign(y=noise), candidates=[largest], **sides
        )
        basis = np.linalg.qr(model.fit(c=0, reps=10).model.exog)[0]
        signal = 20 * np.sqrt(m) * basis @ rng.normal(size=basis.shape[1])
        strong = smf.pspline_fence(
            "y ~ ps(x)", data.assign(y=noise + signal), **sides
        ).fit(rng=rng)
        found.append(
            [
                (flat.degree, flat.n_knots) == (0, 0),
                (strong.degree, strong.n_knots) == largest,
            ]
        )
    constant, top = 100 * np.mean(found, axis=0)
    return [{"data": kind, "m": m, "noise: constant": constant, "signal: largest": top}]


def clear_curves(
    case: Any, rng: np.random.Generator, runs: int
) -> list[dict[str, Any]]:
    """Compare the default fence's fit with that of ``ps(x)`` by REML."""
    (name, n), errors = case, []
    for _ in range(runs // 3):
        x = rng.random(n)
        truth = CLEAR[name](x)
        data = {"x": x, "y": truth + rng.normal(0, 0.3, n)}
        fits = (
            smf.pspline_fence("y ~ ps(x)", data).fit(rng=rng),
            smf.pspline_gls("y ~ ps(x)", data).fit(),
        )
        errors.append([np.mean((res.fittedvalues - truth) ** 2) for res in fits])
    fence, reml = np.sqrt(np.mean(errors, axis=0))
    return [
        {"curve": name, "n": n, "fence": fence, "REML": reml, "ratio": fence / reml}
    ]


def hospitals(candidates: Any) -> pd.DataFrame:
    data, formula = sp.datasets.load_hospitals(), "failure_rate ~ ps(severity)"
    model = smf.pspline_fence(formula, data, vardir="variance", candidates=candidates)
    fits = [model.fit(rng=seed) for seed in range(100)]
    found = pd.DataFrame([[r.degree, r.n_knots, r.lam.iloc[0]] for r in fits])
    return (
        found.groupby([0, 1])[2]
        .agg(seeds="size", lam="median")
        .rename_axis(["degree", "knots"])
    )


if __name__ == "__main__":
    args = options(__doc__, 300)
    show("The hospitals", hospitals(None))
    show("With the paper's restricted candidates", hospitals(RESTRICTED), 4)
    show(
        "Table 1: percent choosing the true model",
        run_cases(table_1, TABLE_1, args).set_index(["case", "m"]),
        0,
    )
    found = run_cases(table_2, itertools.product([0.2, 0.5, 1], KNOTS), args)
    shares = pd.crosstab(
        [found["sd"], found["m"], found["rule"]], found["model"], normalize="index"
    )
    show(
        "Table 2: percent choosing each model",
        100 * shares[["constant", "line", "fewest knots", "more knots"]],
        0,
    )
    found = run_cases(clear_curves, itertools.product(CLEAR, [50, 150, 400]), args)
    show("RMSE on clear curves", found.set_index(["curve", "n"]))
    cases = itertools.product(["plain", "area-level", "unit-level"], [20, 40])
    show(
        "The default candidates: percent right",
        run_cases(extremes, cases, args).set_index(["data", "m"]),
        0,
    )
