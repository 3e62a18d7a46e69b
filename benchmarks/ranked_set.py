"""Ranked set sampling: one-sample efficiency, coverage, and Al Kadiri's tables."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import options, run_cases, show

import statsmodels_pspline as sp

# Each truth is in its model's span, so its coefficients are known.
TRUTHS = {
    "line": ("y ~ x", lambda x: 1 + x / 2, [1, 0.5]),
    "spline": (
        "y ~ ps(x, knots=[-1, 0, 1])",
        lambda x: 1 + x / 2 + np.maximum(x, 0),
        [1, 0.5],
    ),
}
DESIGNS = [(2, 2), (2, 3), (3, 2), (3, 3), (4, 3), (4, 6)]  # set size and cycles
# The range over the five coefficients of the paper's Tables 1 to 4, by design.
PAPER = {
    ("y", 0): "1.15 1.09-1.15 1.19-1.21 1.18-1.19 1.42-1.48 1.39-1.41",
    ("x", 0): "1.13-1.14 1.13-1.14 1.19-1.20 1.17-1.18 1.38-1.41 1.33-1.38",
    ("y", 0.1): "1.15-1.19 1.11-1.13 1.26-1.31 1.21-1.26 1.40-1.42 1.37-1.41",
    ("x", 0.1): "1.16-1.18 1.12-1.14 1.17-1.20 1.11-1.14 1.40-1.48 1.39-1.41",
}


def population(mean: Any, sd: float, rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = rng.uniform(-2, 2, n)
    y = mean(x) + rng.normal(0, sd, n)
    return pd.DataFrame({"x": x, "y": y, "noisy": y + rng.normal(0, sd, n)})


def one_sample(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    name, rank_by = case
    formula, mean, truth = TRUTHS[name]
    pop = population(mean, 1, rng, 200_000)
    on = "covariate" if rank_by == "x" else "response"

    def fit(cycles: int) -> Any:
        sample = sp.ranked_set_sample(pop, 4, cycles, rank_by, rng=rng)
        return smf.pspline_gls(formula, sample, ranks="rank", ranked_on=on).fit()

    fits = (fit(50) for _ in range(runs // 4))
    estimated = np.mean(
        [[*r.relative_efficiency()[:2], r.curve_efficiency] for r in fits], 0
    )
    true = sp.rss_efficiency(formula, pop, 4, 50, rank_by, reps=4 * runs, rng=rng)
    covered = []
    for _ in range(runs):
        try:
            res = fit(8)
        except ValueError:  # no unit beyond an outer knot
            continue
        ends = res.conf_int().to_numpy()[:2]
        frame = res.get_prediction().summary_frame()
        level = mean(pop["x"][frame.index])
        inside = level.between(frame["mean_ci_lower"], frame["mean_ci_upper"])
        covered.append(
            [*((ends[:, 0] <= truth) & (truth <= ends[:, 1])), inside.mean()]
        )
    columns = {
        "one sample": estimated,
        "Monte Carlo": true["efficiency"].to_numpy()[[0, 1, -1]],
        "its se": true["se"].to_numpy()[[0, 1, -1]],
        "coverage at 8 cycles": np.mean(covered, axis=0),
    }
    table = pd.DataFrame(columns).assign(
        truth=name, rank_by=rank_by, of=["intercept", "slope", "curve"]
    )
    return table.to_dict("records")


def span(values: Any) -> str:
    return f"{np.min(values):.2f}-{np.max(values):.2f}"


def paper_tables(
    case: Any, rng: np.random.Generator, runs: int
) -> list[dict[str, Any]]:
    (rank_by, lam), k = case
    size, cycles = DESIGNS[k]
    pop = population(lambda x: 2 * np.sin(x) * np.exp(-(x**2)), 0.122**0.5, rng, 50_000)
    formula = f"y ~ ps(x, knots=3, placement='equal', lam={lam})"
    row = {
        "rank_by": rank_by,
        "lam": lam,
        "m": size,
        "r": cycles,
        "paper": PAPER[rank_by, lam].split()[k],
    }
    variances, undetermined = [], 0
    for _ in range(runs // 4):
        pair = [
            pop.iloc[rng.choice(len(pop), size * cycles)],
            sp.ranked_set_sample(pop, size, cycles, rank_by, rng=rng),
        ]
        try:
            fits = [
                smf.pspline_gls(formula, s).fit(cov_type="frequentist") for s in pair
            ]
        except ValueError:
            undetermined += 1
            continue
        if len(fits[0].params) == len(fits[1].params) == 5:
            variances.append([res.bse**2 for res in fits])
    if len(variances) > runs // 40:
        medians = np.median(variances, axis=0)
        study = sp.rss_efficiency(
            formula, pop, size, cycles, rank_by, reps=2 * runs, rng=rng
        )
        row |= {
            "two-fit ratio": span(medians[0] / medians[1]),
            "MSE ratio": span(study["efficiency"][:5]),
        }
        row["largest se"] = study["se"][:5].max()
    return [row | {"undetermined": undetermined / (runs // 4)}]


def paper_bias(_: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    truth = np.array([1, 2, 1, 1.5, 2])

    def mean(x: Any) -> Any:
        return 1 + 2 * x + np.maximum(x[:, None] - [-1, 0, 1], 0) @ truth[2:]

    pop, rows = population(mean, 0.122**0.5, rng, 50_000), []
    for design, printed in [
        ("RSS", [0.0759, 0.0583, 0.0843, 0.0861, 0.0533]),
        ("SRS", [0.1102, 0.0901, 0.1273, 0.1165, 0.0971]),
    ]:
        size, cycles = (5, 9) if design == "RSS" else (1, 45)
        samples = (
            sp.ranked_set_sample(pop, size, cycles, "x", rng=rng)
            for _ in range(runs // 2)
        )
        found = np.array(
            [smf.pspline_gls(TRUTHS["spline"][0], s).fit("gcv").params for s in samples]
        )
        table = {"truth": truth, "paper": printed, "bias": found.mean(axis=0) - truth}
        rows += (
            pd.DataFrame(table)
            .assign(design=design, se=found.std(axis=0) / np.sqrt(len(found)))
            .to_dict("records")
        )
    return rows


def ozone(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    rank_by, lam, printed = case
    air = sp.datasets.load_airquality().dropna()
    formula = f"np.cbrt(ozone) ~ ps(solar, knots=2, placement='equal', lam={lam})"
    found = []
    for _ in range(runs // 4):
        pair = [
            sp.ranked_set_sample(air, m, r, rank_by, rng=rng)
            for m, r in [(3, 8), (1, 24)]
        ]
        ranked, simple = (
            smf.pspline_gls(formula, s).fit("gcv", cov_type="frequentist") for s in pair
        )
        found.append([ranked.relative_efficiency(simple).iloc[1], ranked.cp, simple.cp])
    ratio, cp, cp_simple = np.transpose(found)
    study = sp.rss_efficiency(formula, air, 3, 8, rank_by, reps=2 * runs, rng=rng)
    return [
        {
            "rank_by": rank_by,
            "lam": "GCV" if lam is None else lam,
            "paper": printed,
            "slope's two-fit ratio": np.median(ratio),
            "its 10%-90%": span(np.quantile(ratio, [0.1, 0.9])),
            "Cp RSS": cp.mean(),
            "Cp SRS": cp_simple.mean(),
            "curve's MSE ratio": study["efficiency"]["curve"],
            "se": study["se"]["curve"],
        }
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    args = options(__doc__, 2000)
    table = run_cases(one_sample, itertools.product(TRUTHS, ["y", "noisy", "x"]), args)
    show(
        "Set size 4; efficiency at 50 cycles",
        table.set_index(["truth", "rank_by", "of"]),
    )
    table = run_cases(paper_tables, itertools.product(PAPER, range(6)), args)
    show("Tables 1 to 4", table.set_index(["rank_by", "lam", "m", "r"]))
    show("Table 5", run_cases(paper_bias, [None], args).set_index("design"))
    cases = [
        ("ozone", 0, "1.24-1.27; Cp 15.2, 16.8"),
        ("ozone", None, "1.27-1.29; Cp 15.0, 16.0"),
        ("solar", 0, "1.19-1.20; Cp 15.2, 16.9"),
        ("solar", None, "1.20-1.21; Cp 15.1, 16.3"),
    ]
    show("Tables 6 and 7", run_cases(ozone, cases, args).set_index(["rank_by", "lam"]))
