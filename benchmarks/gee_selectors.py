"""The two simulations of Suliadi et al., for all nine selectors."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from binary import Binary
from common import options, run_cases, show
from scipy.special import expit

DESIGNS = {
    "sine": (np.arange(9, 181, 9), lambda t: np.sin(np.pi * t / 90), 0.1),
    "line": (np.arange(9, 109, 9), lambda t: -1.1818 + 2 * t / 99, 0.35),
}
PARTS = 2


def source(name: str) -> tuple[Any, Any, Binary]:
    t, curve, alpha = DESIGNS[name]
    mean = expit(curve(t))
    return t, mean, Binary(mean, np.full((len(t), len(t)), alpha))


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    t, mean, binary = source(case[0])
    data = pd.DataFrame({"id": np.repeat(range(10), len(t)), "t": np.tile(t, 10)})
    rows = []
    for run in range(runs // PARTS):
        model = smf.pspline_gee(
            "y ~ ss(t)",
            "id",
            data.assign(y=binary.draw(10, rng).ravel()),
            family=sm.families.Binomial(),
            cov_struct=sm.cov_struct.Exchangeable(),
        )
        for selector, (lam, edf) in model.fit().compare_selectors().iterrows():
            error = (
                np.nan
                if np.isnan(lam)
                else model.fit(lam=lam).fittedvalues[: len(t)] - mean
            )
            found = {
                "SRAD": np.sqrt(np.mean(error**2)),
                "AAD": np.mean(np.abs(error)),
                "edf": edf,
            }
            rows.append(
                {
                    "design": case[0],
                    "run": (case[1], run),
                    "selector": selector,
                    **found,
                    "failed": np.isnan(lam),
                }
            )
    return rows


if __name__ == "__main__":
    args = options(__doc__, 300)
    for name, (_, _, alpha) in DESIGNS.items():
        t, mean, binary = source(name)
        y = binary.draw(400_000, np.random.default_rng(args.seed))
        pairs = np.corrcoef(y.T)[np.triu_indices(len(t), 1)]
        print(
            f"{name}: correlations {pairs.min():.3f} to {pairs.max():.3f}, for {alpha}"
        )
        assert np.abs(pairs - alpha).max() < 0.01 > np.abs(y.mean(axis=0) - mean).max()
    found = run_cases(study, itertools.product(DESIGNS, range(PARTS)), args)
    table = found.drop(columns="run").groupby(["design", "selector"], sort=False).mean()
    for score in ("SRAD", "AAD"):
        table[f"{score} / best"] = table[score] / table.groupby("design")[
            score
        ].transform("min")
    show("Means over runs", table, 4)
