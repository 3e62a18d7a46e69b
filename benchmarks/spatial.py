"""The spatial fit with its MSEs, beside dense Fisher scoring on the same formulas."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import show
from measure import in_new_process, measure
from workloads import region

sys.path.append(str(Path(__file__).parents[1]))
from tests.dense import spatial


def ours(data: pd.DataFrame, edges: pd.DataFrame, formula: str) -> Any:
    table = smf.pspline_fh(formula, data, "d", neighbours=edges).fit().area_means()
    return table["mse"].to_numpy()


def dense(data: pd.DataFrame, edges: pd.DataFrame, formula: str) -> Any:
    W, X = np.zeros((len(data),) * 2), np.column_stack([np.ones(len(data)), data["x"]])
    W[edges[0], edges[1]] = 1
    given = data["y"].to_numpy(), X, data["d"].to_numpy(), W / W.sum(1, keepdims=True)
    at, step = np.array([data["d"].median(), 0.5]), np.ones(2)
    while np.abs(step / at).max() > 1e-5:
        score, information, predicted = spatial(*given, *at)
        at += (step := np.linalg.solve(information, score))
    return predicted()[1]


def timed(work: Any, areas: int, formula: str) -> tuple[Any, dict[str, float]]:
    rng = np.random.default_rng(0)
    data, edges = region(areas, 0.6, rng)
    data["d"] = rng.uniform(0.3, 2, areas)
    data["y"] = rng.normal(np.sin(4 * data["x"]) + data["effect"], data["d"] ** 0.5)
    return measure(lambda: work(data, edges, formula))


if __name__ == "__main__":
    cases = [(dense, 1000, "y ~ x")]
    cases += [(ours, m, f) for f in ("y ~ x", "y ~ ps(x)") for m in (1000, 10_000)]
    found = [in_new_process(timed, *case) for case in cases]
    np.testing.assert_allclose(found[0][0], found[1][0], 1e-4)
    names = [
        f"{work.__name__}, {areas} areas, {formula}" for work, areas, formula in cases
    ]
    show("Times and memory", pd.DataFrame([cost for _, cost in found], names))
