"""The spatial fit with its MSEs, beside dense Fisher scoring on the same formulas."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.shared.maps import random_map
from benchmarks.shared.tables import show
from benchmarks.shared.timing import Cost, in_new_process, measure
from tests.support.dense import spatial

Contender = Callable[[pd.DataFrame, pd.DataFrame, str], np.ndarray]


def ours(data: pd.DataFrame, edges: pd.DataFrame, formula: str) -> np.ndarray:
    """Return the MSEs of the spatial Fay-Herriot model, by this package."""
    results = smf.pspline_fh(formula, data, "d", neighbours=edges).fit()
    return results.area_means()["mse"].to_numpy()


def dense(data: pd.DataFrame, edges: pd.DataFrame, formula: str) -> np.ndarray:
    """Return the MSEs of the spatial Fay-Herriot model, by dense Fisher scoring.

    The mean is a line in x, whatever the formula.
    """
    y = data["y"].to_numpy()
    X = np.column_stack([np.ones(len(data)), data["x"]])
    d = data["d"].to_numpy()
    W = np.zeros((len(data), len(data)))
    W[edges[0], edges[1]] = 1
    W /= W.sum(axis=1, keepdims=True)

    parameters = np.array([data["d"].median(), 0.5])
    step = np.ones(2)
    while np.abs(step / parameters).max() > 1e-5:
        variance, rho = parameters
        score, information, predict = spatial(y, X, d, W, variance, rho)
        step = np.linalg.solve(information, score)
        parameters += step
    _, mse = predict()
    return mse


def measure_on_map(
    contender: Contender, areas: int, formula: str
) -> tuple[np.ndarray, Cost]:
    """Return a contender's MSEs and cost, on a seeded map of that many areas."""
    rng = np.random.default_rng(0)
    data, edges = random_map(areas, 0.6, rng)
    data["d"] = rng.uniform(0.3, 2, areas)
    data["y"] = rng.normal(np.sin(4 * data["x"]) + data["effect"], data["d"] ** 0.5)
    return measure(lambda: contender(data, edges, formula))


CASES = [
    (dense, 1000, "y ~ x"),
    (ours, 1000, "y ~ x"),
    (ours, 10_000, "y ~ x"),
    (ours, 1000, "y ~ ps(x)"),
    (ours, 10_000, "y ~ ps(x)"),
]


def main() -> None:
    """Print each case's cost, and check that the first two agree on the MSEs."""
    mses = []
    costs = {}
    for contender, areas, formula in CASES:
        mse, cost = in_new_process(measure_on_map, contender, areas, formula)
        mses.append(mse)
        costs[f"{contender.__name__}, {areas} areas, {formula}"] = cost

    np.testing.assert_allclose(mses[0], mses[1], rtol=1e-4)
    show("Times and memory", pd.DataFrame.from_dict(costs, orient="index"))


if __name__ == "__main__":
    main()
