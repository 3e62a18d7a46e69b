"""Size and power of the robust 5% tests of "no effect" and "linear".

Size is under a spread that grows with x. Power is under equal variances, beside that
of the model-based test which is then right: GLS, or the mixed model if clusters share
an error. The effects are scaled so that the latter has a power of about 80%.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import statsmodels.formula.api as smf
from common import options, run_cases, show
from designs import BENDS, DESIGNS, Design

COLUMNS = ["pvalue", "pvalue_nonlinear"]


def rejects(res: Any, test: int) -> bool:
    return res.smooth_table()[COLUMNS[test]].iloc[0] <= 0.05


def study(design: Design, rng: np.random.Generator, runs: int) -> list[dict[str, Any]]:
    found = []
    # Least squares is not efficient for a covariate that varies within clusters that
    # share an error. That is the estimator's loss and not the test's, so leave it out.
    shared = design.level == "between" or design.model == "Exchangeable"
    for _ in range(runs):
        data = design.frame(rng)
        x, bend = data["x"], BENDS[design.covariate](data["x"])
        bend -= np.polyval(np.polyfit(x, bend, 1), x)
        # Both hypotheses hold; the test of a line does not depend on its slope.
        null = design.fit(data.assign(y=design.errors(rng, data, growing=True)))
        row = [rejects(null, 0), rejects(null, 1)]
        count = (
            1.6 * design.units
            if design.level == "between"
            else len(data) * (1 + shared)
        )
        for test, shape in enumerate([x, bend]):
            e = design.errors(rng, data, False) if shared else rng.normal(size=len(x))
            data["y"] = e + 3.1 * shape / shape.std() / np.sqrt(count)
            trusting = (
                smf.pspline_mixed("y ~ ps(x)", data, "g")
                if shared
                else smf.pspline_gls("y ~ ps(x)", data)
            )
            row += [rejects(design.fit(data), test), rejects(trusting.fit(), test)]
        found.append(row)
    names = ["size", "size, linear", "power", "model's", "power, bend", "model's, bend"]
    rates = dict(zip(names, np.mean(found, axis=0), strict=True))
    rates["ratio"] = rates["power"] / rates["model's"]
    rates["ratio, bend"] = rates["power, bend"] / rates["model's, bend"]
    return [asdict(design) | rates]


if __name__ == "__main__":
    args = options(__doc__, 800)
    table = run_cases(study, DESIGNS, args)
    show("Rejection rates", table.set_index(list(table)[:4]))
    print(f"Standard error of a size: {np.sqrt(0.05 * 0.95 / args.runs):.3f}")
