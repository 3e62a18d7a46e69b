"""The power that robustness itself costs, on the designs of robust_tests.

Both tests here know the effect's shape and the errors' covariance, so nothing is
smoothed. One is the t test, at a power of 85%. The other flips the units' scores.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from common import options, run_cases, show
from designs import BENDS, DESIGNS, Design
from scipy import stats


def study(design: Design, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    shared, found = design.level == "between" or design.model == "Exchangeable", []
    for _ in range(runs):
        data, row = design.frame(rng), []
        g, x = data["g"].to_numpy(), data["x"].to_numpy()
        sizes = np.bincount(g)
        columns = np.column_stack([x**0, x, BENDS[design.covariate](x)])
        if shared:  # whiten a correlation of a half
            means = np.transpose([np.bincount(g, c) / sizes for c in columns.T])
            columns -= (means * (1 - (1 + sizes[:, None]) ** -0.5))[g]
        basis = np.linalg.qr(columns)[0]
        for k in (1, 2):
            y = 3 * basis[:, k] + rng.normal(size=len(g))
            y -= basis[:, :k] @ (y @ basis[:, :k])
            scores, df = np.bincount(g, basis[:, k] * y), len(g) - k - 1
            t = scores.sum() / np.sqrt((y @ y - scores.sum() ** 2) / df)
            flipped = rng.choice([-1, 1], (999, len(scores))) @ scores
            beyond = np.sum(np.abs(flipped) >= abs(scores.sum()) - 1e-12)
            row.append([beyond < 50, abs(t) > stats.t.ppf(0.975, df)])
        found.append(row)
    robust, trusting = np.mean(found, axis=0).T
    ratio, bend = robust / trusting
    return [asdict(design) | {"ratio": ratio, "ratio, bend": bend}]


if __name__ == "__main__":
    table = run_cases(study, DESIGNS, options(__doc__, 2000))
    show("Power over the t test's", table.set_index(list(table)[:4]), 2)
