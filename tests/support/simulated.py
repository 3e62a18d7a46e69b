"""Small simulated surveys, maps and panels."""

import numpy as np
import pandas as pd

import statsmodels_pspline as sp


def survey(seed=0, areas=12, size=60, n=8):
    """Return a population, and an informative sample of n units from each area."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), size)
    x = rng.uniform(0, 3, len(area))
    errors = rng.normal(0, 0.5, len(area))
    y = 5 + np.sin(2 * x) + rng.normal(0, 0.5, areas)[area] + errors
    pop = pd.DataFrame({"area": area, "x": x, "y": y, "z": rng.normal(size=len(x))})

    # A unit with a large error is more likely to be drawn.
    size_measure = 1 / (1 + np.exp(-2 * errors - rng.normal(0, 0.7, len(errors))))
    pop["pi"] = sp.inclusion_probabilities(pop, size_measure, n, "area")
    return pop, sp.pps_sample(pop, "pi", "area", rng=rng)


def clustered(seed=0, areas=12, villages=5, size=8, area_sd=0.5):
    """Return a population in villages, and a weighted sample that misses an area."""
    rng = np.random.default_rng(seed)
    n = areas * villages * size
    village = np.arange(n) // size
    pop = pd.DataFrame({"area": village // villages, "village": village % villages})

    effects = rng.normal(0, area_sd, areas)[pop["area"]]
    pop["x"] = rng.uniform(0, 3, n)
    pop["z"] = rng.normal(size=n)
    pop["region"] = pop["area"] % 3
    pop["urban"] = np.arange(n) % 2
    pop["persons"] = rng.integers(1, 6, n)
    effects += rng.normal(0, 0.5, areas * villages)[village]
    pop["y"] = 5 + np.sin(2 * pop["x"]) + pop["z"] / 2 + effects + rng.normal(0, 0.6, n)

    pop["w"] = rng.uniform(1, 3, n) * rng.uniform(1, 3, areas * villages)[village]
    drawn = (pop["village"] < 3) & (rng.random(n) < 4 / size) & (pop["area"] > 0)
    return pop, pop[drawn]


def grid_map(side=8, rho=0.6, seed=0):
    """Return areas on a grid with SAR effects, their rook neighbours, and W."""
    rng = np.random.default_rng(seed)
    m = side**2
    names = np.array([f"a{k}" for k in range(m)])
    row, column = np.divmod(np.arange(m), side)
    adjacent = np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    W = adjacent / adjacent.sum(axis=1, keepdims=True)
    neighbours = pd.DataFrame(names[np.argwhere(np.triu(adjacent))])

    data = pd.DataFrame({"name": names, "row": row, "column": column})
    data["x"] = rng.random(m)
    effects = np.linalg.solve(np.eye(m) - rho * W, rng.normal(0, 0.7, m))
    data["truth"] = np.sin(4 * data["x"]) + effects
    data["d"] = rng.uniform(0.1, 0.6, m)
    data["y"] = rng.normal(data["truth"], data["d"] ** 0.5)

    data["n"] = rng.integers(8, 40, m)
    true_rate = 1 / (1 + np.exp(2.8 - data["truth"]))
    data["rate"] = rng.binomial(data["n"], true_rate) / data["n"]
    return data, neighbours, W


def squares(data):
    """Return a GeoDataFrame with a unit square for each area of a `grid_map`."""
    import geopandas
    from shapely import box

    shapes = box(data["column"], data["row"], data["column"] + 1, data["row"] + 1)
    return geopandas.GeoDataFrame(geometry=np.asarray(shapes), index=data["name"])


def firms(seed=0, count=30, years=8):
    """Return an unbalanced panel in no order, with effects that follow x."""
    rng = np.random.default_rng(seed)
    n = count * years
    firm, year = np.divmod(np.arange(n), years)
    effects = rng.normal(size=count)[firm] + rng.normal(size=years)[year]

    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "sector": firm % 3})
    data["x"] = rng.uniform(0, 3, n) + effects / 4
    data["z"] = rng.normal(size=n)
    data["w"] = rng.uniform(0.5, 2, n)
    data["shift"] = rng.integers(5, size=n)
    data["y"] = np.sin(2 * data["x"]) + data["z"] / 2 + effects + rng.normal(0, 0.4, n)
    return data.sample(frac=0.85, random_state=seed)
