"""Coverage and width of 95% robust bands, on unfriendly designs.

Pointwise coverage is averaged over the sample's values of x, and "tail" is that at the
largest. "Unwarned" counts the simultaneous bands that miss with no note on bands in the
summary. "Coefficient" is the coverage for a treatment that is given to whole units.
"""

from __future__ import annotations

import itertools
from dataclasses import asdict
from typing import Any

import numpy as np
from common import covers, options, run_cases, show
from designs import BENDS, DESIGNS


def study(case: Any, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    (design, growing), found, errors = case, [], []
    curve = BENDS[design.covariate]
    for _ in range(runs):
        data = design.frame(rng)
        data["y"] = curve(data["x"]) + 0.7 * design.errors(rng, data, growing)
        res = design.fit(data.assign(arm=data["g"] % 2), "y ~ arm + ps(x)")
        at, level = np.unique(data["x"]), curve(data["x"]).mean()
        point, band = res.smooth(0, at), res.smooth(0, simultaneous=True)
        inside = covers(point, curve(at) - level)
        whole = covers(band, curve(band["x"].to_numpy()) - level).all()
        low, high = res.conf_int().loc["arm"]
        errors.append(point["fit"] - curve(at) + level)
        found.append(
            {
                "pointwise": inside.mean(),
                "tail": inside[-1],
                "width": (point["upper"] - point["lower"]).mean(),
                "simultaneous": whole,
                "its width": (band["upper"] - band["lower"]).median(),
                "unwarned": not whole and "bands" not in res.summary().extra_txt,
                "coefficient": low < 0 < high,
                "edf": res.edf.iloc[-1],
            }
        )
    means = {key: np.mean([row[key] for row in found]) for key in found[0]}
    means["RMSE"] = np.sqrt(np.mean([np.mean(e**2) for e in errors]))
    return [asdict(design) | {"spread": "growing" if growing else "equal"} | means]


if __name__ == "__main__":
    cases = itertools.product(DESIGNS, [False, True])
    table = run_cases(study, cases, options(__doc__, 400))
    show("Coverage and width", table.set_index(list(table)[:5]))
