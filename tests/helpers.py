"""Reference values, and small simulated surveys."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import statsmodels_pspline as sp

REFERENCE = Path(__file__).parent / "reference"
ROWS = slice(0, None, 8)  # the rows whose values the R scripts store


def from_r(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def close(actual, expected, rtol=1e-6, atol=0.0):
    """Assert that each element is within ``rtol`` of its own expected size.

    This is the comparison for variances, MSEs, standard errors, p-values and edf,
    and for anything else that has no reason to use one of those below.
    """
    actual = np.asarray(actual, float)
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def close_on_scale(actual, expected, rtol=1e-6):
    """Assert agreement within ``rtol`` of the largest expected size in each column.

    This is for values that share a scale and pass through zero, such as a curve,
    residuals or coefficients: one that falls near zero is no more exact than the
    others. A vector is one column.
    """
    expected = np.asarray(expected, float)
    sizes = np.abs(expected)
    scale = sizes.max(axis=0, initial=0, where=np.isfinite(sizes))
    _close_relative_to(scale, actual, expected, rtol)


def close_covariance(actual, expected, rtol=1e-6):
    """Assert that entry (i, j) is within ``rtol`` of sqrt(V[i, i] V[j, j]).

    V is the expected matrix of covariances or cross-products. Each variance is
    thus compared with its own size.
    """
    expected = np.asarray(expected, float)
    deviations = np.sqrt(expected.diagonal())
    _close_relative_to(np.outer(deviations, deviations), actual, expected, rtol)


def _close_relative_to(scale, actual, expected, rtol):
    """Assert that each error is at most ``rtol * scale``, and that NaNs match."""
    actual = np.asarray(actual, float)
    assert actual.shape == expected.shape

    agrees = np.isclose(actual, expected, rtol=0, atol=rtol * scale, equal_nan=True)
    assert agrees.all(), (
        f"Beyond {rtol} of the scale at {np.argwhere(~agrees).tolist()}: "
        f"{actual[~agrees]}, expected {expected[~agrees]}"
    )


def survey(seed=0, areas=12, size=60, n=8):
    """Return a population and an informative sample of it."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), size)
    x, e = rng.uniform(0, 3, len(area)), rng.normal(0, 0.5, len(area))
    y = 5 + np.sin(2 * x) + rng.normal(0, 0.5, areas)[area] + e
    pop = pd.DataFrame({"area": area, "x": x, "y": y, "z": rng.normal(size=len(x))})
    weight = 1 / (1 + np.exp(-2 * e - rng.normal(0, 0.7, len(e))))
    pop["pi"] = sp.inclusion_probabilities(pop, weight, n, "area")
    return pop, sp.pps_sample(pop, "pi", "area", rng=rng)


def clustered(seed=0, areas=12, villages=5, size=8, area_sd=0.5):
    """Return a population in villages, and a weighted sample that misses an area."""
    rng = np.random.default_rng(seed)
    village = np.arange(areas * villages * size) // size
    pop = pd.DataFrame({"area": village // villages, "village": village % villages})
    n, effects = len(pop), rng.normal(0, area_sd, areas)[pop["area"]]
    pop = pop.assign(
        x=rng.uniform(0, 3, n), z=rng.normal(size=n), region=pop["area"] % 3
    )
    pop = pop.assign(urban=np.arange(n) % 2, persons=rng.integers(1, 6, n))
    effects += rng.normal(0, 0.5, areas * villages)[village]
    pop["y"] = 5 + np.sin(2 * pop["x"]) + pop["z"] / 2 + effects + rng.normal(0, 0.6, n)
    pop["w"] = rng.uniform(1, 3, n) * rng.uniform(1, 3, areas * villages)[village]
    drawn = (pop["village"] < 3) & (rng.random(n) < 4 / size) & (pop["area"] > 0)
    return pop, pop[drawn]


def grid_map(side=8, rho=0.6, seed=0):
    """Return areas on a grid with SAR effects, their rook neighbours, and W."""
    rng, m = np.random.default_rng(seed), side**2
    row, column = np.divmod(np.arange(m), side)
    near = np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    W, names = (
        near / near.sum(axis=1, keepdims=True),
        np.array([f"a{k}" for k in range(m)]),
    )
    data = pd.DataFrame(
        {"name": names, "row": row, "column": column, "x": rng.random(m)}
    )
    effects = np.linalg.solve(np.eye(m) - rho * W, rng.normal(0, 0.7, m))
    data["truth"], data["d"] = np.sin(4 * data["x"]) + effects, rng.uniform(0.1, 0.6, m)
    data["y"] = rng.normal(data["truth"], data["d"] ** 0.5)
    data["n"] = rng.integers(8, 40, m)
    data["rate"] = (
        rng.binomial(data["n"], 1 / (1 + np.exp(2.8 - data["truth"]))) / data["n"]
    )
    return data, pd.DataFrame(names[np.argwhere(np.triu(near))]), W


def squares(data):
    import geopandas
    from shapely import box

    shapes = box(data["column"], data["row"], data["column"] + 1, data["row"] + 1)
    return geopandas.GeoDataFrame(geometry=np.asarray(shapes), index=data["name"])


def firms(seed=0, count=30, years=8):
    """Return an unbalanced panel in no order, with effects that follow x."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(count * years), years)
    effects, n = rng.normal(size=count)[firm] + rng.normal(size=years)[year], len(firm)
    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "sector": firm % 3})
    data = data.assign(x=rng.uniform(0, 3, n) + effects / 4, z=rng.normal(size=n))
    data = data.assign(w=rng.uniform(0.5, 2, n), shift=rng.integers(5, size=n))
    data["y"] = np.sin(2 * data["x"]) + data["z"] / 2 + effects + rng.normal(0, 0.4, n)
    return data.sample(frac=0.85, random_state=seed)
